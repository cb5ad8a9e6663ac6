"""An iterate of the interior-point method, and its complementary pairs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.methods.elimination.blocks import Blocks, Estimate

# The kinds of pair, in the order of `Point.pairs`: bounds, local and coupling constraints.
BOUNDS, OWN, SHARED = range(3)
# How the gaps to the lower and the upper bound change with x.
SIDES = np.array([1.0, -1.0])[:, None]


class Point(NamedTuple):
    """An estimate, with the slack of every limit and the multipliers `z` of the bounds."""

    x: Array
    own: Array
    w: Array
    gaps: Array  # to the lower and the upper bound: (players, 2, width)
    z: Array
    own_slack: Array
    slack: Array

    @property
    def estimate(self) -> Estimate:
        """Return the point without the slacks and `z`."""
        return Estimate(self.x, self.own, self.w)

    def moved(self, length: float, direction: Point) -> Point:
        """Return this point plus a multiple of another."""
        return Point(*(a + length * b for a, b in zip(self, direction, strict=True)))

    def pairs(self) -> list[tuple[Array, Array]]:
        """Return each slack with its multiplier: of the bounds, the local and the coupling
        constraints.
        """
        return [(self.gaps, self.z), (self.own_slack, self.own), (self.slack, self.w)]


def complementary_pairs(blocks: Blocks, working: Array) -> list[Array]:
    """Return which pairs exist, in the order of `Point.pairs`."""
    bounds = np.isfinite(np.stack([blocks.lower, blocks.upper], axis=1))
    own = blocks.own.present & (blocks.own.floor == 0)
    return [bounds & (blocks.lower < blocks.upper)[:, None], own, working & (blocks.floor == 0)]


def barrier_weights(blocks: Blocks, exists: list[Array]) -> list[Array]:
    """Return each pair's product on the central path, as a multiple of mu.

    A coupling constraint counts once for each player in it. The path of N like players is then
    that of one; else a few shared rows would lie ever nearer their limits, and cut each step short.
    """
    return [exists[BOUNDS], exists[OWN], exists[SHARED] * blocks.reach]
