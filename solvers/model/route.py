"""The route of every model's solve: the plan's attempts, and more of them after centring."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Protocol, Self

from solvers.compiler.compiled import Compiled
from solvers.model.joining import FAILURES, after_centring, after_other_form, after_warm_start
from solvers.model.options import ModelOptions
from solvers.model.plan import Attempt, Facts, plan
from solvers.model.start import Answer
from solvers.network.graph import Network
from solvers.result import Result
from solvers.status import Status

# How often a model is centred at the point that was reached, and solved again.
MOST_CENTRINGS = 3


class Solved(NamedTuple):
    """A `result`, whose `x` and multipliers are those of this `compiled` game."""

    result: Result
    compiled: Compiled


class Host(Protocol):
    """What holds the players and runs them: a whole model, or one process of an `Agent`.

    On the processes of an `Agent`, every call gives the same facts, the same status and the same
    choice between None and a value, so all take the same route.
    """

    network: Network
    variables: list[Any]

    def facts(self, options: ModelOptions) -> Facts:
        """Compile the model's own game, and return what the plan depends on."""

    def compiled(self, attempt: Attempt) -> Compiled | None:
        """Return the game for an attempt, or None if that is to be passed over."""

    def run(self, compiled: Compiled, attempt: Attempt, options: ModelOptions) -> Result:
        """Make one run. It has converged only if its answer has passed the final test."""

    def centred(self, failed: Solved, options: ModelOptions) -> Self | None:
        """Return the model centred at a run's point, which is left in each `.value`.

        Return None if centring would not help.
        """


def solve_model(host: Host, options: ModelOptions, began: float) -> tuple[Solved, Answer | None]:
    """Solve until the final test passes, or nothing is left to try.

    The budget of iterations holds for all runs together, and the time limit counts from `began`.
    Return the last run with the counts of all, and the answer if a warm start can use it.
    """
    latest = _by_plan(host, options, began)
    if latest.result.converged:
        return latest, Answer.of(latest.compiled, latest.result.x, latest.result.multipliers)
    total = latest.result
    for _ in range(MOST_CENTRINGS):
        has_failed = latest.result.status is Status.UNCONFIRMED or _gave_up(latest.result, options)
        centred = host.centred(latest, options) if has_failed else None
        if centred is None:
            break
        host = centred
        try:
            latest = _by_plan(host, _from_values(host, _after(total, options)), began)
        except ValueError:  # With its limits drawn in, the model may be infeasible.
            break
        total = after_centring(total, latest.result)
    return Solved(total, latest.compiled), None


def _by_plan(host: Host, options: ModelOptions, began: float) -> Solved:
    """Make the plan's attempts until one does not give up."""
    so_far = None
    joined: Callable[[Result, Result], Result] = after_other_form
    for attempt in plan(host.facts(options), options, host.network):
        compiled = host.compiled(attempt)
        if compiled is None:
            continue
        result = host.run(compiled, attempt, _with_time_left(options, began))
        so_far = Solved(result if so_far is None else joined(so_far.result, result), compiled)
        if not _gave_up(result, options):
            break
        options = _after(result, options)
        joined = after_warm_start if attempt.is_warm else after_other_form
    assert so_far is not None  # Every plan has the model's own game.
    return so_far


def _gave_up(result: Result, options: ModelOptions) -> bool:
    """Return whether a run that was to find an answer has failed, short of any budget of the
    caller's.
    """
    if result.status is Status.MAX_ITERATIONS and options.max_iterations is not None:
        return False
    return options.tol > 0 and result.status in FAILURES


def _after(result: Result, options: ModelOptions) -> ModelOptions:
    """Return the options of the next run: the iterations left, and a checkpoint of its own."""
    if options.max_iterations is not None:
        left = max(options.max_iterations - result.iterations, 0)
        options = replace(options, max_iterations=left)
    path = options.checkpoint_path
    if path is not None:
        options = replace(options, checkpoint=path.with_stem(f"{path.stem}.second"))
    return options


def _with_time_left(options: ModelOptions, began: float) -> ModelOptions:
    if options.time_limit is None:
        return options
    spent = time.monotonic() - began
    return replace(options, time_limit=max(options.time_limit - spent, 0.0))


def _from_values(host: Host, options: ModelOptions) -> ModelOptions:
    """Return the options of a centred run, which begins at each `.value` and saves nothing."""
    return replace(
        options,
        start={each: each.value for each in host.variables},
        start_multipliers=None,
        reference=None,
        warm_start=False,
        checkpoint=None,
    )
