"""The spanning tree of an `Agent`, whose sums can carry a monitor's numbers too."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from solvers.arrays import Array
from solvers.methods.tree import Level, SpanningTree
from solvers.network.exchange import Exchange
from solvers.network.graph import Network
from solvers.network.partition import tree_parents
from solvers.steps import Steps, completed


class Passenger(Protocol):
    """Something that adds a process's numbers to each sum."""

    def outgoing(self) -> tuple[Array, Array]:
        """Numbers to add up, and numbers of which to keep the largest."""

    def incoming(self, sums: Array, peaks: Array, floats: int) -> None:
        """The results over all processes, and the floats that this sum sent over all links."""


class AgentTree(SpanningTree):
    """The graph is public, so each process works out the tree, and no flooding is needed."""

    def __init__(self, exchange: Exchange, network: Network, root: int) -> None:
        self.passenger: Passenger | None = None
        self.floats = 0  # of the sums that carried the processes' own numbers, over all links
        self._hops = network.hops_from(root)
        self._parents = tree_parents(network, self._hops)
        super().__init__(exchange, root, int(self._hops.max()))

    def _levels(self, root: int, height: int) -> list[Level]:
        ids, hops, parents, levels = self.exchange.ids, self._hops, self._parents, []
        children = np.flatnonzero(np.isin(parents, ids))
        for depth in range(height + 1):
            rows, below = np.flatnonzero(hops[ids] == depth), children[hops[children] == depth + 1]
            levels.append(Level(rows, ids[rows], parents[ids[rows]], below, parents[below]))
        return levels

    def total(self, rows: Array | Callable[[Array], Array], peaks: int = 0) -> Steps[Array]:
        if self.passenger is None:
            return (yield from super().total(rows, peaks))
        own = self.passenger.outgoing()
        rows_of, before = rows if callable(rows) else rows.__getitem__, self.floats
        sums, largest, total = yield from self._with(rows_of, peaks, *own)
        self.passenger.incoming(sums, largest, self.floats - before)
        return total

    def combined(self, sums: Array, peaks: Array) -> tuple[Array, Array]:
        """One sum of the processes' own numbers, at once."""
        return completed(self._with(lambda who: np.zeros((len(who), 0)), 0, sums, peaks))[:2]

    def _with(
        self, rows_of: Callable[[Array], Array], n_peaks: int, sums: Array, peaks: Array
    ) -> Steps[tuple[Array, Array, Array]]:
        """A process's numbers travel in the row of its first player."""

        def widened(who: Array) -> Array:
            is_first = (who == 0)[:, None]
            return np.hstack(
                [np.where(is_first, sums, 0.0), rows_of(who), np.where(is_first, peaks, -np.inf)]
            )

        total = yield from super().total(widened, n_peaks + len(peaks))
        self.floats += 2 * (len(self._hops) - 1) * len(total)
        first, middle, last = np.split(total, [len(sums), len(total) - len(peaks)])
        return first, last, middle
