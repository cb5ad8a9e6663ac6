"""Exchanges, traffic, time and memory against the number of firms."""

from __future__ import annotations

import platform
import time
import tracemalloc
from typing import Any

import solvers
from replication.config.build import Config, instance_from, obstacle_to, positives
from replication.config.methods import methods_of
from replication.output.outcome import Outcome, Row, describe
from replication.output.tables import number
from replication.runs.cache import cached
from replication.runs.measure import Goal, cost_to, progress, run_to
from solvers.arrays import as_count
from solvers.games.base import BaseGame
from solvers.text import as_text

MEASURES = ("rounds", "floats_per_player", "seconds", "megabytes", "packets")


def run(cfg: Config) -> Outcome:
    """Return each method at each size, untuned. Seconds and megabytes depend on the machine."""
    methods = methods_of(cfg)
    goal = Goal.of(cfg)
    rows: list[Row] = []
    instances = []
    for size in progress(positives(cfg, "sizes"), "scaling"):
        game, network = instance_from(cfg, n_firms=as_count("each of sizes", size))
        instances.append(describe(game, network))
        for entrant in methods:
            method = entrant.kind(**entrant.settings)
            reason = (
                "above max_firms"
                if size > entrant.max_firms
                else obstacle_to(method, game, network, solvers.Links())
            )
            try:
                found = {} if reason else cached(cfg["cache"], measure, game, network, method, goal)
            except solvers.TooLargeError:
                found = {}
                reason = "would not fit in memory"
            series = {"method": entrant.key, "label": entrant.label, "N": game.n_players}
            rows.append(
                series | dict.fromkeys(MEASURES) | (found or {"status": f"skipped: {reason}"})
            )
    ran = [row for row in rows if not row["status"].startswith("skipped")]
    cells = [["method", "N", "exchanges", "floats a player", "seconds", "MB", "packets", "end"]]
    cells += [
        [r["label"], f"{r['N']:,}", *(number(r[k]) for k in MEASURES), r["status"]] for r in ran
    ]
    metrics = {f"{r['label']} N={r['N']}": {key: r[key] for key in MEASURES} for r in ran}
    return Outcome(
        rows, {"processor": platform.machine(), "instances": instances}, as_text(cells), metrics
    )


def measure(
    game: BaseGame, network: solvers.Network, method: solvers.Method[Any], goal: Goal
) -> dict[str, Any]:
    """Make one timed run, and a short one under the memory tracer, which would distort the time."""
    short = goal._replace(max_iterations=min(goal.max_iterations, 500))
    run_to(game, network, method, short)  # Compiles, and solves the reference.
    tracemalloc.start()
    try:
        run_to(game, network, method, short)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    began = time.perf_counter()
    result = run_to(game, network, method, goal)
    seconds = time.perf_counter() - began
    cost = cost_to(result, goal.target)
    if cost["floats_sent"] is None:
        return {"status": result.status.value}
    return {
        "rounds": cost["rounds"],
        "packets": cost["packets"],
        "floats_per_player": cost["floats_sent"] / game.n_players,
        "seconds": seconds,
        "megabytes": peak / 1e6,
        "status": "reached",
    }
