"""Each player's part of a Newton step: P_i, which eliminates its variables and local constraints.

With local constraints B, and for the free variables, each player solves its KKT system

    (D + extra) dx + B' dnu = dual_side,        B dx - dual_diagonal dnu = -excess.

One sparse factorisation serves every size and shape. `pattern.py` does its symbolic work, and
`kernels.py` the arithmetic. That is imported late, because Numba is slow to import.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.arrays import Array, Sparse
from solvers.games import stacks
from solvers.games.stacks import SparseStack, Stack
from solvers.methods.elimination.pattern import Patterns, analysed
from solvers.methods.elimination.regularisation import ROUNDING_DAMPING


class _Hessian(NamedTuple):
    """The entries of the players' D off the diagonal, each with its player, row and column."""

    places: tuple[Array, ...]
    values: Array

    @classmethod
    def of(cls, D: Stack) -> _Hessian:
        if D.ndim == 2:
            return cls((np.zeros(0, int),) * 3, np.zeros(0))
        (player, row, column), values = stacks.entries(D)
        is_off = row != column
        return cls((player[is_off], row[is_off], column[is_off]), values[is_off])


class LocalStructure:
    """What a block's local systems share from step to step: B, and the symbolic work."""

    def __init__(self, B: Stack) -> None:
        """`B` is (players, constraints, variables)."""
        self._B = B
        self._D: Stack | None = None
        self._hessian: _Hessian | None = None
        self.patterns: Patterns
        self._hessian_positions: Array
        self._constraint_entries: Array

    def entries(self, D: Stack, free: Array) -> Array:
        """Return the KKT matrices off the diagonal, as (2, entries) in the layout of `patterns`."""
        if D is not self._D:
            self._take(_Hessian.of(D))
            self._D = D
        assert self._hessian is not None
        (player, row, column), values = self._hessian
        entries = np.tile(self._constraint_entries, 2)
        # A cost may have no finite curvature at a variable that is held on its bound.
        is_free = free[player, row] & free[player, column]
        entries[self._hessian_positions] = np.where(is_free, values, 0.0)
        return entries.reshape(2, len(entries) // 2)

    def _take(self, hessian: _Hessian) -> None:
        """Keep a new D, and redo the symbolic work only if its pattern is new."""
        last = self._hessian
        self._hessian = hessian
        if last is not None and all(map(np.array_equal, hessian.places, last.places)):
            return
        n_players, n_rows, width = self._B.shape
        n = width + n_rows
        of_hessian, row, column = hessian.places
        (of_rows, limit, variable), slopes = stacks.entries(self._B)
        player = np.append(of_hessian, of_rows)
        keys = np.append(row * n + column, (width + limit) * n + variable)
        order = np.argsort(player, kind="stable")
        self.patterns, found = analysed(player[order], keys[order], n_players, n)
        positions = np.empty_like(found)
        positions[order] = found

        self._hessian_positions = positions[: len(row)].copy()
        # B is the same in both triangles.
        size = self.patterns.first[-1]
        self._constraint_entries = np.zeros(size)
        self._constraint_entries[positions[len(row) :] % max(size, 1)] = slopes


class LocalSystem:
    """The factorised systems of a block's players. One that is singular gives NaN or infinity."""

    def __init__(
        self, D: Stack, extra: Array, free: Array, structure: LocalStructure, dual_diagonal: Array
    ) -> None:
        """`extra` and `free` are (players, variables), `dual_diagonal` (players, constraints)."""
        from solvers.methods.elimination import kernels

        self._kernels = kernels
        lower, upper = structure.entries(D, free)
        inverse = np.empty((len(free), free.shape[1] + dual_diagonal.shape[1]))
        self._patterns = structure.patterns
        self._factors = kernels.LUFactors(lower, upper, inverse)
        diagonal = stacks.diagonal(D) + extra
        kernels.factorise(
            self._patterns,
            self._factors,
            plain(diagonal),
            plain(free, bool),
            plain(dual_diagonal),
            ROUNDING_DAMPING,
        )

    def solve(self, dual_side: Array, excess: Array) -> tuple[Array, Array]:
        """Return dx (players, variables) and dnu (players, constraints), for sides
        of those shapes.
        """
        return self._kernels.solve(self._patterns, self._factors, plain(dual_side), plain(excess))

    def schur(
        self, G: SparseStack, Ht: SparseStack | None, who: Array, kept: Array | None = None
    ) -> Array:
        """Return G_i P_i H_i for the players in the rows `who`, flat and one after another.

        `Ht` is the transpose of H. Without it H is G', and only the lower triangles are given.
        `kept` (players, slots) marks the slots to use. It may be one row for all.
        """
        kept = np.atleast_2d(np.ones(G.shape[1], bool) if kept is None else kept)
        counts = kept.sum(axis=1).repeat(len(who)) if len(kept) == 1 else kept[who].sum(axis=1)
        is_half = Ht is None
        left = self._kernels.SparseRows(*compressed_rows(G.tall))
        right = left if Ht is None else self._kernels.SparseRows(*compressed_rows(Ht.tall))
        who = plain(who, np.int64)
        size = int(square_size(counts, is_half).sum())
        return self._kernels.schur(
            self._patterns, self._factors, left, right, who, plain(kept, bool), is_half, size
        )


def square_size(width: Array | int, is_half: bool) -> Array:
    """Return how many floats a square of this width takes, whole or as its lower triangle."""
    return np.asarray(width * (width + 1) // 2 if is_half else width * width)


def plain(array: Array, dtype: type = float) -> Array:
    """Return the array in the one form that the kernels are compiled for."""
    return np.require(array, dtype, ["C_CONTIGUOUS", "WRITEABLE"])


def compressed_rows(matrix: Sparse) -> tuple[Array, Array, Array]:
    """Return a sparse matrix's arrays, as the kernels take them.

    Unsigned indices spare the kernels a test for negative ones.
    """
    starts, columns = (plain(each, np.int32) for each in (matrix.indptr, matrix.indices))
    return starts.view(np.uint32), columns.view(np.uint32), plain(matrix.data)
