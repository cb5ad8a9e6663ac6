"""Each player's part of a Newton step: P_i, which eliminates its variables and local constraints.

With local constraints B, and for the free variables, each player solves its KKT system

    (D + extra) dx + B' dnu = dual_side,        B dx - dual_diagonal dnu = -excess.

Small players are solved as one batch (`batched.py`, `normal.py`), and large ones each by itself
(`large.py`). The choice depends on the shapes and on the player's own data only.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from solvers.arrays import Array, Sparse
from solvers.games import stacks
from solvers.games.stacks import SparseStack, Stack
from solvers.methods.elimination.batched import FullSpace, RangeSpace
from solvers.methods.elimination.large import LargePlayer, factorised
from solvers.methods.elimination.normal import NormalEquations
from solvers.methods.own_set import OwnSet

# The most unknowns for which a batch of dense systems beats one sparse factorisation a player.
_MOST_BATCHED = 64
# The same for the normal equations, whose sparse alternative is several times as large.
_MOST_KEPT = 128


class LocalSystem:
    """The factorised systems of some players."""

    def __init__(
        self, D: Stack, extra: Array, free: Array, rows: OwnSet | Array, dual_diagonal: Array
    ) -> None:
        """`rows` is a block's own set, or B for some of its players."""
        diagonal = np.where(free, stacks.diagonal(D) + extra, 1.0)
        (count, width), n_rows = free.shape, dual_diagonal.shape[1]
        self._batch: RangeSpace | FullSpace | NormalEquations | None = None
        self._count, is_batched = count, np.ones(count, bool)
        B = rows.stack if isinstance(rows, OwnSet) else rows
        if D.ndim == 2 and n_rows <= _MOST_BATCHED:
            self._batch = RangeSpace(diagonal, free, np.asarray(B), dual_diagonal)
        elif width + n_rows <= _MOST_BATCHED:
            self._batch = FullSpace(np.asarray(D), diagonal, free, np.asarray(B), dual_diagonal)
        elif isinstance(rows, OwnSet) and (n_kept := NormalEquations.size(rows, D)) <= _MOST_KEPT:
            self._batch = NormalEquations(rows, D, n_kept, diagonal, free, dual_diagonal)
            is_batched = self._batch.is_accurate
        else:
            is_batched[:] = False
        self._others: dict[int, LargePlayer] = {
            k: factorised(
                D[k],
                diagonal[k],
                free[k],
                B[k],
                dual_diagonal[k],
                rows.orderings[k] if isinstance(rows, OwnSet) else None,
            )
            for k in np.flatnonzero(~is_batched).tolist()
        }

    def _each(self, who: Array | slice) -> list[int]:
        return list(np.arange(self._count)[who].tolist())

    def solve(self, dual_side: Array, excess: Array) -> tuple[Array, Array]:
        """dx and dnu, for one right side a player."""
        dx, dnu = np.empty(dual_side.shape), np.empty(excess.shape)
        if self._batch:
            dx, dnu = self._batch.solve(dual_side, excess)
        for k, player in self._others.items():
            dx[k], dnu[k] = player.solve(dual_side[k], excess[k])
        return dx, dnu

    def response(self, H: Array, who: Array | slice) -> Array:
        """P_i H_i, from the dense H_i of the players in these rows."""
        dx = self._batch.response(H, who) if self._batch else np.empty(H.shape)
        for place, k in enumerate(self._each(who) if self._others else ()):
            if k in self._others:
                dx[place] = self._others[k].response(H[place])
        return dx

    def schur(self, G: Stack, H: Stack, who: Array | slice, kept: Array | None = None) -> Array:
        """G_i P_i H_i for the players in these rows, on all entries of w or the `kept` ones."""
        entries = slice(None) if kept is None else kept
        if not isinstance(G, SparseStack):
            left, right = G[who][:, entries], H[who][:, :, entries]
            if self._batch and not self._others:
                return self._batch.schur(left, right, who)
            return np.asarray(left @ self.response(right, who))
        squares = [self._sparse_schur(k, G[k], H[k], kept) for k in self._each(who)]
        if len(squares) == 1:  # A large square is not copied.
            return squares[0][None]
        size = len(np.arange(G.shape[1])[entries])
        return np.reshape(squares, (len(squares), size, size))

    def _sparse_schur(self, k: int, G: Sparse, H: Sparse, kept: Array | None) -> Array:
        if kept is not None:
            G, H = G[kept], H[:, kept]
        if k in self._others:
            return self._others[k].schur(G, H)
        (response,) = self.response(H.toarray()[None], slice(k, k + 1))
        return np.asarray(stacks.product(G, response))

    def each_schur(self, G: Stack, H: Stack) -> Callable[[int, Array], Array]:
        """The same for one player at a time, where each keeps other entries."""
        if isinstance(G, SparseStack):
            return lambda k, kept: self._sparse_schur(k, G[k], H[k], kept)
        response = self.response(np.asarray(H), slice(None))
        return lambda k, kept: np.asarray(G[k, kept] @ response[k][:, kept])
