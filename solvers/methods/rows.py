"""A block of players' columns of some of the constraints' rows."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.games.base import BaseGame
from solvers.games.layout import Layout


class Columns:
    """A block's columns of a matrix, which the equations below call A."""

    def __init__(self, layout: Layout, columns: Sparse) -> None:
        self.layout, self.columns, self.count = layout, columns, columns.shape[0]

    def load(self, x: Array) -> Array:
        """`A_i x_i`, one row a player."""
        return np.asarray(self.Pi @ x).reshape(self.layout.count, self.count)

    def charge(self, multipliers: Array) -> Array:
        """`A_i' lambda_i`, flat like a decision: from one row a player, or one that all hold."""
        if multipliers.ndim == 1:
            return np.asarray(self._transposed @ multipliers)
        return np.asarray(self._Pi_transposed @ multipliers.ravel())

    def weight(self, curvature: Array) -> Array:
        """The diagonal of `A_i diag(1 / curvature) A_i'`, one row a player."""
        return np.asarray(self.Pi.power(2) @ (1 / curvature)).reshape(self.layout.count, self.count)

    @cached_property
    def Pi(self) -> Sparse:
        """`diag(A_1, A_2, ...)`."""
        entries, layout = self.columns.tocoo(), self.layout
        rows = layout.owner[entries.col] * self.count + entries.row
        shape = (layout.count * self.count, layout.size)
        return sparse.csr_array((entries.data, (rows, entries.col)), shape=shape)

    @cached_property
    def _transposed(self) -> Sparse:
        return self.columns.T

    @cached_property
    def _Pi_transposed(self) -> Sparse:
        return self.Pi.T.tocsr()

    @cached_property
    def blocks(self) -> Array:
        """Each `A_i`, as (players, rows, padded variables)."""
        return self.layout.blocks_of(self.columns)


class Rows(Columns):
    """The linear rows `index` of a game. `reach` counts the players that each one touches."""

    def __init__(self, game: BaseGame, layout: Layout, index: Array) -> None:
        self.index, self._game = index, game
        rows = game.rows if len(index) == len(game.limits) else game.rows[index]
        super().__init__(layout, layout.own_columns(rows))
        self.limits: Array = game.limits[index]
        self.share: Array = self.limits / game.n_players  # b_i
        self.floor: Array = game.multiplier_floor[index]

    @property
    def reach(self) -> Array:
        """How many players each row touches."""
        return np.asarray(self._game.row_reach[self.index])
