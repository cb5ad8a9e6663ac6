"""The local systems of many small players with many local constraints, as one batch.

With `W = 1 / dual_diagonal`, eliminating the multipliers leaves the normal equations

    (D + extra + B' W B) dx = dual_side - B' W excess

(Nocedal and Wright, section 16.6). The variables that stand for nonsmooth terms share no
constraint with each other, so their block is diagonal, and they are eliminated next. What remains
has the size of the player's decision.
"""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array
from solvers.games import stacks
from solvers.games.stacks import Stack
from solvers.methods.elimination.pivoting import solved_each
from solvers.methods.own_set import OwnSet

# Beyond this condition number, iterative refinement gains too few digits a step.
_WORST_CONDITION = 1e12
# A correction of this share of a player's solution leaves an error near rounding.
_SETTLED, _MOST_REFINEMENTS = 1e-6, 4


class NormalEquations:
    """`is_accurate` marks the players whose equations are well enough conditioned to use."""

    def __init__(
        self, own: OwnSet, D: Stack, n_kept: int, diagonal: Array, free: Array, dual_diagonal: Array
    ) -> None:
        """`n_kept` is `size(own, D)`, and `diagonal` is that of `D + extra`."""
        self._own, self._free = own, free
        self._diagonal, self._dual_diagonal = diagonal, dual_diagonal
        self._off = None if D.ndim == 2 else np.asarray(D) * (1 - np.eye(D.shape[1]))
        kept, lifted = self._kept, self._lifted = slice(n_kept), slice(n_kept, None)
        B = own.rows
        weighted = (B[:, :, kept] / dual_diagonal[..., None]).mT
        matrix = weighted @ B[:, :, kept]
        if self._off is not None:
            matrix += self._off[:, kept, kept]
        matrix *= free[:, kept, None] & free[:, None, kept]
        size = np.einsum("ijj->ij", matrix)
        size += diagonal[:, kept]
        scale = 1 / np.sqrt(np.abs(size))
        self._pivots = np.where(free, 1 / (diagonal + own.normal_diagonal(1 / dual_diagonal)), 0.0)[
            :, lifted, None
        ]
        self._cross = weighted @ B[:, :, lifted] * free[:, kept, None]
        matrix -= self._cross @ (self._pivots * self._cross.mT)
        scales = scale[:, :, None] * scale[:, None]
        inverse = solved_each(
            matrix * scales, np.broadcast_to(np.eye(scale.shape[1]), matrix.shape)
        )
        self.is_accurate = np.abs(inverse).max(axis=(1, 2), initial=0.0) <= _WORST_CONDITION
        self._inverse = inverse * scales

    @staticmethod
    def size(own: OwnSet, D: Stack) -> int:
        """How many variables remain: up to the last that D or a constraint joins to a later one."""
        if D.ndim == 2:
            return own.first_separable
        (_, row, column), _ = stacks.entries(D)
        coupled = np.maximum(row, column)[row != column]
        return max(own.first_separable, int(coupled.max(initial=-1)) + 1)

    def response(self, dual_side: Array, who: Array | slice) -> Array:
        """dx for several right sides with no excess, for the players in these rows."""
        side, cross = dual_side[:, self._kept] * self._free[who, self._kept, None], self._cross[who]
        pivots = self._pivots[who]
        lifted = pivots * dual_side[:, self._lifted]
        kept = self._inverse[who] @ (side - cross @ lifted if lifted.any() else side)
        return np.concatenate([kept, lifted - pivots * (cross.mT @ kept)], axis=1)

    def schur(self, G: Array, H: Array, who: Array | slice) -> Array:
        """G P H. The eliminated variables seldom enter the aggregate or a coupling constraint."""
        if G[:, :, self._lifted].any() or H[:, self._lifted].any():
            return np.asarray(G @ self.response(H, who))
        side = H[:, self._kept] * self._free[who, self._kept, None]
        return np.asarray(G[:, :, self._kept] @ (self._inverse[who] @ side))

    def solve(self, dual_side: Array, excess: Array) -> tuple[Array, Array]:
        """dx and dnu, with iterative refinement on the system that still has the multipliers."""
        move, prices = self._unrefined(dual_side, excess)
        is_open = self.is_accurate[:, None].copy()
        for _ in range(_MOST_REFINEMENTS):
            residual = dual_side - self._diagonal * move - self._own.charge(prices)
            if self._off is not None:
                residual -= np.einsum("ijk,ik->ij", self._off, move)
            primal_residual = excess + self._own.load(move) - self._dual_diagonal * prices
            more = [
                np.where(is_open, part, 0.0) for part in self._unrefined(residual, primal_residual)
            ]
            move, prices = move + more[0], prices + more[1]
            is_open &= (_largest(more[0]) > _SETTLED * _largest(move)) | (
                _largest(more[1]) > _SETTLED * _largest(prices)
            )
            if not is_open.any():
                break
        return move, prices

    def _unrefined(self, dual_side: Array, excess: Array) -> tuple[Array, Array]:
        side = dual_side - self._own.charge(excess / self._dual_diagonal)
        move = self.response(side[..., None], slice(None))[..., 0]
        return move, (self._own.load(move) + excess) / self._dual_diagonal


def _largest(rows: Array) -> Array:
    return np.asarray(np.abs(rows).max(axis=1, keepdims=True, initial=0.0))
