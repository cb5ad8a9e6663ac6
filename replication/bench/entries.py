"""Runs the trials that have no shipped result, side by side."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from replication.bench.protocol import Trial
from replication.bench.race import Settings
from replication.config.blame import described, is_from_users_code
from replication.runs.parallel import in_parallel

T = TypeVar("T")
Results = dict[str, Any]


class Bug(str):
    """An error in a user's method, with its file and line."""


def guarded(trial: Trial, function: Callable[..., T], *arguments: Any) -> T | Bug:
    """Return what the function does, or the bug that it raises.

    A bug in one entrant must not cost the others their results.
    """
    try:
        return function(*arguments)
    except Exception as error:
        if not is_from_users_code(error) and trial.entrant.kind.__module__.startswith("solvers."):
            raise
        return Bug(described(error))


def measured(
    trials: list[Trial],
    known: dict[str, list[Settings]],
    folder: str | None,
    tunings: tuple[str, ...],
    jobs: int,
) -> list[Results | Bug]:
    """Return the results of all trials.

    Every trial explores first, so that each method can start from its other families' results.

    `known` has each method's tuned settings on the families that are not run.
    """
    # The largest games go first, so that no process is left with one of them at the end.
    order = sorted(range(len(trials)), key=lambda k: -trials[k].first[0].n_variables)

    def each(title: str, call: Callable[[Trial], tuple[Any, ...]]) -> list[Any]:
        calls = [(trials[k], *call(trials[k])) for k in order]
        found = dict(zip(order, in_parallel(guarded, calls, jobs, title), strict=True))
        return [found[k] for k in range(len(trials))]

    starts = {trial.entrant.key: list(known.get(trial.entrant.key, [])) for trial in trials}
    for trial, found in zip(trials, each("explore", lambda t: (t.explore, folder)), strict=True):
        starts[trial.entrant.key] += [] if isinstance(found, Bug) else found
    return each("refine", lambda t: (t.measure, folder, tunings, starts[t.entrant.key]))
