"""What the observer may say of a run, beyond its residual. None of it feeds an update."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.centralized.diagnosis.causes import likely_cause
from solvers.centralized.diagnosis.feasibility import Feasibility
from solvers.centralized.diagnosis.monotonicity import caveat, is_monotone_near
from solvers.centralized.replies.search import better_reply
from solvers.certificate.residuals import DEFAULT_TOLERANCE, LOOSEST, NOISE, Certifier
from solvers.run.observer import Check, Log, Observer
from solvers.status import Status

# The default methods need fewer stopping checks than this on most games that have an answer.
_SLOW_CHECKS = 200
DIVERGED_GROWTH = 1e20
_UNEXPLAINED = (Status.STALLED, Status.MAX_ITERATIONS, Status.DIVERGED)
# A run may recover from fewer infinite gradients than this.
_MISHAPS = 3
_WEIGHTS = (
    "The graph's weights are not doubly stochastic. A method that averages over them, as "
    "Algorithm 1 does, can then settle on a wrong point, and more iterations do not help. Give "
    "doubly stochastic weights or an undirected graph, or leave the method out."
)


class Conclusion(NamedTuple):
    """How a run ends, and what qualifies that."""

    status: Status
    note: str = ""
    tolerance: float | None = None


class Rules(NamedTuple):
    """`may_give_up` lets a run end early, if it stands still for a cause that can be named.

    With `may_loosen`, a run that has slowed converges at a looser tolerance.
    `adapts` is the method's. `lacks_weights` says that it needs doubly stochastic ones in vain.
    """

    tol: float
    max_iterations: int
    check: bool
    usual_check_every: int
    may_give_up: bool
    may_loosen: bool = False
    adapts: bool = False
    lacks_weights: bool = False


class Judge:
    """Decides at each check whether a run ends, and then tries to refute or explain that."""

    def __init__(self, observer: Observer, feasibility: Feasibility, rules: Rules) -> None:
        self.observer = observer
        self._game = observer.game
        self._feasibility = feasibility
        self._rules = rules
        self._start: Array | None = None
        self._last_iteration = 0

    def status(self, check: Check, iteration: int, log: Log) -> Status | None:
        """Say why the run should stop at this check, if it should."""
        rules = self._rules
        accepted = accepted_residual(rules.tol, rules.may_loosen and check.has_slowed)
        if accepted and check.certificate.residual <= accepted and not self._is_noisy(check):
            return Status.CONVERGED
        if ends_run(check.stuck, rules.tol):
            return check.stuck
        breakdown = self._breakdown(check)
        if breakdown is not None:
            return breakdown
        if iteration >= rules.max_iterations:
            return Status.MAX_ITERATIONS
        return Status.STALLED if self._is_hopeless(check, iteration, log) else None

    def _breakdown(self, check: Check) -> Status | None:
        """Say whether the iterate has left the finite numbers, or the domain of the costs."""
        size = float(np.abs(check.x).max())
        if not np.isfinite(size) or not np.isfinite(check.multipliers).all():
            has_cause = self.observer.saw_undefined_gradient()
            return Status.NAN_GRADIENT if has_cause else Status.DIVERGED
        if self._keeps_meeting_poles(check):
            return Status.NAN_GRADIENT
        return Status.DIVERGED if size > DIVERGED_GROWTH * self.observer.natural_size else None

    def _is_hopeless(self, check: Check, iteration: int, log: Log) -> bool:
        """Each time a slow run's iterations have doubled, ask the game whether it is at fault."""
        rules = self._rules
        slow = _SLOW_CHECKS * rules.usual_check_every
        has_doubled = (iteration // slow).bit_length() > (self._last_iteration // slow).bit_length()
        self._last_iteration = iteration
        if not has_doubled:
            return False
        with self.observer.backend.together():
            self._feasibility.require(check.x)
        may_give_up = rules.may_give_up and rules.tol > 0
        return may_give_up and _stands_still(log.table()) and bool(self._cause(check))

    def conclusion(self, status: Status, check: Check) -> Conclusion:
        """Give the final word on a run. Raise `InfeasibleError` if that is why it failed."""
        if status is Status.CONVERGED:
            tested = self._tested(check)
            if tested.status is not Status.CONVERGED:
                return tested
            reached, said = certified_at(check.certificate.residual, self._rules.tol)
            return Conclusion(status, f"{said} {tested.note}".strip(), reached)
        if status in (Status.INTERRUPTED, Status.TIME_LIMIT):
            return Conclusion(status)
        with self.observer.backend.together():
            self._feasibility.require(check.x)
        if check.failure:
            player, what = check.failure
            return Conclusion(
                status, f"Clarabel {what} the problem of {self._game.player_name(player)}."
            )
        if status is Status.NAN_GRADIENT:
            return Conclusion(status, self._whose_gradient())
        if status in _UNEXPLAINED and self._rules.lacks_weights:
            return Conclusion(status, _WEIGHTS)
        if status not in _UNEXPLAINED or not self._rules.tol or self._game.constraints.cones:
            return Conclusion(status)
        if self._is_noisy(check):
            return Conclusion(status, NOISE)
        cause = self._cause(check)
        if cause:
            return Conclusion(status, cause)
        is_suspect = status is not Status.DIVERGED and self._is_not_monotone(check.x)
        return Conclusion(Status.NOT_MONOTONE if is_suspect else status)

    def _keeps_meeting_poles(self, check: Check) -> bool:
        """Return whether the iterate has no finite gradient, and that is no single mishap.

        An infinite step is clipped to a bound, so the iterate itself stays finite. A method that
        adapts may rest at such a start for some checks while it looks for a better one.
        """
        self._start = check.x if self._start is None else self._start
        if self._game.is_affine or np.isfinite(check.certificate.residual):
            return False
        if self._rules.adapts and np.array_equal(check.x, self._start):
            return False
        observer = self.observer
        times = max(observer.backend.share(observer.players.times_undefined))
        is_on_pole = not self._game.is_defined_at(self._game.project(check.x))
        return times >= _MISHAPS and is_on_pole and observer.saw_undefined_gradient()

    def _whose_gradient(self) -> str:
        observer = self.observer
        players = observer.backend.share(observer.players.undefined_for)
        known = [player for player in players if player is not None]
        return f"It was the gradient of {self._game.player_name(min(known))}." if known else ""

    def _tested(self, check: Check) -> Conclusion:
        """Search for a better reply.

        A KKT point is an equilibrium unless some player has a better reply.
        """
        game = self._game
        observer = self.observer
        if not isinstance(observer.certifier, Certifier):  # A conic game has no search.
            return Conclusion(Status.CONVERGED)
        note = caveat(game, game.project(check.x))
        if (
            game.is_affine and self._rules.check
        ):  # It is monotone, so each player's problem is convex.
            return Conclusion(Status.CONVERGED, note)
        with observer.backend.together():
            mine = better_reply(
                observer.certifier, check.x, check.multipliers, check.certificate.residual
            )
        replies = list(filter(None, observer.backend.share(mine)))
        if not replies:
            return Conclusion(Status.CONVERGED, note)
        reply = min(replies, key=lambda reply: reply.player)
        # A concave cost with no floor is most likely a wrong sign.
        is_sign = reply.is_unbounded and self._is_not_monotone(check.x)
        return Conclusion(
            Status.NOT_MONOTONE if is_sign else Status.NOT_EQUILIBRIUM,
            f"{reply.worded(game)} {note}".rstrip(),
        )

    def _is_noisy(self, check: Check) -> bool:
        with self.observer.backend.together():
            return bool(np.isfinite(check.x).all()) and self.observer.notices_noise(check.x)

    def _is_not_monotone(self, x: Array) -> bool:
        """Return whether the game is found not to be monotone at `x`.

        A game of functions can be tested only point by point.
        """
        return (
            self._rules.check and not self._game.is_affine and not is_monotone_near(self._game, x)
        )

    def _cause(self, check: Check) -> str:
        observer = self.observer
        if not isinstance(observer.certifier, Certifier):
            return ""
        with observer.backend.together():
            whole = observer.certifier if observer.backend.size == 1 else Certifier(self._game)
            return likely_cause(whole, check.x, check.multipliers)


def accepted_residual(tol: float, is_limited: bool) -> float:
    """Return the residual that counts as converged. `is_limited` by a conic solver, it is larger.

    Whoever asks for more than the default tolerance gets no less.
    """
    return max(tol, LOOSEST) if is_limited and tol >= DEFAULT_TOLERANCE else tol


def ends_run(stuck: Status | None, tol: float) -> bool:
    """Return whether a method's report ends its run. With no tolerance, a stalled run goes on."""
    return stuck is not None and (tol > 0 or stuck is not Status.STALLED)


def certified_at(residual: float, tol: float) -> tuple[float, str]:
    """Return the tolerance that a converged run met, and a sentence if that is not `tol`."""
    if residual <= tol:
        return float(tol), ""
    reached = float(10.0 ** math.ceil(math.log10(residual)))
    return reached, f"The tolerance that was certified is {reached:g}: {tol:g} was out of reach."


def _stands_still(log: Array) -> bool:
    """Return whether the second half of the run has failed to halve the residual of the first."""
    iterations = log[:, 0]
    residuals = log[:, 3]
    is_late = iterations > iterations.max(initial=0) / 2
    early, late = (np.nanmin(residuals[part], initial=np.inf) for part in (~is_late, is_late))
    return bool(np.isfinite(late) and late > early / 2)
