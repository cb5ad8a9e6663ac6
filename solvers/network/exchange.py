"""How players reach their neighbours, and the count of what they send."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr
from solvers.network.graph import Network
from solvers.network.links import Faults, Links
from solvers.network.messages import Messages
from solvers.network.partition import partition
from solvers.network.transit import Transit

__all__ = ["Backend", "Exchange", "Messages"]

T = TypeVar("T")
Split = Callable[[Network, int], Array]


class Exchange:
    """A block's links to its neighbours. This one holds all players, in one process.

    Each call of `mix`, `collect`, `hear` or `send` is one round. A float counts once for each
    link that it is sent on, whether or not it arrives.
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
        self._checked: dict[tuple[int, int], tuple[Array, Array]] = {}
        self._faults = None if links is None or links.is_perfect else Faults(links, network)

    @cached_property
    def _weights(self) -> Sparse:
        """The block's rows of W, over the rows in `_held`. The tree methods never need them."""
        return self._network.W

    @cached_property
    def transit(self) -> Transit | None:
        """What imperfect links hold; None on perfect ones. It is the run's, not a method's."""
        if self._faults is None:
            return None
        senders = self._incoming.indices.astype(np.int64)
        return Transit(self._faults, senders, self.ids[self.hearers], self._sources)

    @cached_property
    def out_degree(self) -> Array:
        """How many links leave each player."""
        return np.asarray(np.diff(self._links.indptr))

    @cached_property
    def own_weight(self) -> Array:
        """Each player's W_ii."""
        return np.asarray(self._network.W.diagonal()[self.ids])

    @cached_property
    def hearers(self) -> Array:
        """For each link into the block, the row of the player that it reaches. They are sorted."""
        return np.repeat(np.arange(len(self.ids)), np.diff(self._incoming.indptr))

    def mix(self, *arrays: Array) -> list[Array]:
        """Send each array's rows to all neighbours, and return `W @ array` for each.

        On imperfect links the newest row heard stands in for a missing one, and the player's own
        until one is heard.
        """
        if self.transit is None:
            self.count(1, sum(array.shape[1] for array in arrays))
            return [self._mixed(array) for array in arrays]
        own = np.hstack(arrays)
        rows, heard = self._newest(own)
        pull = self._link_weights @ np.where(heard[:, None], rows - own[self.hearers], 0.0)
        return np.hsplit(
            own + pull, np.cumsum([array.shape[1] for array in arrays[:-1]], dtype=int)
        )

    def hear(self, array: Array) -> Array:
        """Send the rows to all neighbours. Returns the newest row heard on each link in `hearers`.

        Until a link has delivered one, its row is zero. The result must not be changed.
        """
        if self.transit is not None:
            return self._newest(array)[0]
        self.count(1, array.shape[1])
        return np.asarray(self._held(array)[self._sources])

    def collect(self, array: Array) -> Array:
        """The same as `hear`, added up over each player's links."""
        if self.transit is not None:
            return np.asarray(self._by_hearer(self._incoming.data) @ self.hear(array))
        self.count(1, array.shape[1])
        held, incoming = self._held(array), self._incoming
        shape = (len(self.ids), len(held))
        return np.asarray(
            sparse.csr_array((incoming.data, self._sources, incoming.indptr), shape) @ held
        )

    def send(self, messages: Messages) -> Messages:
        """Send rows to chosen neighbours, and return those that this block receives."""
        self._require_links(messages.senders, messages.receivers)
        if self.transit is not None:
            messages = messages.where(self.transit.is_awake(messages.senders))
        self.rounds += 1
        self.floats_sent += messages.floats
        arrived = self._deliver(messages)
        return arrived if self.transit is None else self.transit.pass_on(arrived, self.rounds - 1)

    def _require_links(self, senders: Array, receivers: Array) -> None:
        if (id(senders), id(receivers)) in self._checked:
            return
        keys = np.sort(np.multiply(senders, self._n_players, dtype=np.int64) + receivers)
        if (self._link_keys[np.searchsorted(self._link_keys, keys)] != keys).any():
            raise ValueError("a method tried to send between players that are not neighbours")
        # Read-only arrays, such as a tree's, cannot change after this test.
        if not (senders.flags.writeable or receivers.flags.writeable):
            self._checked[id(senders), id(receivers)] = senders, receivers

    def _newest(self, array: Array) -> tuple[Array, Array]:
        assert self.transit is not None
        self.floats_sent += array.shape[1] * int(self.out_degree @ self.transit.is_awake(self.ids))
        self.rounds += 1
        return self.transit.newest(self._held(array), self.rounds - 1)

    def _by_hearer(self, entries: Array) -> Sparse:
        """The matrix that adds each player's links with these factors."""
        parts = entries, np.arange(len(entries)), self._incoming.indptr
        return sparse.csr_array(parts, (len(self.ids), len(entries)))

    @cached_property
    def _link_weights(self) -> Sparse:
        weights = self._weights.tocoo()
        return self._by_hearer(weights.data[weights.row != weights.col])

    @cached_property
    def _sources(self) -> Array:
        """For each link into the block, its sender's row in `_held`."""
        return np.asarray(self._incoming.indices)

    def _held(self, array: Array) -> Array:
        """The block's rows, and below them those of its neighbours elsewhere."""
        return array

    def links_from(self, rows: Array) -> tuple[Array, Array]:
        """The links that leave the players in these rows of the block, as senders and receivers."""
        starts, degree = self._links.indptr[rows], np.diff(self._links.indptr)[rows]
        entries = np.repeat(starts - np.cumsum(degree) + degree, degree) + np.arange(degree.sum())
        return np.repeat(self.ids[rows], degree), self._links.indices[entries].astype(np.int64)

    def count(self, rounds: int, floats_per_link: int) -> None:
        """Record rounds in which, altogether, that many floats crossed each link each way."""
        self.rounds += rounds
        self.floats_sent += floats_per_link * int(self._links.nnz)

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """For exchanges that a resumed run repeats, which were counted the first time."""
        counts = self.rounds, self.floats_sent
        yield
        self.rounds, self.floats_sent = counts

    @cached_property
    def _link_keys(self) -> Array:
        senders, receivers = self.links_from(np.arange(len(self.ids)))
        return np.append(senders * self._n_players + receivers, self._n_players**2)

    def _mixed(self, array: Array) -> Array:
        return np.asarray(self._weights @ array)

    def _deliver(self, messages: Messages) -> Messages:
        return messages


class Backend:
    """Where a run happens. Only the run loop uses these global operations, never a method."""

    rank = 0
    size = 1

    def connect(
        self, network: Network, links: Links | None = None, split: Split = partition
    ) -> Exchange:
        """The exchange of this process's block of players. `split` gives each player's block."""
        return Exchange(network, links=links)

    def share(self, value: T) -> list[T]:
        """Every process's `value`, on every process."""
        return [value]

    def gather(self, value: T) -> list[T]:
        """Every process's `value` on the first, and nothing on the others."""
        return [value]

    @contextmanager
    def together(self) -> Iterator[None]:
        """Work without communication, after which an error in one process is raised in all."""
        yield

    @contextmanager
    def running(self) -> Iterator[None]:
        """Work with communication, in which an error must end every process."""
        yield
