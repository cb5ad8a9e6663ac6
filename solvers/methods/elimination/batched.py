"""The KKT systems of many small players, as one batch of dense matrices.

The symbols are those of `local.py`, and `diagonal` is that of `D + extra`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from solvers.arrays import Array
from solvers.games import stacks
from solvers.methods.elimination.pivoting import solved_each
from solvers.methods.elimination.regularisation import ROUNDING_DAMPING


class _Equilibrated:
    """Matrices that are solved after scaling their rows and columns by `size ** -0.5`."""

    def __init__(self, matrices: Array, size: Array) -> None:
        self._scale = 1 / np.sqrt(np.abs(size))[..., None]
        self._matrices = matrices * self._scale * self._scale.mT

    def solve(self, sides: Array, who: Array | slice) -> Array:
        scale, matrices = self._scale[who], self._matrices[who]
        if matrices.shape[1] == 1:  # LAPACK's overhead would be most of a large fleet's time.
            return np.asarray(sides * (scale**2 / matrices))
        return np.asarray(scale * solved_each(matrices, scale * sides))


class _Batch(ABC):
    _n_rows: int

    def solve(self, dual_side: Array, excess: Array) -> tuple[Array, Array]:
        """dx and dnu, for one right side a player."""
        dx, dnu = self._solved(dual_side[..., None], excess[..., None], slice(None))
        return dx[..., 0], dnu[..., 0]

    def response(self, H: Array, who: Array | slice) -> Array:
        """dx for several right sides with no excess, for the players in these rows."""
        return self._solved(H, np.zeros((len(H), self._n_rows, H.shape[2])), who)[0]

    def schur(self, G: Array, H: Array, who: Array | slice) -> Array:
        """G P H."""
        return np.asarray(G @ self.response(H, who))

    @abstractmethod
    def _solved(
        self, dual_side: Array, excess: Array, who: Array | slice
    ) -> tuple[Array, Array]: ...


class RangeSpace(_Batch):
    """For a diagonal D, the Schur-complement method (Nocedal and Wright, section 16.2)."""

    def __init__(self, diagonal: Array, free: Array, B: Array, dual_diagonal: Array) -> None:
        self._B, self._n_rows = B, B.shape[1]
        self._inverse = np.where(free, 1 / diagonal, 0.0)[..., None]
        self._scaled_transpose = self._inverse * B.mT
        complement = B @ self._scaled_transpose
        size = stacks.diagonal(complement)
        size += ROUNDING_DAMPING * size + dual_diagonal
        self._complement = _Equilibrated(complement, size)

    def _solved(self, dual_side: Array, excess: Array, who: Array | slice) -> tuple[Array, Array]:
        dx = self._inverse[who] * dual_side
        if not excess.size:
            return dx, excess
        dnu = self._complement.solve(self._B[who] @ dx + excess, who)
        transpose = self._scaled_transpose[who]
        dx -= transpose * dnu if self._n_rows == 1 else transpose @ dnu
        return dx, dnu


class FullSpace(_Batch):
    """For any D, the LU factors of the whole KKT matrix."""

    def __init__(
        self, D: Array, diagonal: Array, free: Array, B: Array, dual_diagonal: Array
    ) -> None:
        self._free, self._n_rows, B = free[..., None], B.shape[1], B * free[:, None]
        dual = stacks.product_diagonal(B, 1 / np.abs(diagonal), B.mT)
        hessian = np.where(self._free & self._free.mT, D, 0.0)
        matrix = np.block([[hessian, B.mT], [-B, np.zeros((*B.shape[:2], self._n_rows))]])
        stacks.diagonal(matrix)[:] = np.hstack([diagonal, dual_diagonal + ROUNDING_DAMPING * dual])
        self._matrix = _Equilibrated(matrix, np.hstack([diagonal, dual + dual_diagonal]))

    def _solved(self, dual_side: Array, excess: Array, who: Array | slice) -> tuple[Array, Array]:
        sides = np.hstack([np.where(self._free[who], dual_side, 0), excess])
        dx, dnu = np.hsplit(self._matrix.solve(sides, who), [dual_side.shape[1]])
        return dx, dnu
