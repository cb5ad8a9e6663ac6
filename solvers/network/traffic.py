"""What a run has spent: rounds of the clock, floats and packets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.arrays import Array


class Sent(NamedTuple):
    """What a block handed to its links in some exchanges, one entry an exchange.

    `longest` is the most floats on one link. Where links resend, `chosen` has the keys of the
    links, and the floats on each, for every exchange that was not a broadcast.
    """

    longest: Array
    chosen: dict[int, tuple[Array, Array]]


class Meter:
    """Adds up all blocks' exchanges. Each costs as many packets as its longest message needs."""

    resends = False

    def __init__(self, packet: int) -> None:
        self.packet = packet
        # Named arrays, so that a checkpoint can store them as they are.
        self.held: dict[str, Array] = {"totals": np.zeros(3)}

    def advance(self, blocks: list[Sent]) -> Array:
        """Return the clock, floats and packets before these exchanges, and after each.

        Unless links resend, the first two are left to the blocks. Packets are NaN if the run
        began in a release that did not count them.
        """
        longest = np.max([block.longest for block in blocks], axis=0)
        totals = np.full((len(longest) + 1, 3), np.nan)
        totals[0, 2] = self.held["totals"][2]
        totals[1:, 2] = totals[0, 2] + np.cumsum(np.maximum(-(-longest // self.packet), 1))
        self.held["totals"] = totals[-1].copy()
        return totals
