"""The runs of one process of an `Agent`."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from solvers.agent.announcement import Announced
from solvers.agent.curved import with_curved_prices
from solvers.agent.games import LocalGames
from solvers.agent.processes import Processes
from solvers.agent.referee import MonitoringReferee
from solvers.agent.saving import OwnCheckpoint
from solvers.agent.setup import Ready, Setup
from solvers.arrays import Array, digest
from solvers.compiler.compiled import Compiled
from solvers.methods.base import Method, Start
from solvers.methods.newton.method import AggregativeNewton
from solvers.methods.splitting.method import ConicSplitting
from solvers.methods.tree import TreeMethod, TreeState
from solvers.model.centre import centre_of
from solvers.model.options import ModelOptions
from solvers.model.plan import Attempt, Facts
from solvers.model.resuming import source_of
from solvers.model.route import Solved
from solvers.model.start import Answer, start_of_values
from solvers.model.verdict import judged
from solvers.network.traffic import Meter
from solvers.players.players import Players
from solvers.result import Result
from solvers.run import loop
from solvers.run.display import Display
from solvers.run.identity import GAME, START, Aspect, hash_of, hash_of_settings
from solvers.run.observer import Log
from solvers.run.snapshot import PrimalDualPoint, Snapshot
from solvers.run.stepping import plain_stepper
from solvers.status import Status
from solvers.written.checks.final.verdict import OUT_OF_PROPORTION


class AgentHost:
    """The `Host` of an `Agent`. `variables` are those of its own players.

    `games` is None if its model could not be made, which `facts` then raises on every process.
    """

    def __init__(
        self,
        processes: Processes,
        announced: Announced,
        games: LocalGames | None,
        variables: list[Any],
        last: Answer | None = None,
    ) -> None:
        self.network = announced.network
        self.variables = variables
        self.setup = Setup(processes, games, announced.agreement.n_entries, last)
        self._processes = processes
        self._announced = announced
        self._games = games
        self._last = last

    @property
    def games(self) -> LocalGames:
        """Return the games of the process's own model."""
        assert self._games is not None
        return self._games

    def facts(self, options: ModelOptions) -> Facts:
        return self.setup.facts(options, self.network)

    def compiled(self, attempt: Attempt) -> Compiled | None:
        ready = self.setup.ready(attempt)
        return None if ready is None else ready.placement.compiled

    def run(self, compiled: Compiled, attempt: Attempt, options: ModelOptions) -> Result:
        deadline = loop.deadline_in(options.time_limit)
        processes = self._processes
        ready = self.setup.ready(attempt)
        assert ready is not None
        method = self._method(compiled, attempt)
        players = Players.of(ready.block)
        state_at = partial(self._state_at, ready, method, players)
        start = self._start(ready, attempt, options)
        now = Snapshot(state_at(start), 0, Log(), Meter(1))
        saver = self._checkpoint(compiled, method, start.x, options)
        if saver is not None:
            now = saver.resume(now, method, players, state_at)

        advance = plain_stepper(method, players, processes.tree.exchange)
        referee = MonitoringReferee(processes, ready, method, players, options, saver)
        display = Display(self._heading(method)) if options.verbose else None
        controls = loop.Controls(options.callback, saver, display, deadline)
        result = loop.run(now, advance, referee, controls)
        processes.restart_counts()
        if not result.converged:
            return result
        compiled.write(result.x, result.multipliers)  # The monitor may have tested a later point.
        if not self._announced.agreement.curved:
            return result
        return with_curved_prices(processes, self.games.local, result, options.tol)

    def centred(self, failed: Solved, options: ModelOptions) -> AgentHost | None:
        """Return the host of the model centred on the failed run's point, or None.

        It takes two sums, or one if centring would not help.
        """
        result, compiled = failed
        local = self.games.local
        point = result.x, result.multipliers
        is_finite = bool(np.isfinite(np.concatenate(point)).all())
        x, multipliers = point if is_finite else map(np.zeros_like, point)
        own = judged(compiled, local.own_players, x, multipliers, options.tol, local.shared_ids)
        cost = own.finding.least_cost
        is_lost, is_badly_scaled, largest_cost, negated_least_cost = self._processes.largest(
            not is_finite, own.finding.is_badly_scaled, cost, -cost
        )
        least_cost = -negated_least_cost
        may_help = is_badly_scaled or largest_cost > OUT_OF_PROPORTION * least_cost
        if is_lost or not (may_help or result.status is Status.UNCONFIRMED):
            return None
        centre = centre_of(own.finding, local.ownership, least_cost)
        centre = local.with_stand_in(centre, compiled, x, self._processes.added)
        games = self.games.centred(centre)
        return AgentHost(self._processes, self._announced, games, self.variables)

    def _method(self, compiled: Compiled, attempt: Attempt) -> Method[Any]:
        """Return the attempt's method, prepared on this process's own game."""
        method = attempt.method
        if method is None:
            method = ConicSplitting() if compiled.is_conic else AggregativeNewton()
        else:
            with self._processes.own_work():
                method.require_applies(compiled.game)
            self._processes.require_no_error()
        if attempt.is_warm:
            method = method.for_warm_start()
        return method.prepare(compiled.game, self.network)

    def _start(self, ready: Ready, attempt: Attempt, options: ModelOptions) -> PrimalDualPoint:
        if attempt.is_warm and self._last is not None:
            return PrimalDualPoint(self._last.x, self._last.multipliers)
        compiled = ready.placement.compiled
        x = start_of_values(compiled, options.start or {}, ready.block.start)
        return PrimalDualPoint(x, np.zeros(compiled.game.n_constraints))

    def _state_at(
        self, ready: Ready, method: Method[Any], players: Players, point: PrimalDualPoint
    ) -> Any:
        """Return the method's first state, at a point of the process's own game."""
        # A last zero serves the coupling rows that only other processes have.
        prices = np.zeros(players.n_constraints + (ready.numbers < 0).any())
        prices[: len(point.multipliers)] = point.multipliers
        prices[ready.placement.agreed] /= ready.placement.scales
        rows = (np.broadcast_to(each, (players.count, len(each))) for each in (point.x, prices))
        start = Start(*rows)
        tree = self._processes.tree
        state: Any
        if isinstance(method, TreeMethod):
            state = TreeState(method.begin(players, tree, start), tree)
        else:
            state = method.init(players, tree.exchange, start)
        if method.read(players, state).estimates is not None:
            self._processes.peers.refuse(
                ValueError(
                    f"method {method.name} does not apply: it estimates all decisions, and an "
                    "Agent's are private. Leave the method out, or use one for aggregative games."
                )
            )
        return state

    def _checkpoint(
        self, compiled: Compiled, method: Method[Any], start: Array, options: ModelOptions
    ) -> OwnCheckpoint | None:
        source = source_of(self.games, compiled, options)
        path = options.checkpoint_path
        if source is None or path is None:
            return None
        agreement = self._announced.agreement
        public = hash_of([self._processes.peers.rank, agreement.names, agreement.shapes])
        as_run = f"{hash_of_settings(method)}{public}"
        as_given = f"{hash_of_settings(options.method)}{public}"
        identity = {
            "set of processes": Aspect([as_run], (as_given,)),
            GAME: source.aspect_of(compiled.game),
            "network": Aspect([self.network.fingerprint()]),
            "method": Aspect([method.name]),
            START: Aspect([digest([start])], (source.start,)),
        }
        return OwnCheckpoint(path, options.checkpoint_seconds, identity, source, self._processes)

    def _heading(self, method: Method[Any]) -> str:
        size = self._processes.peers.size
        processes = "one process" if size == 1 else f"{size} processes"
        return f"{method.name} on {processes}, over {self.network}"
