"""The sparse Jacobian of a step, by differences along many columns at once.

Columns that move no row in common are differenced together. The pattern is not known
beforehand, so it is probed.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from solvers.arrays import Array, Sparse
from solvers.theory.step_map import StepMap

# The step of the differences, in units of each array's size. It leaves about ten digits.
DIFFERENCE = 1e-6
# Smaller changes in an entry are rounding.
_ROUNDING = 1e-15
# Slopes that differ by more between two sides belong to a kink, and not to curvature.
_KINK = 1e-4

# The change (rows,) in the map, for a step along a direction (k,) in some columns (k,).
Change = Callable[[Array, Array | float], Array]


class Jacobian(NamedTuple):
    """The slopes (size + answer, size) of a `StepMap`, from steps of length `difference`."""

    matrix: Sparse
    difference: float

    @property
    def square(self) -> Sparse:
        """Return the slopes (size, size) of the next state."""
        return self.matrix[: self.matrix.shape[1]]

    @property
    def resolution(self) -> float:
        """Return the least 1 - rate that the differences can resolve.

        An eigenvalue this near to 1 cannot be told from that of a conserved quantity.
        """
        return 100 * _ROUNDING / self.difference

    @property
    def moving(self) -> Array:
        """Return the entries that are no constants or counters, which depend on
        themselves alone.
        """
        change = abs(self.square - sparse.eye_array(self.matrix.shape[1]))
        return np.flatnonzero(change.sum(axis=1) >= self.resolution)

    def resolvent(self, shift: float) -> Callable[[Array], Array]:
        """Return the inverse of (1 + shift) I - J, on vectors of the `moving` entries."""
        moving = self.moving
        shifted = (1 + shift) * sparse.eye_array(len(moving)) - self.square[moving][:, moving]
        solve: Callable[[Array], Array] = splu(shifted.tocsc(), "MMD_AT_PLUS_A", 0.001).solve
        return solve


def jacobian_of(step: StepMap, z: Array, difference: float = DIFFERENCE) -> Jacobian:
    """Return the slopes of the map at `z` (size,), by forward differences."""
    change = _change_at(step, z, difference)
    pattern = sparse.hstack([_pattern(change, grid) for grid in step.grids()], format="csc")
    colours = _colours(pattern)
    column_of = np.repeat(np.arange(step.size), np.diff(pattern.indptr))
    by_colour = np.argsort(colours[column_of], kind="stable")
    ends = np.cumsum(np.bincount(colours[column_of]))
    values = np.zeros(pattern.nnz)
    for colour, entries in enumerate(np.split(by_colour, ends[:-1])):
        values[entries] = change(np.flatnonzero(colours == colour), 1.0)[pattern.indices[entries]]
    slopes = np.where(np.abs(values) < _ROUNDING, 0.0, values / difference)
    matrix = sparse.csc_array((slopes, pattern.indices, pattern.indptr), pattern.shape).tocsr()
    matrix.eliminate_zeros()
    return Jacobian(matrix, difference)


def has_kink(step: StepMap, z: Array, jacobian: Jacobian) -> bool:
    """Return whether the map has other slopes than the `jacobian` on some side of `z` (size,)."""
    change = _change_at(step, z, jacobian.difference)
    direction = np.random.default_rng(0).uniform(-2, 2, step.size)
    for side in (direction, -direction):
        slope = change(np.arange(step.size), side) / jacobian.difference
        if not np.abs(slope - jacobian.matrix @ side).max() <= _KINK:
            return True
    return False


def _change_at(step: StepMap, z: Array, difference: float) -> Change:
    value = step(z)

    def change(columns: Array, direction: Array | float) -> Array:
        moved = z.copy()
        moved[columns] += difference * direction
        return np.asarray(step(moved) - value)

    return change


def _pattern(change: Change, grid: Array) -> Sparse:
    """Return the rows that each entry of one array may move, as a matrix (rows, entries).

    An entry moves only what its row of the array moves, and its column too.
    """
    rng = np.random.default_rng(0)

    def moved_by(groups: Array) -> Sparse:
        found = []
        for group in groups:
            direction = rng.uniform(0.5, 1.5, len(group))
            # Both ways, since a projection may hide a move in one.
            moves = np.abs(change(group, direction)) + np.abs(change(group, -direction))
            found.append(sparse.csr_array(~(moves[None] < _ROUNDING)))
        return sparse.vstack(found, format="csr")

    if 1 in grid.shape:
        return moved_by(grid.reshape(-1, 1)).T
    by_row = moved_by(grid)
    by_column = moved_by(grid.T)
    blocks = [by_column.multiply(by_row[[row]]) for row in range(len(grid))]
    pattern = sparse.vstack(blocks, format="csr")
    pattern.eliminate_zeros()
    return pattern.T


def _colours(pattern: Sparse) -> Array:
    """Return a colour for each column, such that no two of one colour share a row."""
    taken = [0] * pattern.shape[0]  # The colours in each row, as bits.
    colours = np.zeros(pattern.shape[1], int)
    for column, rows in enumerate(np.split(pattern.indices, pattern.indptr[1:-1])):
        listed = rows.tolist()
        used = 0
        for row in listed:
            used |= taken[row]
        lowest_free = ~used & (used + 1)
        for row in listed:
            taken[row] |= lowest_free
        colours[column] = lowest_free.bit_length() - 1
    return colours
