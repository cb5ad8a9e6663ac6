"""The referee of an `Agent`'s run. It rules on what the monitor's sums have brought."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from solvers.agent.monitor import Assessment, Glance, Monitor
from solvers.agent.processes import Processes
from solvers.agent.result import NOT_DIAGNOSED, AgentResult
from solvers.agent.saving import OwnCheckpoint
from solvers.agent.setup import Ready
from solvers.arrays import Array
from solvers.centralized.diagnosis.feasibility import Feasibility
from solvers.methods.base import Method
from solvers.methods.tree import TreeMethod
from solvers.model.report import in_written_terms
from solvers.network.links import Links
from solvers.players.players import Players
from solvers.result import History, Result
from solvers.run.loop import STOPS, Requests, Ruling
from solvers.run.observer import Progress
from solvers.run.options import Options
from solvers.run.setup import budget_of
from solvers.run.snapshot import PrimalDualPoint, Snapshot
from solvers.run.verdict import Conclusion, certified_at, ends_run
from solvers.status import Status
from solvers.steps import completed


class MonitoringReferee:
    """Its result has the `x` and the multipliers of the process's own game."""

    def __init__(
        self,
        processes: Processes,
        ready: Ready,
        method: Method[Any],
        players: Players,
        options: Options,
        saver: OwnCheckpoint | None,
    ) -> None:
        self._processes = processes
        self._exchange = processes.tree.exchange
        self._placement = ready.placement
        self._method = method
        self._players = players
        self._options = options
        self._saver = saver
        self._budget = budget_of(options.max_iterations, method, Links())
        self._monitor = Monitor(ready, options.tol, method.takes_cones, self._glance)

    @contextmanager
    def watching(self, now: Snapshot, own: Callable[[], Requests]) -> Iterator[None]:
        self._now = now
        self._own_requests = own
        self._processes.tree.piggyback = self._monitor
        yield
        self._processes.tree.piggyback = None

    def _glance(self) -> Glance:
        requests = self._own_requests()
        if self._processes.error and not requests.stop:  # The run ends, and then it is raised.
            requests = requests._replace(stop=STOPS.index(Status.STOPPED))
        iterate = self._method.read(self._players, self._now.state)
        return Glance(self._now.iteration, iterate, self._exchange.floats_sent, requests)

    def rulings(self, recorded: Array) -> Iterator[Ruling]:
        method = self._method
        if not isinstance(method, TreeMethod) and self._now.iteration % method.check_every == 0:
            # Such a method makes no sums, so the monitor gets one of its own.
            completed(self._processes.tree.total(np.zeros((self._players.count, 0))))
        self._exchange.take_sent()  # Packets are not counted: their size is private.
        while self._monitor.assessments:
            self._latest = latest = self._monitor.assessments.pop(0)
            candidate = latest.candidate
            residual = latest.certificate.residual
            progress = Progress(candidate.iteration, self._exchange.rounds, residual, np.nan)
            row = progress.iteration, progress.rounds, latest.floats_sent, residual, np.nan, np.nan
            self._now.log.chunks.append(np.array([row]))
            point = PrimalDualPoint(candidate.x, candidate.multipliers)
            yield Ruling(progress, point, self._status(latest))

    def _status(self, latest: Assessment) -> Status | None:
        tol = self._options.tol
        if tol and latest.certificate.residual <= self._monitor.threshold(latest.candidate):
            return latest.objection or Status.CONVERGED
        if ends_run(latest.stuck, tol):
            return latest.stuck
        if latest.candidate.iteration + self._method.check_every > self._budget:
            return Status.MAX_ITERATIONS
        return None

    def requests(self) -> Requests:
        return self._latest.requests

    def next_look(self) -> int:
        return self._now.iteration + 1  # A sum may return at any step.

    def result(self, status: Status) -> Result:
        latest = self._latest
        candidate = latest.candidate
        floats_before = self._processes.tree.floats
        if self._saver:
            self._saver.close(may_fail=status is not Status.STOPPED)
        conclusion = self._conclusion(status)
        floats_sent = latest.floats_sent + self._processes.tree.floats - floats_before
        log = self._now.log.table()
        log[-1, 1:3] = self._exchange.rounds, floats_sent
        iterations, rounds, floats = log[:, :3].T.astype(np.int64)
        shape = self._players.count, len(candidate.multipliers)
        return AgentResult(
            x=candidate.x,
            multipliers=candidate.multipliers,
            local_multipliers=np.broadcast_to(candidate.multipliers, shape),
            estimates=None,
            status=conclusion.status,
            certificate=latest.certificate,
            iterations=candidate.iteration,
            rounds=self._exchange.rounds,
            floats_sent=floats_sent,
            history=History(iterations, rounds, floats, residual=log[:, 3], distance=log[:, 4]),
            method=self._method.name,
            settings=self._method.settings(),
            note=conclusion.note,
            gradient_evaluations=self._players.evaluations,
            resumed_at=self._now.resumed_at,
            tolerance=conclusion.tolerance,
        )

    def _conclusion(self, status: Status) -> Conclusion:
        """Say what qualifies the end of a run, as far as this process can know."""
        latest = self._latest
        candidate = latest.candidate
        agreement = self._placement.local.agreement
        if status is Status.CONVERGED:
            tolerance, said = certified_at(latest.certificate.residual, self._options.tol)
            return Conclusion(status, f"{said} {candidate.note}".strip(), tolerance)
        if status is latest.objection and candidate.objection:
            return Conclusion(status, candidate.note)
        if status is latest.objection:
            return Conclusion(status, f"The message of {agreement.who(latest.objector)} says why.")
        if status in STOPS:
            return Conclusion(status)
        self._require_feasible(candidate.x)
        if candidate.iterate.failure:
            player, what = candidate.iterate.failure
            return Conclusion(status, f"Clarabel {what} the problem of {agreement.names[player]}.")
        return Conclusion(status, "" if status is Status.UNBOUNDED else NOT_DIAGNOSED)

    def _require_feasible(self, x: Array) -> None:
        """Raise on all processes if the run has failed because one's own constraints contradict."""
        compiled = self._placement.compiled
        game = compiled.game
        with self._processes.own_work(), in_written_terms(compiled):
            Feasibility(game, self._options.check, game.default_start()).require(x)
        self._processes.require_no_error()
