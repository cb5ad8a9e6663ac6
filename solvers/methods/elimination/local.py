"""Each player's part of a Newton step: P_i, which eliminates its variables and its own rows."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from solvers.arrays import Array
from solvers.methods.elimination.normal import NormalEquations
from solvers.methods.own_set import OwnSet

# Proximal terms, relative to the metric: they make singular systems solvable and, being
# centred on the current point, leave the solution where it is.
PRIMAL_DAMPING = 1e-10
DUAL_DAMPING = 1e-14
# Rounding leaves this share of a sum's diagonal uncertain, so at least as much is added.
ROUNDING_DAMPING = 2e-15
# A diagonal this many times a row's weight holds its multiplier where the right side puts it.
PINNED = 1e30
# A larger system is reduced to its normal equations, if those are no larger. If they are, or if
# they are ill-conditioned, it is factorised as a sparse one.
_MOST_DENSE = 64


class LocalSystem:
    """Solves, for the free variables and with own rows B,

    (D + extra) dx + B' dnu = dual_side,        B dx - dual_diagonal dnu = -excess.
    """

    def __init__(
        self, D: Array, extra: Array, free: Array, rows: OwnSet | Array, dual_diagonal: Array
    ) -> None:
        """`rows` is a block's own set, or B for some of its players."""
        B = rows.rows if isinstance(rows, OwnSet) else rows
        self.B, self.free = B, free
        self.is_diagonal = D.ndim == 2 and B.shape[1] <= _MOST_DENSE
        self.normal: NormalEquations | None = None
        self.factors: dict[int, Any] = {}
        if self.is_diagonal:
            self.inverse = np.where(free, 1 / (D + extra), 0.0)
            self.spread = self.inverse[..., None] * B.mT
            matrix = B @ self.spread
            _diagonal(matrix)[:] += ROUNDING_DAMPING * _diagonal(matrix) + dual_diagonal
            self.scale = 1 / np.sqrt(np.abs(_diagonal(matrix)))
            self.matrix = matrix * self.scale[:, :, None] * self.scale[:, None, :]
            return
        diagonal = np.where(free, (D if D.ndim == 2 else _diagonal(D)) + extra, 1.0)
        self.is_small, is_sparse = sum(B.shape[1:]) <= _MOST_DENSE, np.ones(len(B), bool)
        if isinstance(rows, OwnSet) and not self.is_small and rows.first_separable <= _MOST_DENSE:
            self.normal = NormalEquations(rows, D, diagonal, free, dual_diagonal)
            if not (is_sparse := ~self.normal.is_accurate).any():
                return
        B = B * free[:, None]
        dual = np.einsum("ijk,ijk,ik->ij", B, B, 1 / np.abs(diagonal))
        self.scale = 1 / np.sqrt(np.hstack([np.abs(diagonal), dual + dual_diagonal]))
        diagonal = np.hstack([diagonal, dual_diagonal + ROUNDING_DAMPING * dual])
        if not self.is_small:
            for k in np.flatnonzero(is_sparse).tolist():
                self.factors[k] = _factorised(D[k], B[k], free[k], diagonal[k], self.scale[k])
            return
        own = np.where(free[:, :, None] & free[:, None], D, 0.0)
        matrix = np.block([[own, B.mT], [-B, np.zeros(B.shape[:2] + B.shape[1:2])]])
        _diagonal(matrix)[:] = diagonal
        self.matrix = matrix * self.scale[:, :, None] * self.scale[:, None, :]

    def solve(self, dual_side: Array, excess: Array) -> tuple[Array, Array]:
        """dx and dnu, for one right side a player."""
        known = self.normal and tuple(
            part[..., None] for part in self.normal.solve(dual_side, excess)
        )
        move, prices = self._solved(dual_side[..., None], excess[..., None], slice(None), known)
        return move[..., 0], prices[..., 0]

    def response(self, H: Array, who: Array | slice = slice(None)) -> Array:
        """P_i H_i, for the players in these rows."""
        excess = np.zeros((len(H), self.B.shape[1], H.shape[2]))
        return self._solved(H, excess, who, self.normal and (self.normal.response(H, who), excess))[
            0
        ]

    def _solved(
        self, dual_side: Array, excess: Array, who: Array | slice, known: Any
    ) -> tuple[Array, Array]:
        """`known` has the solutions of the normal equations, which sparse factors replace."""
        if not self.is_diagonal and not self.is_small:
            move, prices = known or (np.empty(dual_side.shape), np.empty(excess.shape))
            for k, row in enumerate(np.arange(len(self.B))[who].tolist() if self.factors else ()):
                if row in self.factors:
                    scale, factor = self.scale[row, :, None], self.factors[row]
                    side = scale * np.vstack(
                        [np.where(self.free[row, :, None], dual_side[k], 0), excess[k]]
                    )
                    both = scale * (factor.solve(side) if factor else side * np.nan)
                    move[k], prices[k] = np.vsplit(both, [dual_side.shape[1]])
            return move, prices
        if not self.is_diagonal:
            both = self._inverse_times(
                np.hstack([np.where(self.free[who, :, None], dual_side, 0), excess]), who
            )
            return both[:, : dual_side.shape[1]], both[:, dual_side.shape[1] :]
        move = self.inverse[who, :, None] * dual_side
        if not excess.size:
            return move, excess
        prices = self._inverse_times(self.B[who] @ move + excess, who)
        move -= self.spread[who] * prices if prices.shape[1] == 1 else self.spread[who] @ prices
        return move, prices

    def _inverse_times(self, side: Array, who: Array | slice) -> Array:
        scale = self.scale[who, :, None]
        matrix = self.matrix[who]
        if matrix.shape[1] == 1:
            return np.asarray(side * (scale**2 / matrix))
        try:
            return np.asarray(scale * np.linalg.solve(matrix, scale * side))
        except np.linalg.LinAlgError:
            return np.full(side.shape, np.nan)


def _factorised(D: Array, B: Array, free: Array, diagonal: Array, scale: Array) -> Any:
    """One player's scaled system as sparse LU factors; None if it has none."""
    row, column = np.nonzero(D != 0) if D.ndim == 2 else np.zeros((2, 0), int)
    kept = (row != column) & free[row] & free[column]
    row, column, (limit, variable), each = (
        row[kept],
        column[kept],
        np.nonzero(B != 0),
        np.arange(len(scale)),
    )
    own = D[row, column] if D.ndim == 2 else []
    entries = np.concatenate([own, B[limit, variable], -B[limit, variable], diagonal])
    row = np.concatenate([row, variable, len(free) + limit, each])
    column = np.concatenate([column, len(free) + limit, variable, each])
    entries *= scale[row] * scale[column]
    with suppress(RuntimeError):
        return (
            splu(sparse.csc_array((entries, (row, column)))) if np.isfinite(entries).all() else None
        )
    return None


def _diagonal(matrices: Array) -> Array:
    """A view that can be written."""
    return np.asarray(np.einsum("ijj->ij", matrices))
