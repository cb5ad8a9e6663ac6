"""Messages on faulty links: those under way, and the newest that each link has delivered.

Faults are applied where a message is received, so they are the same however players are split
among processes.
"""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array
from solvers.network.faults import Faults
from solvers.network.messages import Messages


class Transit:
    """The links into one block. `senders`, `receivers` and `sources` have one entry a link.

    `sources` is each sender's row among those that the block's process holds.
    """

    def __init__(self, faults: Faults, senders: Array, receivers: Array, sources: Array) -> None:
        self.faults = faults
        self.senders = senders
        self.receivers = receivers
        self.sources = sources
        self._began = -1
        self._calls = 0
        # Named arrays, so that a checkpoint can store them as they are.
        self.held: dict[str, Array] = {}

    def begin_iteration(self, now: int) -> None:
        """Begin an iteration.

        Players sleep for a whole iteration, whose broadcasts are told apart by their order.
        """
        self._began = now
        self._calls = 0

    def is_awake(self, players: Array) -> Array:
        """Return whether each player acts in this iteration. All do during set-up."""
        return self.faults.is_awake(players, self._began) | (self._began < 0)

    def transmits(self, senders: Array, receivers: Array, now: int) -> Array:
        """Return whether each link is used: its sender is awake, and does not know it to be off."""
        return np.asarray(
            self.is_awake(senders) & ~self.faults.is_left_out(senders, receivers, now)
        )

    def newest(self, rows: Array, now: int) -> tuple[Array, Array]:
        """Return each link's newest row of this broadcast to have arrived, and
        whether it counts.
        """
        name = f"{'set-up' if self._began < 0 else 'call'}{self._calls}x{rows.shape[1]}"
        self._calls += 1
        held = self.held
        links = len(self.senders)
        if name not in held:
            held[name] = np.zeros((links, rows.shape[1]))
            held[f"{name}.sent"] = np.full(links, -1)
        arrival = self.faults.arrival(self.senders, self.receivers, now)
        held[f"{name}.due.{now}"] = np.where(self.is_awake(self.senders), arrival, np.inf)
        held[f"{name}.rows.{now}"] = self.faults.rounded(rows)
        newest = held[name]
        sent = held[f"{name}.sent"]
        waiting = (int(key.rpartition(".")[2]) for key in held if key.startswith(f"{name}.due."))
        for then in sorted(waiting, reverse=True):
            due = held[f"{name}.due.{then}"]
            fresh = np.flatnonzero((due <= now) & (sent < then))
            newest[fresh] = held[f"{name}.rows.{then}"][self.sources[fresh]]
            sent[fresh] = then
            if not ((due < np.inf) & (sent < then)).any():
                del held[f"{name}.due.{then}"], held[f"{name}.rows.{then}"]
        return newest, (sent >= 0) & ~self.faults.is_left_out(self.senders, self.receivers, now)

    def pass_on(self, messages: Messages, now: int) -> Messages:
        """Return the messages that arrive now, of these and of earlier messages of the same length.

        A message for a sleeping player waits until it wakes.
        """
        if messages.rows.ndim != 2:
            raise ValueError("on imperfect links, the messages of one round must be equally long")
        names = [f"sent{messages.rows.shape[1]}.{part}" for part in (*Messages._fields, "due")]
        due = self.faults.arrival(messages.senders, messages.receivers, now)
        parts = [*messages[:2], self.faults.rounded(messages.rows), due]
        if names[0] in self.held:
            parts = [np.concatenate([self.held[n], p]) for n, p in zip(names, parts, strict=True)]
        senders, receivers, rows, due = parts
        here = (due <= now) & self.is_awake(receivers)
        self.held |= {n: p[~here & (due < np.inf)] for n, p in zip(names, parts, strict=True)}
        return Messages(senders[here], receivers[here], rows[here])
