"""The spanning tree of an `Agent`, whose sums can carry a monitor's numbers too."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from solvers.arrays import Array
from solvers.methods.tree import AtRoot, Level, RowsOf, SpanningTree
from solvers.network.exchange import Exchange
from solvers.network.graph import Network
from solvers.network.partition import tree_parents
from solvers.steps import Steps, completed


class Piggyback(Protocol):
    """Something that adds a process's numbers to each sum."""

    def outgoing(self) -> tuple[Array, Array]:
        """Return numbers to add up, and numbers of which to keep the largest."""

    def incoming(self, sums: Array, peaks: Array, floats: int) -> None:
        """Receive the results over all processes, and the floats that this sum sent
        over all links.
        """


class AgentTree(SpanningTree):
    """The graph is public, so each process works out the tree, and no flooding is needed."""

    def __init__(self, exchange: Exchange, network: Network, root: int) -> None:
        self.piggyback: Piggyback | None = None
        self.floats = 0  # of the sums that carried the processes' own numbers, over all links
        self._hops = network.hops_from(root)
        self._parents = tree_parents(network, self._hops)
        super().__init__(exchange, root, int(self._hops.max()))

    def _levels(self, root: int, height: int) -> list[Level]:
        ids = self.exchange.ids
        hops = self._hops
        parents = self._parents
        levels = []
        children = np.flatnonzero(np.isin(parents, ids))
        for depth in range(height + 1):
            rows = np.flatnonzero(hops[ids] == depth)
            below = children[hops[children] == depth + 1]
            levels.append(Level(rows, ids[rows], parents[ids[rows]], below, parents[below]))
        return levels

    def total(
        self, rows: Array | RowsOf, peaks: int = 0, width: int = 0, at_root: AtRoot | None = None
    ) -> Steps[Array]:
        if self.piggyback is None:
            return (yield from super().total(rows, peaks, width, at_root))
        own = self.piggyback.outgoing()
        before = self.floats
        sums, largest, total = yield from self._with(rows, peaks, at_root, *own)
        self.piggyback.incoming(sums, largest, self.floats - before)
        return total

    def combined(self, sums: Array, peaks: Array) -> tuple[Array, Array]:
        """Return one sum of the processes' own numbers, at once."""
        no_rows = np.zeros((len(self.exchange.ids), 0))
        return completed(self._with(no_rows, 0, None, sums, peaks))[:2]

    def _with(
        self, rows: Array | RowsOf, n_peaks: int, at_root: AtRoot | None, sums: Array, peaks: Array
    ) -> Steps[tuple[Array, Array, Array]]:
        """Make one sum of the players' `rows` and of the processes' own numbers.

        A process's numbers travel in the row of its first player.
        """
        is_first = (np.arange(len(self.exchange.ids)) == 0)[:, None]

        def widened(who: Array) -> Array:
            own = rows(who) if callable(rows) else rows[who]
            first = is_first[who]
            return np.hstack([np.where(first, sums, 0.0), own, np.where(first, peaks, -np.inf)])

        def split(row: Array) -> list[Array]:
            return np.split(row, [len(sums), len(row) - len(peaks)])

        def answer(total: Array) -> Array:
            first, middle, last = split(total)
            return np.concatenate([first, at_root.answer(middle) if at_root else middle, last])

        going_up = widened(np.zeros(0, int)).shape[1]
        going_down = len(sums) + at_root.width + len(peaks) if at_root else going_up
        all_peaks = n_peaks + len(peaks)
        heard = yield from super().total(widened, all_peaks, going_up, AtRoot(answer, going_down))
        self.floats += (len(self._hops) - 1) * (going_up + going_down)
        first, middle, last = split(heard)
        return first, last, middle
