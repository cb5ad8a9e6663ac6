"""Each player's own solution of its estimate of the summed system."""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array
from solvers.methods.elimination.blocks import Blocks
from solvers.methods.elimination.pivoting import solve_with_signs

# The binding rows carry over from round to round, so a few changes a round are enough.
_PIVOTS = 4


def solve_prices(sums: Array, w: Array, blocks: Blocks) -> tuple[Array, Array]:
    """Return one w for each row of sums (S, flat, then c), and the diagonal of its system.

    A player that has not yet heard of a row, or whose system is singular, keeps its price.
    """
    count, k = w.shape
    matrix = sums[:, : k * k].reshape(count, k, k)
    side = sums[:, k * k :]
    diagonal = np.einsum("ijj->ij", matrix)
    diagonal += blocks.is_aggregate
    known = diagonal > 0
    unsigned = blocks.floor < 0
    least = np.where(known, 0.0, w)
    binding = known & (unsigned | (w > 0))
    solved = solve_with_signs(matrix, side, least, binding, known & ~unsigned, _PIVOTS)
    usable = np.isfinite(solved).all(axis=1, keepdims=True)
    return np.where(usable, np.maximum(solved, blocks.floor), w), np.where(known, diagonal, 1.0)
