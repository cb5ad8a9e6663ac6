"""Adds the certificate to the sums that a method makes anyway.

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
from solvers.agent.messages import packed, unpacked
from solvers.agent.setup import Ready
from solvers.arrays import Array
from solvers.centralized.replies.search import better_reply
from solvers.certificate.conic import ConicCertifier
from solvers.certificate.residuals import Certificate, Certifier, Errors
from solvers.games.conic import ConicGame
from solvers.methods.base import Iterate
from solvers.model.verdict import judged
from solvers.run.loop import Requests
from solvers.run.verdict import DIVERGED_GROWTH, accepted_residual
from solvers.status import Status

# A status travels as its place here, and the largest wins.
_STATUSES: tuple[Status | None, ...] = (
    None,
    Status.STALLED,
    Status.NAN_GRADIENT,
    Status.LOCAL_FAILURE,
    Status.UNBOUNDED,
    Status.DIVERGED,
    Status.NOT_EQUILIBRIUM,
    Status.UNCONFIRMED,
)


class Glance(NamedTuple):
    """The run on this process, at the moment when a sum begins."""

    iteration: int
    iterate: Iterate
    floats_sent: int
    requests: Requests


@dataclass
class Candidate:
    """One iterate, as this process's game has it. The rest is filled in as the sums return.

    The first sum gives the others' parts of `x` (n,), and the shared `multipliers` (m,) with their
    `spread` (m,) over the players. The own `errors` and any `objection` follow from those.
    `iterate` keeps only what the method said of itself.
    """

    iteration: int
    iterate: Iterate
    x: Array
    multipliers: Array
    spread: Array
    errors: Errors | None = None
    objection: Status | None = None
    note: str = ""

    def is_same_point(self, other: Candidate) -> bool:
        """Return whether judging it would give what judging the other gave."""
        return (
            self.iterate.has_slowed == other.iterate.has_slowed
            and np.array_equal(self.x, other.x)
            and np.array_equal(self.multipliers, other.multipliers)
            and np.array_equal(self.spread, other.spread)
        )


class Assessment(NamedTuple):
    """What all processes know of a candidate. `objector` is the first with the `objection`."""

    candidate: Candidate
    certificate: Certificate
    stuck: Status | None
    objection: Status | None
    objector: int
    requests: Requests
    floats_sent: int


class _Summands(NamedTuple):
    """The numbers that a sum adds up. `totals` is of the newest candidate."""

    gaps: Array
    cost: float
    floats_sent: int
    totals: Array


class _Largest(NamedTuple):
    """The numbers of which a sum keeps the largest. The prices are of the newest candidate."""

    errors: Array
    stuck: int
    objection: int
    stop: int
    save: bool
    highest_prices: Array
    negated_lowest_prices: Array


class Monitor:
    """The `Piggyback` of a run. `assessments` fills up as sums return, for the referee to take.

    `may_loosen` says that the method's accuracy is that of a conic solver.
    """

    def __init__(
        self, ready: Ready, tol: float, may_loosen: bool, glance: Callable[[], Glance]
    ) -> None:
        self._ready = ready
        self._tol = tol
        self._may_loosen = may_loosen
        self._glance = glance
        self._local = ready.placement.local
        self._compiled = ready.placement.compiled
        self._game = game = self._compiled.game
        self.certifier = (
            ConicCertifier(game) if isinstance(game, ConicGame) else Certifier(game, tol=tol)
        )
        self._parts = own_parts(self._compiled)
        self._rests = self._local.rest_places(self._compiled)
        self._n_own = self._parts.shape[1]
        self._size = len(self._local.agreement.declarations)
        # Every process has the agreed rows, and counts its share of their duality gap.
        self._shares = np.ones(game.n_constraints)
        self._shares[ready.placement.agreed] = 1 / self._size
        self._newest: Candidate | None = None
        self._judged: Candidate | None = None
        self.assessments: list[Assessment] = []

    def threshold(self, candidate: Candidate) -> float:
        """Return the residual that counts as converged."""
        return accepted_residual(self._tol, self._may_loosen and candidate.iterate.has_slowed)

    def outgoing(self) -> tuple[Array, Array]:
        now = self._glance()
        if self._newest is not None:
            self._judge(self._newest)
        self._newest = self._own_candidate(now)

        last = self._judged
        errors = last.errors if last and last.errors else Errors.undefined()
        prices = now.iterate.multipliers[:, : len(self._ready.numbers)]
        self._added = _Summands(
            gaps=errors.gaps,
            cost=float(errors.cost),
            floats_sent=now.floats_sent,
            totals=self._own_totals(self._newest),
        )
        self._largest = _Largest(
            errors=errors.peaks,
            stuck=_STATUSES.index(self._stuck(last) if last else None),
            objection=self._ranked(last.objection if last else None),
            stop=now.requests.stop,
            save=now.requests.save,
            highest_prices=prices.max(axis=0),
            negated_lowest_prices=-prices.min(axis=0),
        )
        return packed(self._added), packed(self._largest)

    def incoming(self, sums: Array, peaks: Array, floats: int) -> None:
        added = unpacked(sums, self._added)
        largest = unpacked(peaks, self._largest)
        if self._judged is not None:
            objection, from_last = divmod(largest.objection, self._size)
            assessment = Assessment(
                candidate=self._judged,
                certificate=Errors(largest.errors, added.gaps, added.cost).certificate,
                stuck=_STATUSES[largest.stuck],
                objection=_STATUSES[objection],
                objector=self._size - 1 - from_last,
                requests=Requests(largest.stop, largest.save),
                floats_sent=added.floats_sent + floats,
            )
            self.assessments.append(assessment)
        assert self._newest is not None
        self._fill_in_totals(self._newest, added.totals)
        self._fill_in_prices(self._newest, largest.highest_prices, -largest.negated_lowest_prices)

    def _own_candidate(self, now: Glance) -> Candidate:
        """Return a candidate with what this process knows alone."""
        game = self._game
        x = game.project(np.zeros(game.n_variables))
        x[: self._n_own] = now.iterate.x
        multipliers = np.zeros(game.n_constraints)
        if now.iterate.private:
            index, values = now.iterate.private
            is_ours = index >= 0
            multipliers[index[is_ours]] = values[is_ours]
        said = now.iterate._replace(x=x[:0], multipliers=x[:0])
        return Candidate(now.iteration, said, x, multipliers, np.zeros(game.n_constraints))

    def _own_totals(self, candidate: Candidate) -> Array:
        return np.asarray(self._parts @ candidate.x[: self._n_own])

    def _fill_in_totals(self, candidate: Candidate, totals: Array) -> None:
        """Set the stand-in's variables to the others' parts, within the signs that were agreed."""
        candidate.x[self._rests] = totals - self._own_totals(candidate)
        candidate.x[self._rests] = self._game.project(candidate.x)[self._rests]

    def _fill_in_prices(self, candidate: Candidate, highest: Array, lowest: Array) -> None:
        """Set each coupling row's multiplier to the middle of all players' prices for it."""
        numbers = self._ready.numbers
        agreed = self._ready.placement.scales
        scales = np.pad(agreed, (0, len(numbers) - len(agreed)), constant_values=1)
        is_ours = numbers >= 0
        candidate.multipliers[numbers[is_ours]] = (scales * (highest + lowest) / 2)[is_ours]
        candidate.spread[numbers[is_ours]] = (np.abs(scales) * (highest - lowest))[is_ours]

    def _ranked(self, objection: Status | None) -> int:
        """Return a number that is larger for a graver objection, and then for a lower rank."""
        return _STATUSES.index(objection) * self._size + self._size - 1 - self._local.rank

    def _stuck(self, candidate: Candidate) -> Status | None:
        if candidate.iterate.stuck:
            return candidate.iterate.stuck
        is_near = np.abs(candidate.x).max() <= DIVERGED_GROWTH * self.certifier.natural_size
        is_sound = is_near and np.isfinite(candidate.multipliers).all()
        return None if is_sound else Status.DIVERGED

    def _judge(self, candidate: Candidate) -> None:
        """Find a candidate's own errors. If they are small enough, try to refute it."""
        before = self._judged
        self._judged = candidate
        # A method that takes several sums to move shows the same point several times.
        if before is not None and candidate.is_same_point(before):
            candidate.errors = before.errors
            candidate.objection = before.objection
            candidate.note = before.note
            return
        candidate.errors = errors = self.certifier.errors(
            candidate.x, candidate.multipliers, 0.0, candidate.spread, self._shares
        )
        if self._tol and errors.peaks.max() <= self.threshold(candidate):
            candidate.objection, candidate.note = self._objection(candidate, errors)

    def _objection(self, candidate: Candidate, errors: Errors) -> tuple[Status | None, str]:
        """Look for a better reply, and make the final test. Return what they find, and a note."""
        point = candidate.x, candidate.multipliers
        if isinstance(self.certifier, Certifier):
            reply = better_reply(self.certifier, *point, errors.certificate.residual)
            if reply:
                return Status.NOT_EQUILIBRIUM, reply.worded(self._game)
        local = self._local
        status, note, _ = judged(
            self._compiled, local.own_players, *point, self._tol, local.shared_ids
        )
        return None if status is Status.CONVERGED else status, note
