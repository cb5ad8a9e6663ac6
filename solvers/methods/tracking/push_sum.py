"""Ratio consensus (push-sum) that survives loss, delay and one-way links."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array
from solvers.network.exchange import Exchange

# Veltkamp's splitting. It leaves 23 bits, so that sums over links are exact.
_SPLITTER = 2.0**30 + 1


@dataclass
class PushSum:
    """Tracks the network's mean of one row of terms a player. The last column is the weight.

    A player keeps a share of its `mass` and sends as much on each link. Links carry the running
    total of those shares, so the next message to arrive makes up for any that were lost.
    A total grows without end, so it travels as two floats: in one, it would drown its last share.
    """

    mass: Array
    sent: Array
    received: Array

    @classmethod
    def of(cls, terms: Array) -> PushSum:
        """Begin with each player's first terms."""
        mass = np.column_stack([terms, np.ones(len(terms))])
        return cls(mass, np.tile(0 * mass, 2), np.tile(0 * mass, 2))

    @property
    def weight(self) -> Array:
        """Return each player's weight; they add up to N, with what is under way."""
        return self.mass[:, -1]

    def mean(self, who: Array) -> Array:
        """Return these players' estimates of the mean."""
        return np.asarray(self.mass[who, :-1] / self.mass[who, -1:])

    def spread(self, exchange: Exchange) -> Array:
        """Make one round, and return the share of each player's weight that has just arrived."""
        share = self.mass / (exchange.out_degree[:, None] + 1)
        coarse, fine = np.hsplit(self.sent, 2)
        fine += share
        total = coarse + fine
        split = _SPLITTER * total
        rounded = split - (split - total)
        fine -= rounded - coarse
        coarse[:] = rounded
        received = exchange.collect(self.sent)
        arrived = np.add(*np.hsplit(received - self.received, 2))
        self.mass = share + arrived
        self.received = received
        return np.asarray(arrived[:, -1] / self.weight)
