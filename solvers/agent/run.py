"""One run of a method on a process's block."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from solvers.agent.monitor import Monitor, Verdict, Wishes
from solvers.agent.result import NOT_DIAGNOSED, AgentResult
from solvers.agent.saving import OwnCheckpoint
from solvers.agent.setup import Processes, Ready
from solvers.arrays import digest
from solvers.centralized.diagnosis.feasibility import Feasibility
from solvers.certificate.residuals import DEFAULT_TOLERANCE, LOOSEST
from solvers.methods.base import Iterate, Method, Start
from solvers.methods.tree import TreeMethod, TreeState
from solvers.model.report import in_written_terms
from solvers.model.start import Answer, start_of_values
from solvers.network.graph import Network
from solvers.network.links import Links
from solvers.network.traffic import Meter
from solvers.players.players import Players
from solvers.result import History, Result
from solvers.run.checkpoint import Identity, Snapshot
from solvers.run.loop import interrupts
from solvers.run.observer import Log, Progress
from solvers.run.setup import budget_of
from solvers.run.verdict import certified_at
from solvers.status import Status
from solvers.steps import completed


class Options(NamedTuple):
    """Those of `Agent.solve`."""

    method: Method[Any] | None = None
    tol: float = DEFAULT_TOLERANCE
    max_iterations: int | None = None
    start: dict[Any, Any] | None = None
    check: bool = True
    callback: Callable[[Progress], bool | None] | None = None
    checkpoint: Any = None
    checkpoint_seconds: float = 60.0
    warm_start: bool = False


class Run:
    """Its result has the `x` and the multipliers of the process's own game."""

    def __init__(
        self,
        processes: Processes,
        ready: Ready,
        method: Method[Any],
        network: Network,
        options: Options,
        last: Answer | None,
    ) -> None:
        self._processes = processes
        self._ready = ready
        self._options = options
        self._network = network
        self._players, self._compiled = Players.of(ready.block), ready.placement.compiled
        self._exchange, self._method = processes.tree.exchange, method
        self._budget = budget_of(options.max_iterations, method, Links())
        self._is_stopped, self._last = False, last
        self._saver: OwnCheckpoint | None = None

    def _begin(self) -> None:
        players = self._players
        method = self._method
        options = self._options
        tree = self._processes.tree
        x = start_of_values(self._compiled, options.start or {}, self._ready.block.start)
        # A last zero serves the coupling rows that only other processes have.
        prices = np.zeros(players.n_constraints + (self._ready.numbers < 0).any())
        if self._last:
            x, numbers, placement = self._last.x, self._ready.numbers, self._ready.placement
            prices[: len(self._last.multipliers)] = self._last.multipliers
            prices[numbers[: len(placement.scales)]] /= placement.scales
        start = Start(*(np.broadcast_to(each, (players.count, len(each))) for each in (x, prices)))
        state: Any
        if isinstance(method, TreeMethod):
            state = TreeState(method.begin(players, tree, start), tree)
        else:
            state = method.init(players, self._exchange, start)
        if method.read(players, state).estimates is not None:
            self._processes.peers.refuse(
                ValueError(
                    f"method {method.name} does not apply: it estimates all decisions, and an "
                    "Agent's are private. Leave the method out, or use one for aggregative games."
                )
            )
        self._now = Snapshot(state, 0, Log(), Meter(1))
        if options.checkpoint is not None:
            path, seconds = Path(options.checkpoint), options.checkpoint_seconds
            self._saver = OwnCheckpoint(path, seconds, self._identity(x), self._processes)
            self._now = self._saver.resume(self._now, method, players, self._exchange)

    def _identity(self, start: Any) -> Identity:
        local = self._ready.placement.local
        public = [local.rank, local.agreement.names, local.agreement.shapes]
        hashes = (
            hashlib.sha256(json.dumps(each).encode()).hexdigest()
            for each in (self._method.settings(), public)
        )
        return {
            "set of processes": [next(hashes) + next(hashes)],
            "game": [self._compiled.game.fingerprint()],
            "network": [self._network.fingerprint()],
            "method": [self._method.name],
            "start": [digest([start])],
        }

    def result(self) -> Result:
        """Iterate until the processes agree to stop."""
        self._begin()
        method, players, exchange, now = self._method, self._players, self._exchange, self._now
        tree, tol, status = self._processes.tree, self._options.tol, None
        loosest = LOOSEST * (method.takes_cones and tol >= DEFAULT_TOLERANCE)
        with interrupts(has_checkpoint=self._saver is not None) as interrupted:

            def look() -> tuple[int, Iterate, int, Wishes]:
                is_due = bool(self._saver and self._saver.newest.is_due())
                wishes = Wishes(
                    self._is_stopped or bool(self._processes.error), bool(interrupted), is_due
                )
                iterate = method.read(players, now.state)
                return now.iteration, iterate, exchange.floats_sent, wishes

            tree.piggyback = monitor = Monitor(self._ready, tol, loosest, look)
            while not status:
                if not isinstance(method, TreeMethod) and not now.iteration % method.check_every:
                    completed(tree.total(np.zeros((players.count, 0))))
                now.state = method.step(players, exchange, now.state)
                now.iteration = now.iteration + 1
                exchange.take_sent()  # Packets are not counted: their size is private.
                while monitor.verdicts and not status:
                    status = self._decided(verdict := monitor.verdicts.pop(0), monitor)
        tree.piggyback = None
        return self._ended(status, verdict)

    def _decided(self, verdict: Verdict, monitor: Monitor) -> Status | None:
        point, residual, options = verdict.point, verdict.certificate.residual, self._options
        status = None
        if verdict.wishes.interrupt:
            status = Status.INTERRUPTED
        elif options.tol and residual <= monitor.threshold(point):
            status = verdict.objection or Status.CONVERGED
        elif verdict.stuck and (options.tol or verdict.stuck is not Status.STALLED):
            status = verdict.stuck
        elif point.iteration + self._method.check_every > self._budget:
            status = Status.MAX_ITERATIONS
        elif verdict.wishes.stop:
            status = Status.STOPPED
        row = point.iteration, self._exchange.rounds, verdict.floats_sent, residual, np.nan, np.nan
        self._now.log.chunks.append(np.array([row]))
        if options.callback is not None:
            self._is_stopped |= bool(options.callback(Progress(*row[:2], residual, np.nan)))
        if self._saver and (verdict.wishes.save or status) and np.isfinite(residual):
            self._saver.save(self._now, self._exchange)
        return status

    def _ended(self, status: Status, verdict: Verdict) -> Result:
        point, processes, game = verdict.point, self._processes, self._compiled.game
        note, tolerance, names = point.note, None, self._ready.placement.local.agreement
        floats_before = processes.tree.floats
        if self._saver:
            self._saver.close(may_fail=status is not Status.STOPPED)
        if status is Status.CONVERGED:
            tolerance, said = certified_at(verdict.certificate.residual, self._options.tol)
            note = f"{said} {note}".strip()
        elif status is verdict.objection:
            note = (
                note
                if point.objection
                else f"The message of {names.who(verdict.objector)} says why."
            )
        elif status in (Status.INTERRUPTED, Status.STOPPED):
            note = ""
        else:
            with processes.own_work(), in_written_terms(self._compiled):
                Feasibility(game, self._options.check, game.default_start()).require(point.x)
            processes.combined()
            note = "" if status is Status.UNBOUNDED else NOT_DIAGNOSED
            if failure := point.iterate.failure:
                note = f"Clarabel {failure[1]} the problem of {names.names[failure[0]]}."
        floats_sent = verdict.floats_sent + processes.tree.floats - floats_before
        log = self._now.log.table()
        log[-1, 1:3] = self._exchange.rounds, floats_sent
        iterations, rounds, floats = log[:, :3].T.astype(np.int64)
        return AgentResult(
            x=point.x,
            multipliers=point.multipliers,
            local_multipliers=np.broadcast_to(
                point.multipliers, (self._players.count, game.n_constraints)
            ),
            estimates=None,
            status=status,
            certificate=verdict.certificate,
            iterations=point.iteration,
            rounds=self._exchange.rounds,
            floats_sent=floats_sent,
            history=History(iterations, rounds, floats, log[:, 3], log[:, 4]),
            method=self._method.name,
            settings=self._method.settings(),
            note=note,
            gradient_evaluations=self._players.evaluations,
            resumed_at=self._now.resumed_at,
            tolerance=tolerance,
        )
