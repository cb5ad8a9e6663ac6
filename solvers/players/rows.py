"""A block of players' columns of some of the constraints' rows."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.games.layout import Layout


class RowFacts(NamedTuple):
    """What is known of each row but its entries. `floor` is its multiplier's lower bound."""

    numbers: Array
    limits: Array
    floor: Array
    reach: Array


class Columns:
    """A block's columns of a matrix, which the equations below call A.

    Multipliers act through `charges`, which has no entries for a player whom a row does not bind.
    """

    def __init__(self, layout: Layout, columns: Sparse, charges: Sparse | None = None) -> None:
        self.layout = layout
        self.columns = columns
        self.count = columns.shape[0]
        self.charges = columns if charges is None else charges

    def load(self, x: Array) -> Array:
        """Return `A_i x_i`, one row a player."""
        return np.asarray(self.Pi @ x).reshape(self.layout.count, self.count)

    def charge(self, multipliers: Array) -> Array:
        """Return `A_i' lambda_i`, flat like a decision: from one row a player, or one that all
        hold.
        """
        if multipliers.ndim == 1:
            return np.asarray(self._transposed @ multipliers)
        return np.asarray(self._Pi_transposed @ multipliers.ravel())

    def weight(self, curvature: Array) -> Array:
        """Return the diagonal of `A_i diag(1 / curvature) A_i'`, one row a player."""
        return np.asarray(self.Pi.power(2) @ (1 / curvature)).reshape(self.layout.count, self.count)

    @cached_property
    def Pi(self) -> Sparse:
        """Return `diag(A_1, A_2, ...)`."""
        return self._by_player(self.columns)

    def _by_player(self, columns: Sparse) -> Sparse:
        entries = columns.tocoo()
        layout = self.layout
        rows = layout.owner[entries.col] * self.count + entries.row
        shape = (layout.count * self.count, layout.size)
        return sparse.csr_array((entries.data, (rows, entries.col)), shape=shape)

    @cached_property
    def _transposed(self) -> Sparse:
        return self.charges.T

    @cached_property
    def _Pi_transposed(self) -> Sparse:
        return self._by_player(self.charges).T.tocsr()

    @cached_property
    def blocks(self) -> Array:
        """Return each `A_i`, as (players, rows, padded variables)."""
        return self.layout.blocks_of(self.columns)


class Rows(Columns):
    """A block's columns of the linear rows `index`. `reach` counts the players in each."""

    def __init__(
        self,
        layout: Layout,
        columns: Sparse,
        facts: RowFacts,
        n_players: int,
        charges: Sparse | None = None,
    ) -> None:
        super().__init__(layout, columns, charges)
        self.facts = facts
        self._n_players = n_players
        self.index, self.limits, self.floor, self.reach = facts
        self.share: Array = self.limits / n_players  # b_i

    def where(self, is_kept: Array) -> Rows:
        """Return some of them."""
        if is_kept.all():
            return self
        kept = np.flatnonzero(is_kept)
        facts = RowFacts(*(each[kept] for each in self.facts))
        charges = None if self.charges is self.columns else self.charges[kept]
        return Rows(self.layout, self.columns[kept], facts, self._n_players, charges)
