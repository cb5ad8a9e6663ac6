"""The one procedure by which every method is tuned."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import minimize

import solvers
from replication.runs.measure import Goal, cost_to, run_to
from solvers.arrays import Array
from solvers.games.base import BaseGame

Instance = tuple[BaseGame, solvers.Network]


def tune(
    instances: list[Instance],
    kind: type[solvers.Method[Any]],
    settings: dict[str, Any],
    goal: Goal,
    budget: int,
) -> dict[str, Any]:
    """The best of at most `budget` settings, by Nelder-Mead on the logs of those that are floats.

    A setting is scored by the mean of the iterations that it needs on the instances.
    """
    names = [name for name, value in settings.items() if isinstance(value, float) and value > 0]
    best: dict[str, Any] = {"score": np.inf, "settings": settings, "tuning_runs": 0}

    def score(logs: Array) -> float:
        trial = settings | {name: float(np.exp(log)) for name, log in zip(names, logs, strict=True)}
        best["tuning_runs"] += 1
        # A run that is already worse than the best is cut short, and its end extrapolated.
        limit = int(min(goal.max_iterations, 1.2 * len(instances) * best["score"] + 1))
        try:
            method = kind(**trial)
        except ValueError:
            return 1e30
        short = goal._replace(max_iterations=limit)
        runs = (run_to(*instance, method, short) for instance in instances)
        value = sum(_iterations_needed(run, goal.target) for run in runs) / len(instances)
        if value < best["score"]:
            best.update(score=value, settings=trial)
        return value

    rng, turn = np.random.default_rng(0), np.eye(len(names))
    while names and best["tuning_runs"] < budget:
        # A simplex that has collapsed starts again around the best point, turned at random.
        centre = np.log([best["settings"][name] for name in names])
        reach = np.log(2.0) if best["score"] < 1e29 or not best["tuning_runs"] else -np.log(10.0)
        simplex = np.vstack([centre, centre + reach * turn])
        options = {
            "initial_simplex": simplex,
            "maxfev": budget - best["tuning_runs"],
            "xatol": 0.02,
            "fatol": np.inf,
        }
        minimize(score, centre, method="Nelder-Mead", options=options)
        if best["score"] < 1e29:
            turn = np.linalg.qr(rng.standard_normal(turn.shape))[0]
    return {"settings": best["settings"], "tuning_runs": best["tuning_runs"]}


def tuned_run(
    game: BaseGame,
    network: solvers.Network,
    kind: type[solvers.Method[Any]],
    settings: dict[str, Any],
    goal: Goal,
    budget: int,
) -> dict[str, Any]:
    """What one instance costs at the settings tuned on it."""
    found = tune([(game, network)], kind, settings, goal, budget)
    result = run_to(game, network, kind(**found["settings"]), goal)
    return {**cost_to(result, goal.target), **found}


def _iterations_needed(result: solvers.Result, target: float) -> float:
    reached = cost_to(result, target)["iterations"]
    if reached is not None:
        return float(reached)
    shrunk = result.history.distance[-1] / result.history.distance[0]
    if result.status in (solvers.Status.MAX_ITERATIONS, solvers.Status.STOPPED) and shrunk < 1:
        return float(result.iterations * np.log(target) / np.log(shrunk))
    return float(1e30 / max(result.iterations, 1) ** 0.1)  # Diverging later is a little better.
