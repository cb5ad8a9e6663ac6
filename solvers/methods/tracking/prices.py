"""Each player's own solution of its estimate of the summed system."""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array
from solvers.methods.elimination.blocks import Blocks, times

# The binding rows carry over from round to round, so a few changes a round are enough.
_PIVOTS = 4


def solve_prices(sums: Array, w: Array, blocks: Blocks) -> tuple[Array, Array]:
    """One w for each row of sums (S, flat, then c), and the diagonal of its system.

    A player that has not yet heard of a row, or whose system is singular, keeps its price.
    """
    count, k = w.shape
    matrix, side = sums[:, : k * k].reshape(count, k, k), sums[:, k * k :]
    diagonal = np.einsum("ijj->ij", matrix)
    diagonal += blocks.is_aggregate
    known, unsigned = diagonal > 0, blocks.floor < 0
    stiffness = np.where(known, diagonal, 1.0)
    binding, solved, todo = unsigned | (w > 0), w.copy(), np.arange(count)
    for pivot in range(_PIVOTS):
        moving, scale = (binding & known)[todo], 1 / np.sqrt(stiffness[todo])
        fixed, system = np.where(known[todo], 0.0, w[todo]), matrix[todo]
        right = (side[todo] - times(system, fixed)) * scale * moving
        system *= (scale * moving)[:, :, None]
        system *= (scale * moving)[:, None, :]
        np.einsum("ijj->ij", system)[:] += ~moving
        solved[todo] = fixed + scale * _solved(system, right)
        excess = (side[todo] - times(matrix[todo], solved[todo])) * scale
        harm = np.where(moving, -solved[todo] / scale, excess) * (~unsigned & known[todo])
        # Changing many rows at once can cycle, so later pivots change only the worst.
        wrong = (harm > 0) & ((pivot < 2) | (harm == harm.max(axis=1, keepdims=True, initial=0)))
        binding[todo] ^= wrong
        todo = todo[wrong.any(axis=1)]
        if not todo.size:
            break
    usable = np.isfinite(solved).all(axis=1, keepdims=True)
    return np.where(usable, np.maximum(solved, blocks.floor), w), stiffness


def _solved(matrices: Array, sides: Array) -> Array:
    try:
        return np.asarray(np.linalg.solve(matrices, sides[..., None])[..., 0])
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(sides.shape, np.nan)
        return np.vstack([_solved(a[None], b[None]) for a, b in zip(matrices, sides, strict=True)])
