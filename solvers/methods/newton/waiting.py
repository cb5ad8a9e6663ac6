"""Coupling inequalities that wait outside the Newton system until a step heads past them.

A waiting row costs one float in a message, where a working one costs a row and a column.
"""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array
from solvers.methods.elimination.blocks import FEW_ENTRIES, Blocks
from solvers.methods.newton.point import Point

# A step may break a waiting row by this many natural sizes. Such rows may be all that bounds x.
_MOST_BROKEN = 10.0


def waiting_at_first(reach: Array, floor: Array) -> Array:
    """Return which entries wait: the inequalities that join more than two players, if they are
    many.
    """
    wide = (floor == 0) & (reach > 2)
    return np.asarray(wide & (wide.sum() > FEW_ENTRIES))


class WaitingRows:
    """The waiting rows during one step. All arrays are (k,)."""

    def __init__(
        self, blocks: Blocks, working: Array, weight: Array, load: Array, change: Array
    ) -> None:
        """The `load` moves by `change` along the affine direction. `weight` is in `Scales`."""
        self._waits = ~working
        self._reach = blocks.reach
        self._weight = weight
        self._room = blocks.limits - load
        self._change = change
        self.joining: Array = self._waits & (change > self._room)

    def step_ratios(self, cost: float) -> Array:
        """Return the share of what each row allows that a full step would use up, at a typical
        `cost`.
        """
        allowed = np.maximum(self._room, 0) + _MOST_BROKEN * self._centred_slack(cost)
        return np.where(self._waits, self._change / allowed, 0.0)

    def joined(self, point: Point, length: float, mu: float) -> Point:
        """Return the point with a slack and a price for the joining rows, on the central path at
        `mu`.

        They suit a step of this `length`, whose direction leaves them as they are.
        """
        slack = np.maximum(np.abs(self._room - length * self._change), self._centred_slack(mu))
        return point._replace(
            slack=np.where(self.joining, slack, point.slack),
            w=np.where(self.joining, mu * self._reach / slack, point.w),
        )

    def _centred_slack(self, mu: float) -> Array:
        """Return the slack that equals its price, in the metric, on the central path at `mu`."""
        return np.asarray(np.sqrt(mu * self._reach * self._weight))
