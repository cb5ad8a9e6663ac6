"""Some methods, tuned by the same procedure and budget on each of several instances."""

from __future__ import annotations

import json

from replication.bench.tuning import Search, tuned_run
from replication.config.build import (
    Config,
    Entrant,
    instance_from,
    links_from,
    obstacle_to,
    seeds_of,
)
from replication.config.methods import methods_of
from replication.output.outcome import Outcome, Row, describe, where
from replication.output.tables import as_latex, as_markdown, number, spread
from replication.runs.cache import cached
from replication.runs.measure import Goal, progress
from solvers.arrays import as_count
from solvers.text import as_text

COSTS = {
    "packets": "Packets",
    "rounds": "Exchanges",
    "iterations": "Iterations",
    "floats_sent": "Floats sent",
}


def run(cfg: Config) -> Outcome:
    """Return what each method spends to bring the distance down by the factor `target`."""
    methods = methods_of(cfg)
    goal = Goal.of(cfg)
    budget = as_count("budget", cfg["budget"], 0)
    rows: list[Row] = []
    instances = {}
    skipped = {}
    for seed in progress(seeds_of(cfg), "compare"):
        game, network = instance_from(cfg, seed=seed)
        instances[seed] = describe(game, network)
        for method in progress(methods, f"seed {seed}"):
            built = method.kind(**method.settings)
            obstacle = obstacle_to(built, game, network, links_from(goal.links))
            if obstacle:
                skipped[method.label] = obstacle
                continue
            search = Search(method.kind, method.settings, goal)
            found = cached(cfg["cache"], tuned_run, (game, network), search, budget)
            rows.append(
                {
                    "method": method.key,
                    "label": method.label,
                    "seed": seed,
                    **found,
                    "settings": json.dumps(found["settings"]),
                }
            )
    if not rows:
        raise ValueError(f"no method applies to this game: {skipped}")

    statistics, cells = _tabulated(methods, rows)
    summary = {"statistics": statistics, "skipped": skipped, "instances": instances}
    report = f"Median (range) to a relative distance of {goal.target:g}\n{as_text(cells)}"
    report += "".join(f"\nskipped {label}: {reason}" for label, reason in skipped.items())
    metrics: dict[str, dict[str, float | None]] = {
        key: {cost: value["median"] for cost, value in costs.items()}
        for key, costs in statistics.items()
    }
    return Outcome(
        rows, summary, report, metrics, {"md": as_markdown(cells), "tex": as_latex(cells)}
    )


def _tabulated(methods: list[Entrant], rows: list[Row]) -> tuple[Row, list[list[str]]]:
    """Return the median and the range of each method's costs, and a table of them."""
    statistics = {}
    cells = [["Method", "Reached", *COSTS.values(), "Reveals"]]
    for method in methods:
        runs = where(rows, method=method.key)
        if runs:
            costs = statistics[method.key] = {
                key: spread([run[key] for run in runs]) for key in COSTS
            }
            reached = sum(run["rounds"] is not None for run in runs)
            shown = [
                f"{number(c['median'])} ({number(c['min'])} to {number(c['max'])})"
                for c in costs.values()
            ]
            cells.append([method.label, f"{reached}/{len(runs)}", *shown, method.kind.reveals])
    return statistics, cells
