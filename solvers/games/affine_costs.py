"""Some players' rows of an affine pseudo-gradient."""

from __future__ import annotations

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.games.base import Factors
from solvers.games.costs import LocalModel, OwnCosts
from solvers.games.layout import Layout
from solvers.games.stacks import times


class AffineGradient:
    """Some players' rows of `D x + E (C x) + offset`."""

    def __init__(self, jacobian: Factors, offset: Array, layout: Layout) -> None:
        self.layout = layout
        self.C = jacobian.C
        self.D = layout.own_rows(jacobian.D)
        self.E = layout.own_rows(jacobian.E)
        self.offset = layout.own(offset)

    @cached_property
    def _by_player(self) -> tuple[Sparse, Sparse, Array]:
        return _by_owner(self.D, self.layout), _by_owner(self.E, self.layout), self.C.T.toarray()

    def __call__(self, x: Array) -> Array:
        if x.ndim == 1:
            return np.asarray(self.D @ x + (self.E @ (self.C @ x) + self.offset))
        D, E, C_transposed = self._by_player
        # One product a player, so that its rounding does not depend on the size of the block.
        totals = np.ascontiguousarray(x)[:, None] @ C_transposed
        return np.asarray(D @ x.ravel() + (E @ totals.ravel() + self.offset))


class CutFactors(NamedTuple):
    """Some players' rows of a block-diagonal `D` and of `E`, and their columns of `C`."""

    D: Sparse
    E: Sparse
    C: Sparse
    reach: Array
    is_diagonal: bool  # for all players, so that each one's arithmetic is the same in any block

    @classmethod
    def of(cls, whole: Factors, layout: Layout, reach: Array | None) -> CutFactors:
        """Cut some players' part from a whole game's factors."""
        assert reach is not None
        D, E, C = whole
        is_diagonal = np.count_nonzero(D.diagonal()) == D.nnz
        return cls(
            layout.own_rows(D), layout.own_rows(E), layout.own_columns(C), reach, is_diagonal
        )


class AffineCosts(OwnCosts):
    """`by_sums` is the aggregative form, if the game has one."""

    def __init__(
        self, rows: AffineGradient, curvature: Array, diagonal: Array, by_sums: CutFactors | None
    ) -> None:
        self.layout = rows.layout
        self.rows = rows
        self.by_sums = by_sums
        self._curvature = curvature
        self._diagonal = diagonal

    def gradient(self, x: Array, who: Array | None = None) -> Array:
        return self.rows(x)

    def curvature(self, x: Array) -> Array:
        return np.array(self._curvature)

    def own_curvature(self, x: Array) -> Array:
        return np.abs(self._diagonal)

    @cached_property
    def hessian(self) -> Array:
        """Return each player's own block of the Jacobian; or one row each, if all those are
        diagonal.
        """
        layout = self.layout
        rows = self.rows
        E = layout.blocks_of(rows.E.T)
        C = layout.column_blocks(rows.C)
        return diagonal_if_possible(np.asarray(layout.diagonal_stack_of(rows.D)) + E.mT @ C)

    def model(self) -> LocalModel:
        if self.by_sums is None:
            return super().model()
        layout = self.layout
        own_D, E, C, reach, is_diagonal = self.by_sums
        offset = layout.pad(self.rows.offset)
        D = layout.pad(own_D.sum(axis=1)) if is_diagonal else layout.diagonal_stack_of(own_D)

        def gradient(x: Array, total: Array) -> Array:
            own = times(D, x)
            if total.ndim == 1:
                return np.asarray(own + (layout.pad(E @ total) + offset))
            return np.asarray(own + (layout.pad(by_owner() @ total.ravel()) + offset))

        by_owner = cache(lambda: _by_owner(E, layout))
        return LocalModel(C, E, reach, gradient, lambda x, total: (gradient(x, total), D, None))


def diagonal_if_possible(blocks: Array) -> Array:
    """Return the diagonals of square blocks if they have no other entries; else the blocks."""
    diagonals = np.einsum("ijj->ij", blocks)
    return diagonals.copy() if np.count_nonzero(diagonals) == np.count_nonzero(blocks) else blocks


def _by_owner(matrix: Sparse, layout: Layout) -> Sparse:
    """Return `matrix`, rearranged to read each row's entries from its owner's row
    of a flat table.
    """
    length = matrix.shape[1]
    columns = matrix.indices + length * np.repeat(layout.owner, np.diff(matrix.indptr))
    shape = (matrix.shape[0], length * layout.count)
    return sparse.csr_array((matrix.data, columns, matrix.indptr), shape=shape)
