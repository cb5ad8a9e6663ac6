"""How the players decide when to stop.

Each sum carries two things. One is the totals at the newest iterate. The other is the verdict on
the iterate before: with its totals, each process has certified its own conditions and, if those
hold, put its own players to the final test. So the answer is two sums old when the run ends.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.agent.local import own_parts
from solvers.agent.setup import Ready
from solvers.arrays import Array
from solvers.centralized.replies.search import better_reply
from solvers.certificate.conic import ConicCertifier
from solvers.certificate.residuals import Certificate, Certifier, Errors
from solvers.games.conic import ConicGame
from solvers.methods.base import Iterate
from solvers.model.verdict import judged
from solvers.status import Status

# A status travels as its place here, and the largest wins.
STATUSES: tuple[Status | None, ...] = (
    None,
    Status.STALLED,
    Status.NAN_GRADIENT,
    Status.LOCAL_FAILURE,
    Status.UNBOUNDED,
    Status.DIVERGED,
    Status.NOT_EQUILIBRIUM,
    Status.UNCONFIRMED,
)
_DIVERGED_GROWTH = 1e20


class Wishes(NamedTuple):
    """What any one process may ask of all."""

    stop: bool
    interrupt: bool
    save: bool


@dataclass
class Point:
    """One iterate, as this process's game has it. The rest is filled in as the sums return."""

    iteration: int
    iterate: Iterate
    x: Array
    multipliers: Array
    spread: Array | float = 0.0
    errors: Errors | None = None
    objection: Status | None = None
    note: str = ""


class Verdict(NamedTuple):
    """What all processes know of a point. `objector` is the first with the `objection`."""

    point: Point
    certificate: Certificate
    stuck: Status | None
    objection: Status | None
    objector: int
    wishes: Wishes
    floats_sent: int


class Monitor:
    """`look` gives the iteration, its iterate, the floats sent so far, and its wishes."""

    def __init__(
        self,
        ready: Ready,
        tol: float,
        loosest: float,
        look: Callable[[], tuple[int, Iterate, int, Wishes]],
    ) -> None:
        self._ready, self._tol, self._loosest, self._look = ready, tol, loosest, look
        placement = ready.placement
        self._compiled, self._game = placement.compiled, placement.compiled.game
        game, self._local = self._game, placement.local
        self.certifier = (
            ConicCertifier(game) if isinstance(game, ConicGame) else Certifier(game, tol=tol)
        )
        self._parts = own_parts(self._compiled)
        self._rests = self._local.rest_places(self._compiled)
        self._size = len(self._local.agreement.declarations)
        # Every process has the agreed rows, and counts its share of their duality gap.
        self._shares = np.ones(game.n_constraints)
        self._shares[placement.agreed] = 1 / self._size
        self._newest: Point | None = None
        self._judged: Point | None = None
        self.verdicts: list[Verdict] = []

    def outgoing(self) -> tuple[Array, Array]:
        iteration, iterate, floats_sent, wishes = self._look()
        before, n = self._judged, self._parts.shape[1]
        if self._newest is not None:
            self._judged = self._newest
            self._judge(self._newest, before)
        x = self._game.project(np.zeros(self._game.n_variables))
        multipliers = np.zeros(self._game.n_constraints + 1)  # The last is for others' rows.
        x[:n], prices = iterate.x, iterate.multipliers[:, : len(self._ready.numbers)]
        if iterate.private:
            multipliers[iterate.private[0]] = iterate.private[1]
        self._newest = Point(
            iteration, iterate._replace(x=x[:0], multipliers=x[:0]), x, multipliers
        )

        last = self._judged or Point(0, iterate, x, x)
        errors, objection = last.errors or Errors.undefined(), STATUSES.index(last.objection)
        objection = objection and (objection + 1) * self._size - 1 - self._local.rank
        flags = STATUSES.index(self._stuck(last)), objection, *wishes
        sums = np.concatenate([errors.gaps, [errors.cost, floats_sent], self._parts @ x[:n]])
        return sums, np.concatenate([errors.peaks, flags, prices.max(axis=0), -prices.min(axis=0)])

    def incoming(self, sums: Array, peaks: Array, floats: int) -> None:
        if self._judged:
            certificate = Errors(peaks[:4], sums[:3], sums[3]).certificate
            stuck, objection, *wishes = peaks[4:9].astype(int).tolist()
            objection, from_last = divmod(objection, self._size)
            said = STATUSES[stuck], STATUSES[objection], self._size - 1 - from_last
            floats += int(sums[4])
            self.verdicts.append(
                Verdict(self._judged, certificate, *said, Wishes(*map(bool, wishes)), floats)
            )
        point, numbers, placement = self._newest, self._ready.numbers, self._ready.placement
        assert point is not None
        point.x[self._rests] = sums[5:] - self._parts @ point.x[: self._parts.shape[1]]
        point.x[self._rests] = self._game.project(point.x)[self._rests]
        high, negated_low = peaks[9:].reshape(2, -1)
        scales = np.pad(
            placement.scales, (0, len(numbers) - len(placement.scales)), constant_values=1
        )
        spread = 0 * point.multipliers
        point.multipliers[numbers] = scales * (high - negated_low) / 2
        spread[numbers] = np.abs(scales) * (high + negated_low)
        point.multipliers, point.spread = point.multipliers[:-1], spread[:-1]

    def threshold(self, point: Point) -> float:
        """The residual that counts as converged."""
        return max(self._tol, self._loosest * point.iterate.has_slowed)

    def _stuck(self, point: Point) -> Status | None:
        is_near = np.abs(point.x).max() <= _DIVERGED_GROWTH * self.certifier.natural_size
        is_sound = is_near and np.isfinite(point.multipliers).all()
        return point.iterate.stuck or (None if is_sound else Status.DIVERGED)

    def _judge(self, point: Point, before: Point | None) -> None:
        """A method that takes several sums to move shows the same point several times."""
        same = "x", "multipliers", "spread"
        if (
            before
            and self.threshold(before) == self.threshold(point)
            and all(np.array_equal(getattr(before, name), getattr(point, name)) for name in same)
        ):
            point.errors, point.objection, point.note = before.errors, before.objection, before.note
            return
        point.errors = self.certifier.errors(
            point.x, point.multipliers, 0.0, point.spread, self._shares
        )
        if not point.errors.peaks.max() <= self.threshold(point) or not self._tol:
            return
        own = point.errors.certificate
        if isinstance(self.certifier, Certifier) and (
            reply := better_reply(self.certifier, point.x, point.multipliers, own.residual)
        ):
            point.objection, point.note = Status.NOT_EQUILIBRIUM, reply.worded(self._game)
            return
        local = self._local
        status, point.note, _ = judged(
            self._compiled,
            local.players[:-1],
            point.x,
            point.multipliers,
            self._tol,
            local.shared_ids,
        )
        point.objection = None if status is Status.CONVERGED else status
