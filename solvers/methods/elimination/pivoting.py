"""Block principal pivoting, for the signs of the multipliers in a summed system."""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array
from solvers.games.stacks import times

# Changing many rows at once can cycle, so later pivots change only the worst.
_BLOCK_PIVOTS = 2


def solve_with_signs(
    matrices: Array, sides: Array, least: Array, binding: Array, signed: Array, pivots: int
) -> Array:
    """Solve each system of a stack: y >= least, `matrix y >= side`, and one of the two with
    equality.

    `binding` marks the equations that hold at first; the other entries are at `least`. Only
    `signed` entries change sides. A singular system gives NaN.
    """
    diagonal = np.abs(np.einsum("ijj->ij", matrices))
    scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    binding = binding.copy()
    solved = np.empty(sides.shape)
    todo = np.arange(len(sides))
    for pivot in range(pivots):
        moving = binding[todo]
        scale = scales[todo]
        system = matrices[todo]
        fixed = np.where(moving, 0.0, least[todo])
        right = (sides[todo] - times(system, fixed)) * scale * moving
        system *= (scale * moving)[:, :, None]
        system *= (scale * moving)[:, None, :]
        np.einsum("ijj->ij", system)[:] += ~moving
        solved[todo] = y = fixed + scale * solved_each(system, right[..., None])[..., 0]
        excess = (sides[todo] - times(matrices[todo], y)) * scale
        harm = np.where(moving, (least[todo] - y) / scale, excess) * signed[todo]
        is_worst = harm == harm.max(axis=1, keepdims=True, initial=0)
        wrong = (harm > 0) & ((pivot < _BLOCK_PIVOTS) | is_worst)
        binding[todo] ^= wrong
        todo = todo[wrong.any(axis=1)]
        if not todo.size:
            break
    return solved


def solved_each(matrices: Array, sides: Array) -> Array:
    """Solve a stack of systems, each with a matrix of right sides. Only a singular one gets NaN."""
    try:
        return np.asarray(np.linalg.solve(matrices, sides))
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(sides.shape, np.nan)
        return np.vstack(
            [solved_each(a[None], b[None]) for a, b in zip(matrices, sides, strict=True)]
        )
