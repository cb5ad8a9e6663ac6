"""`iterates`: a run that its caller follows step by step, with no stopping test."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from solvers.arrays import Array, as_count
from solvers.certificate.residuals import Certificate
from solvers.games.base import BaseGame
from solvers.methods.base import Method
from solvers.network.exchange import Backend
from solvers.network.graph import Network
from solvers.network.links import Links
from solvers.players.players import Players
from solvers.run import setup
from solvers.run.observer import Observer
from solvers.run.start import start_of, starting_point
from solvers.run.states import copied
from solvers.status import Status


@dataclass(frozen=True, eq=False)
class Iteration:
    """A run after `iteration` steps. Nothing in it changes when the run goes on.

    `x` (n,) has the decisions, and `multipliers` (m,) the mean of the players' multipliers.
    `estimates` (N, n) is None if the method keeps none. `state` is a copy of what the method's
    `step` returned. The counts are those of a `Result`, since the start. `stuck` is set if the
    method says that more steps cannot help.
    """

    iteration: int
    x: Array
    multipliers: Array
    estimates: Array | None
    state: Any
    rounds: int
    floats_sent: int
    gradient_evaluations: int
    stuck: Status | None
    _certify: Callable[[], Certificate] = field(repr=False)

    @cached_property
    def certificate(self) -> Certificate:
        """Return the relative errors of this point.

        They cost several steps, so they wait until asked.
        """
        with np.errstate(all="ignore"):
            return self._certify()


def iterates(
    game: BaseGame,
    network: Network,
    method: Method[Any] | None = None,
    max_iterations: int | None = None,
    *,
    start: Any = None,
    start_multipliers: Any = None,
    links: Links | None = None,
    at: Iterable[int] | None = None,
    compiled: bool = False,
) -> Iterator[Iteration]:
    """Yield the run that `solve` makes with these arguments, from iteration 0 on.

    Nothing tests for convergence, so leave the loop when you have seen enough. It ends by itself
    at `max_iterations`, if the method is stuck, or after a point that is not finite. The game is
    not checked.

    Args:
        at: the iterations to yield, in rising order; all of them if left out.
    """
    world = Backend()
    with np.errstate(all="ignore"):
        method, links = setup.prepared(game, network, links or Links(), method, world, None)
        method = method if start_multipliers is None else method.for_warm_start()
        budget = setup.budget_of(max_iterations, method, links)
        everyone = starting_point(game, method, start, start_multipliers)
        exchange = world.connect(network, links)
        players = Players(game, exchange.ids)
        observer = Observer(game, players, world, everyone.estimates, None)
        first_state = method.init(players, exchange, start_of(players, everyone))
    meter = setup.meter_of(game, network, links)
    advance = setup.stepper_of(method, network, exchange, observer, budget + 1, compiled)

    def observed(iteration: int, state: Any) -> Iteration:
        state = copied(state)  # The next step may reuse its memory.
        iterate = method.read(players, state)
        answer = observer.assemble(iterate)
        counts = np.array([[iteration, exchange.rounds, exchange.floats_sent, np.nan, np.nan]])
        _, rounds, floats, *_ = observer.metered(counts, exchange, meter)[0]
        return Iteration(
            iteration=iteration,
            x=answer.x,
            multipliers=answer.multipliers,
            estimates=iterate.estimates,
            state=state,
            rounds=int(rounds),
            floats_sent=int(floats),
            gradient_evaluations=int(players.evaluations),
            stuck=answer.stuck,
            _certify=partial(observer.certified, answer),
        )

    # A generator of its own, so that bad arguments are refused by the call, before the first step.
    def run(state: Any) -> Iterator[Iteration]:
        done = 0
        iterations = range(budget + 1) if at is None else at
        for wanted in iterations:
            iteration = min(as_count("each of at", wanted, done), budget)
            with np.errstate(all="ignore"):
                if iteration > done:
                    state, _ = advance(state, done, iteration)
                now = observed(iteration, state)
            done = iteration
            is_last = done == budget or now.stuck or not np.isfinite(now.x).all()
            yield now
            if is_last:
                return

    return run(first_state)
