"""How players reach their neighbours, and the count of what they send."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr, ranges
from solvers.network.faults import Faults
from solvers.network.graph import Network
from solvers.network.links import Links
from solvers.network.messages import Messages
from solvers.network.partition import partition
from solvers.network.traffic import Sent
from solvers.network.transit import Transit

__all__ = ["Backend", "Exchange", "Messages"]

T = TypeVar("T")
Split = Callable[[Network, int], Array]


class Exchange:
    """A block's links to its neighbours. This one holds all players, in one process.

    Each call of `mix`, `collect`, `hear` or `send` is one round. A float counts once for each
    link that it is sent on, whether or not it arrives. Where links resend, a method sees perfect
    ones, and `rounds` and `floats_sent` are those of perfect links too.
    """

    def __init__(
        self, network: Network, ids: Array | None = None, links: Links | None = None
    ) -> None:
        self.ids = np.arange(network.n_players) if ids is None else ids
        self.rounds = 0
        self.floats_sent = 0
        self._n_players = network.n_players
        self._network = network
        self._links = network.adjacency if ids is None else network.adjacency[ids]
        self._incoming = self._links
        if network.is_directed:
            self._incoming = as_csr(network.adjacency.T)[self.ids]
        self._checked: dict[tuple[int, int], tuple[Array, Array, Array, Array | None]] = {}
        links = links or Links()
        self._faults = None if links.as_seen.is_perfect else Faults(links, network)
        self._resends = bool(links.resend) and not links.is_perfect
        self._longest: list[int] = []
        self._chosen: dict[int, tuple[Array, Array]] = {}

    @cached_property
    def _weights(self) -> Sparse:
        """Return the block's rows of W, over the rows in `_held`.

        The tree methods never need them.
        """
        return self._network.W

    @cached_property
    def transit(self) -> Transit | None:
        """Return what imperfect links hold; None on perfect ones.

        It is the run's, not a method's.
        """
        if self._faults is None:
            return None
        senders = self._incoming.indices.astype(np.int64)
        return Transit(self._faults, senders, self.ids[self.hearers], self._sources)

    @cached_property
    def out_degree(self) -> Array:
        """Return how many links leave each player."""
        return np.asarray(np.diff(self._links.indptr))

    @cached_property
    def own_weight(self) -> Array:
        """Return each player's W_ii."""
        return np.asarray(self._network.W.diagonal()[self.ids])

    @cached_property
    def link_weights(self) -> Array:
        """Return W_ij, for each link in `hearers`."""
        weights = self._weights.tocoo()
        return np.asarray(weights.data[weights.row != weights.col])

    @cached_property
    def hearers(self) -> Array:
        """Return, for each link into the block, the row of the player that it reaches.

        They are sorted.
        """
        return np.repeat(np.arange(len(self.ids)), np.diff(self._incoming.indptr))

    def mix(self, *arrays: Array) -> list[Array]:
        """Send each array's rows to all neighbours, and return `W @ array` for each.

        An array has a first axis of players, and any others. On imperfect links the newest row
        heard stands in for a missing one, and the player's own until one is heard, or while a
        switching edge is off.
        """
        tables = [_as_table(array) for array in arrays]
        if self.transit is None:
            self.count_each([sum(map(_width, tables))])
            mixed = [self._mixed(table) for table in tables]
        else:
            own = np.hstack(tables)
            rows, heard = self._newest(own)
            towards = self._weighted_sum @ np.where(heard[:, None], rows - own[self.hearers], 0.0)
            ends = np.cumsum([_width(table) for table in tables[:-1]], dtype=int)
            mixed = np.hsplit(own + towards, ends)
        return [_like(array, table) for array, table in zip(arrays, mixed, strict=True)]

    def hear(self, array: Array) -> Array:
        """Send the rows to all neighbours. Returns the newest row heard on each link in `hearers`.

        Until a link has delivered one, its row is zero. The result must not be changed.
        """
        if self.transit is not None:
            return _like(array, self._newest(_as_table(array))[0])
        self.count_each([_width(array)])
        return _like(array, self._held(_as_table(array))[self._sources])

    def collect(self, array: Array) -> Array:
        """Return what `hear` does, added up over each player's links."""
        incoming = self._incoming
        if self.transit is not None:
            return _like(array, self._by_hearer(incoming.data) @ _as_table(self.hear(array)))
        self.count_each([_width(array)])
        held = self._held(_as_table(array))
        shape = (len(self.ids), len(held))
        adding = sparse.csr_array((incoming.data, self._sources, incoming.indptr), shape)
        return _like(array, adding @ held)

    def outbox(self, count: int, width: int) -> Array:
        """Return zeros to fill with the rows of the next `send`, which then need not copy them."""
        return np.zeros((count, width))

    def send(self, messages: Messages) -> Messages:
        """Send rows to chosen neighbours, and return those that this block receives."""
        if self.transit is not None:
            self._links_of(messages)  # A sleeper may not try other links either.
            messages = messages.where(self.transit.transmits(*messages[:2], self.rounds))
        keys, link_of = self._links_of(messages)
        floats = messages.lengths
        if link_of is not None:
            floats = np.bincount(link_of, np.broadcast_to(floats, link_of.shape)).astype(int)
        if self._resends:
            self._chosen[len(self._longest)] = keys, floats
        self._longest.append(int(floats.max()) if len(keys) else 0)
        self.rounds += 1
        self.floats_sent += messages.floats
        arrived = self._deliver(messages)
        return arrived if self.transit is None else self.transit.pass_on(arrived, self.rounds - 1)

    def _links_of(self, messages: Messages) -> tuple[Array, Array | None]:
        """Return the keys of the links used; and each message's place among them, if some share
        one.
        """
        senders, receivers = messages[:2]
        known = self._checked.get((id(senders), id(receivers)))
        if known:
            return known[2:]
        keys = np.multiply(senders, self._n_players, dtype=np.int64) + receivers
        ordered = np.sort(keys)
        link_of = None
        if (self._link_keys[np.searchsorted(self._link_keys, ordered)] != ordered).any():
            raise ValueError("a method tried to send between players that are not neighbours")
        if (ordered[1:] == ordered[:-1]).any():
            keys, link_of = np.unique(keys, return_inverse=True)
        # Read-only arrays, such as a tree's, cannot change after this test.
        if not (senders.flags.writeable or receivers.flags.writeable):
            self._checked[id(senders), id(receivers)] = senders, receivers, keys, link_of
        return keys, link_of

    def _newest(self, array: Array) -> tuple[Array, Array]:
        assert self.transit is not None
        used = int(self.transit.transmits(*self._leaving, self.rounds).sum())
        self._longest.append(_width(array) if used else 0)
        self.floats_sent += _width(array) * used
        self.rounds += 1
        return self.transit.newest(self._held(array), self.rounds - 1)

    @cached_property
    def _leaving(self) -> tuple[Array, Array]:
        return self.links_from(np.arange(len(self.ids)))

    def _by_hearer(self, entries: Array) -> Sparse:
        """Return the matrix that adds each player's links with these factors."""
        parts = entries, np.arange(len(entries)), self._incoming.indptr
        return sparse.csr_array(parts, (len(self.ids), len(entries)))

    @cached_property
    def _weighted_sum(self) -> Sparse:
        return self._by_hearer(self.link_weights)

    @cached_property
    def _sources(self) -> Array:
        """Return, for each link into the block, its sender's row in `_held`."""
        return np.asarray(self._incoming.indices)

    def _held(self, array: Array) -> Array:
        """Return the block's rows, and below them those of its neighbours elsewhere."""
        return array

    def links_from(self, rows: Array) -> tuple[Array, Array]:
        """Return the links that leave the players in these rows of the block, as senders and
        receivers.
        """
        starts = self._links.indptr[rows]
        degree = np.diff(self._links.indptr)[rows]
        entries = ranges(starts, degree)
        return np.repeat(self.ids[rows], degree), self._links.indices[entries].astype(np.int64)

    def count(self, rounds: int, floats_per_link: int) -> None:
        """Record rounds in which, altogether, that many floats crossed each link each way."""
        each, rest = divmod(floats_per_link, max(rounds, 1))
        self.count_each([each + 1] * rest + [each] * (rounds - rest))

    def count_each(self, floats_per_link: list[int]) -> None:
        """Record a round for each entry, in which that many floats crossed each link each way."""
        self.rounds += len(floats_per_link)
        self.floats_sent += sum(floats_per_link) * int(self._links.nnz)
        self._longest += floats_per_link

    def take_sent(self) -> Sent:
        """Return the exchanges since the last call, for the run's meter."""
        sent = Sent(np.array(self._longest, int), self._chosen)
        self._longest = []
        self._chosen = {}
        return sent

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Count none of the exchanges that a resumed run repeats, which were counted the first
        time.
        """
        counts = self.rounds, self.floats_sent, self._longest, self._chosen
        self._longest = []
        self._chosen = {}
        yield
        self.rounds, self.floats_sent, self._longest, self._chosen = counts

    @cached_property
    def _link_keys(self) -> Array:
        senders, receivers = self.links_from(np.arange(len(self.ids)))
        return np.append(senders * self._n_players + receivers, self._n_players**2)

    def _mixed(self, array: Array) -> Array:
        return np.asarray(self._weights @ array)

    def _deliver(self, messages: Messages) -> Messages:
        return messages


def _width(array: Array) -> int:
    return math.prod(array.shape[1:])


def _as_table(array: Array) -> Array:
    """Return an array (players, ...) as (players, width); a table stays the same object."""
    return array if array.ndim == 2 else array.reshape(len(array), _width(array))


def _like(array: Array, table: Array) -> Array:
    """Return a table (rows, width) with the further axes of the `array` that it came from."""
    return table if array.ndim == 2 else table.reshape(len(table), *array.shape[1:])


class Backend:
    """Where a run happens. Only the run loop uses these global operations, never a method."""

    rank = 0
    size = 1

    def connect(
        self, network: Network, links: Links | None = None, split: Split = partition
    ) -> Exchange:
        """Return the exchange of this process's block of players.

        `split` gives each player's block.
        """
        return Exchange(network, links=links)

    def share(self, value: T) -> list[T]:
        """Return every process's `value`, on every process."""
        return [value]

    def gather(self, value: T) -> list[T]:
        """Return every process's `value` on the first, and nothing on the others."""
        return [value]

    @contextmanager
    def together(self) -> Iterator[None]:
        """Work without communication, after which an error in one process is raised in all."""
        yield

    @contextmanager
    def running(self) -> Iterator[None]:
        """Work with communication, in which an error must end every process."""
        yield
