"""Distance against iteration, for several methods from one start, and the checks of those runs."""

from __future__ import annotations

from typing import Any

import numpy as np

import solvers
from replication.config.build import Config, positives, start_from
from replication.output.outcome import Outcome, Row, describe
from replication.output.samples import rate_sample
from replication.output.tables import number
from replication.runs.cache import cached
from replication.runs.checks import check_both_loops, check_no_divergence
from replication.runs.measure import SOUND_ENDS, Goal, curve, progress
from solvers.arrays import Array, as_positive
from solvers.games.base import BaseGame
from solvers.text import as_text

# The square of a larger entry, and so the distance, may overflow.
_FURTHEST_START = 1e100


def primal_dual_sweep(cfg: Config) -> list[tuple[float, solvers.Method[Any]]]:
    """Return Algorithm 1 at each of the config's alphas."""
    beta = as_positive("beta", cfg["beta"])
    gamma = as_positive("gamma", cfg["gamma"])
    return [(alpha, solvers.PrimalDual(alpha, beta, gamma)) for alpha in positives(cfg, "alphas")]


def distance_curves(
    cfg: Config,
    game: BaseGame,
    network: solvers.Network,
    methods: list[tuple[float, solvers.Method[Any]]],
) -> Outcome:
    """Run each method, given with the step that labels its curve."""
    goal = Goal.of(cfg)
    start = _measurable_start(cfg, game)
    rows: list[Row] = []
    runs: list[Row] = []
    for step, method in progress(methods, cfg["name"]):
        run = cached(cfg["cache"], curve, game, network, method, goal, start)
        series = {"method": method.name, "step": step}
        points = zip(run.pop("iterations"), run.pop("distance"), strict=True)
        rows += [series | {"iteration": k, "distance": distance} for k, distance in points]
        runs.append(series | {"settings": method.settings()} | run)
    keys = ("iterations_to_1e-8", "one_minus_rate")
    cells = [["method", "step", "iterations to 1e-8 of the first distance", "1 - rate", "end"]]
    cells += [
        [r["method"], f"{r['step']:g}", *(number(r[k]) for k in keys), r["status"]] for r in runs
    ]
    metrics = {
        f"{run['method']} {run['step']:g}": {"iterations_to_1e-8": run["iterations_to_1e-8"]}
        | rate_sample(run["one_minus_rate"], run["kind"])
        for run in runs
    }
    summary = {"runs": runs, "instance": describe(game, network, in_full=True)}
    outcome = Outcome(rows, summary, as_text(cells), metrics)

    labelled = {f"{run['method']} at {run['step']:g}": run for run in runs}
    # A run that does not settle may amplify the rounding in which the two loops differ.
    settled = [
        method
        for (_, method), run in zip(methods, runs, strict=True)
        if run["status"] in SOUND_ENDS
    ]
    outcome.add_checks(
        [check_no_divergence(labelled), check_both_loops(game, network, settled, goal, start)]
    )
    return outcome


def _measurable_start(cfg: Config, game: BaseGame) -> Array | None:
    start = start_from(cfg, game)
    if start is not None and (np.abs(start) > _FURTHEST_START).any():
        raise ValueError(
            f"start is too large to measure a distance; keep it below {_FURTHEST_START}"
        )
    return start
