"""Players spread over MPI ranks."""

from __future__ import annotations

import traceback
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.limits import sharing_memory
from solvers.network.exchange import Backend, Exchange, Messages, Split
from solvers.network.graph import Network
from solvers.network.links import Links
from solvers.network.partition import partition
from solvers.network.transport import Transport, end_job, packed, unpacked, world

T = TypeVar("T")


def _distinct(numbers: Array) -> Array:
    return np.flatnonzero(np.bincount(numbers))


def _packed(messages: Messages) -> Array:
    """Pack messages for one rank.

    A row that is broadcast to many travels once. Rows of any length travel one by one.
    """
    senders, receivers, rows = messages
    is_ragged = rows.dtype == object
    parts = (
        list(map(np.asarray, rows)) if is_ragged else [rows[:1] if messages.is_one_row else rows]
    )
    return packed([np.array(is_ragged), senders, receivers, *parts])


def _received(data: Array) -> Messages:
    is_ragged, senders, receivers, *parts = unpacked(data)
    if is_ragged:
        return Messages.of_any_length(senders, receivers, parts)
    return Messages(senders, receivers, parts[0])


def _unpacked(messages: Messages) -> Messages:
    shape = (len(messages.senders), *messages.rows.shape[1:])
    return messages._replace(rows=np.broadcast_to(messages.rows, shape))


class MPIExchange(Exchange):
    """A rank's links. Only rows that a neighbour on another rank needs leave the rank."""

    def __init__(
        self, network: Network, rank_of: Array, transport: Transport, links: Links | None
    ) -> None:
        rank = transport.rank
        self._transport = transport
        super().__init__(network, np.flatnonzero(rank_of == rank), links)
        self._rank_of = rank_of
        self._rank = rank
        bound_for = rank_of[self._links.indices]
        heard_from = rank_of[self._incoming.indices]
        ranks = np.flatnonzero(np.bincount(np.append(bound_for, heard_from)))
        self._peers = [int(peer) for peer in ranks if peer != rank]
        senders = np.repeat(np.arange(len(self.ids)), self.out_degree)
        outgoing = [_distinct(senders[bound_for == peer]) for peer in self._peers]
        incoming = [_distinct(self._incoming.indices[heard_from == peer]) for peer in self._peers]
        self._outgoing = outgoing

        # The own players' rows come first, and the neighbours' after.
        held = np.concatenate([self.ids, *incoming])
        self._n_held = len(held)
        self._place = np.zeros(network.n_players, dtype=int)
        self._place[held] = np.arange(len(held))
        self._last_mixed: dict[int, tuple[Array, Array]] = {}
        self._outbox: Callable[[], Array | None] = lambda: None

    @cached_property
    def _sources(self) -> Array:
        return np.asarray(self._place[self._incoming.indices])

    @cached_property
    def _weights(self) -> Sparse:
        # Each row's terms keep their order, so the sums are those of one process to the last bit.
        rows = self._network.W[self.ids]
        starts = np.pad(rows.indptr, (0, self._n_held - len(self.ids)), mode="edge")
        return sparse.csr_array((rows.data, self._place[rows.indices], starts), (self._n_held,) * 2)

    def _held(self, array: Array) -> Array:
        count, width = array.shape
        # A result of `mix` has spare rows under it. If it comes back, the neighbours' rows land
        # there and the block is never copied.
        returned, held = self._last_mixed.get(width, (None, array))
        if returned is not array:
            held = np.empty((self._n_held, width))
            held[:count] = array
        if width and self._peers:
            arrived = self._transport.swap(self._peers, [held[rows] for rows in self._outgoing])
            if sum(map(len, arrived)) != held[count:].nbytes:
                raise ValueError("the processes sent rows of different lengths")
            np.concatenate([each.view(float) for each in arrived], out=held[count:].reshape(-1))
        return held

    def _mixed(self, array: Array) -> Array:
        mixed = super()._mixed(self._held(array))
        self._last_mixed[array.shape[1]] = mixed[: len(array)], mixed
        return self._last_mixed[array.shape[1]][0]

    def outbox(self, count: int, width: int) -> Array:
        rows = np.zeros((count + self._n_held - len(self.ids), width))
        self._outbox = weakref.ref(rows)
        return rows[:count]

    def _deliver(self, messages: Messages) -> Messages:
        destination = self._rank_of[messages.receivers]
        leaving = np.flatnonzero(destination != self._rank)
        bound_for = (leaving[destination[leaving] == peer] for peer in self._peers)
        outgoing = [_packed(messages.where(kept)) for kept in bound_for]
        arrived = list(map(_received, self._transport.swap(self._peers, outgoing)))
        if not (len(leaving) or any(len(part.senders) for part in arrived)):
            return messages
        staying = np.flatnonzero(destination == self._rank)
        parts = [messages.where(staying) if len(leaving) else messages, *arrived]
        senders, receivers = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
        return Messages(senders, receivers, self._joined(parts, len(senders)))

    def _joined(self, parts: list[Messages], count: int) -> Array:
        """Return the rows of the block's own messages, and below them those that came from
        elsewhere.
        """
        own = parts[0].rows
        others = [_unpacked(part).rows for part in parts[1:]]
        if parts[0].is_one_row:  # One row for all stays one row, where all agree.
            rows = np.concatenate([own[:1], *(part.rows for part in parts[1:])])
            if len(rows) and (rows == rows[0]).all():
                return np.broadcast_to(rows[0], (count, len(rows[0])))
        room = self._outbox()
        if room is None or own.base is not room or len(room) < count:
            return np.concatenate([own, *others])
        np.concatenate(others, out=room[len(own) : count])
        return room[:count]


class MPIBackend(Backend):
    """All ranks of `mpiexec`, each with a block of players."""

    def __init__(self) -> None:
        self._world = world()
        from mpi4py import MPI
        from mpi4py.util import pkl5

        self._large = pkl5.Intracomm(self._world)  # Plain collectives fail above 2 GB.
        machine = self._world.Split_type(MPI.COMM_TYPE_SHARED)
        self._ranks_here = machine.size
        machine.Free()
        self.rank = self._world.rank
        self.size = self._world.size
        self._raised_everywhere: BaseException | None = None
        self._transport = Transport()

    def connect(
        self, network: Network, links: Links | None = None, split: Split = partition
    ) -> Exchange:
        rank_of = self._world.bcast(split(network, self.size) if self.rank == 0 else None)
        return MPIExchange(network, rank_of, self._transport, links)

    def share(self, value: T) -> list[T]:
        return list(self._large.allgather(value))

    def gather(self, value: T) -> list[T]:
        return list(self._large.gather(value) or [])

    @contextmanager
    def together(self) -> Iterator[None]:
        failure: Exception | None = None
        try:
            yield
        except (ValueError, OSError) as error:
            failure = error
        self._raised_everywhere = next(filter(None, self.share(failure)), None)
        if self._raised_everywhere is not None:
            raise self._raised_everywhere

    @contextmanager
    def running(self) -> Iterator[None]:
        try:
            with sharing_memory(self._ranks_here):
                yield
        except BaseException as error:
            if error is not self._raised_everywhere and self.size > 1:
                # The other ranks are waiting for this one, and would wait for ever.
                traceback.print_exc()
                end_job(f"error on rank {self.rank}; ending all ranks")
            raise
        finally:
            self._transport.close()
