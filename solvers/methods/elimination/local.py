"""Each player's part of a Newton step: P_i, which eliminates its variables and its own rows."""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array

# Proximal terms, relative to the stiffness: they make singular systems solvable and, being
# centred on the current point, leave the solution where it is.
PRIMAL_DAMPING = 1e-10
DUAL_DAMPING = 1e-14
# Rounding leaves this share of a sum's diagonal uncertain, so at least as much is added.
ROUNDING_DAMPING = 2e-15
# A diagonal this many times a row's weight holds its multiplier where the right side puts it.
PINNED = 1e30


class LocalSystem:
    """Solves, for the free variables and with own rows B,

    (D + extra) dx + B' dnu = force,        B dx - give dnu = -excess.
    """

    def __init__(self, D: Array, extra: Array, free: Array, B: Array, give: Array) -> None:
        self.B, self.free, width = B, free, free.shape[1]
        self.is_diagonal = D.ndim == 2
        if self.is_diagonal:
            self.inverse = np.where(free, 1 / (D + extra), 0.0)
            self.spread = self.inverse[..., None] * B.mT
            matrix = B @ self.spread
            _diagonal(matrix)[:] += ROUNDING_DAMPING * _diagonal(matrix) + give
            self.scale = 1 / np.sqrt(np.abs(_diagonal(matrix)))
        else:
            B = B * free[:, None]
            own = np.where(free[:, :, None] & free[:, None], D, 0.0)
            matrix = np.block([[own, B.mT], [-B, np.zeros(B.shape[:2] + B.shape[1:2])]])
            _diagonal(matrix)[:] += np.hstack([np.where(free, extra, 1.0), give])
            primal = np.abs(_diagonal(matrix)[:, :width])
            dual = np.einsum("ijk,ijk,ik->ij", B, B, 1 / primal)
            _diagonal(matrix)[:, width:] += ROUNDING_DAMPING * dual
            self.scale = 1 / np.sqrt(np.hstack([primal, dual + give]))
        self.matrix = matrix * self.scale[:, :, None] * self.scale[:, None, :]

    def solve(self, force: Array, excess: Array) -> tuple[Array, Array]:
        """dx and dnu, for one right side a player."""
        move, prices = self._solved(force[..., None], excess[..., None], slice(None))
        return move[..., 0], prices[..., 0]

    def response(self, H: Array, who: Array | slice = slice(None)) -> Array:
        """P_i H_i, for the players in these rows."""
        return self._solved(H, np.zeros((len(H), self.B.shape[1], H.shape[2])), who)[0]

    def _solved(self, force: Array, excess: Array, who: Array | slice) -> tuple[Array, Array]:
        if not self.is_diagonal:
            both = self._inverse_times(
                np.hstack([np.where(self.free[who, :, None], force, 0), excess]), who
            )
            return both[:, : force.shape[1]], both[:, force.shape[1] :]
        move = self.inverse[who, :, None] * force
        if not excess.size:
            return move, excess
        prices = self._inverse_times(self.B[who] @ move + excess, who)
        move -= self.spread[who] * prices if prices.shape[1] == 1 else self.spread[who] @ prices
        return move, prices

    def _inverse_times(self, side: Array, who: Array | slice) -> Array:
        matrix, scale = self.matrix[who], self.scale[who, :, None]
        if matrix.shape[1] == 1:
            return np.asarray(side * (scale**2 / matrix))
        try:
            return np.asarray(scale * np.linalg.solve(matrix, scale * side))
        except np.linalg.LinAlgError:
            return np.full(side.shape, np.nan)


def _diagonal(matrices: Array) -> Array:
    """A view that can be written."""
    return np.asarray(np.einsum("ijj->ij", matrices))
