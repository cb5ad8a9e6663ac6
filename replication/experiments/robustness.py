"""Every method against loss, delay and sleep: which converge, go wrong, or blow up."""

from __future__ import annotations

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

import solvers
from replication.config.build import (
    Config,
    entrants,
    flag,
    instance_from,
    links_from,
    obstacle_to,
    seeds_of,
)
from replication.output.outcome import Outcome, Row, describe, distinct, where
from replication.output.tables import as_latex, as_markdown, as_text, number, spread
from replication.runs.cache import cached
from replication.runs.measure import progress, solution_of
from solvers.arrays import Array, as_count, as_positive, norm
from solvers.games.base import BaseGame

_STUCK = ("wrong point", "wrong prices")
ENDS = ("converged", "slow", *_STUCK, "diverged", "declines")
# A run whose error has stopped falling this far from the answer has settled on a wrong point.
_WRONG = 1e-6


def run(cfg: Config) -> Outcome:
    """Each run stops by its own certificate; the reference only judges it afterwards."""
    methods, faults = entrants(cfg["methods"]), cfg["faults"]
    if not faults or not all(isinstance(levels, list) and levels for levels in faults.values()):
        raise ValueError("faults must give a list of values for each fault, as in loss: [0, 0.3]")
    limits = as_positive("tol", cfg["tol"]), as_count("max_iterations", cfg["max_iterations"])
    rows: list[Row] = []
    instances = {}
    for seed in progress(seeds_of(cfg), "robustness"):
        game, network = instance_from(cfg, seed=seed)
        instances[seed] = describe(game, network)
        solution_of(game, flag(cfg, "check"))
        trial = partial(cached, cfg["cache"], endure, game, network)
        on_perfect_links: dict[str, Row] = {}
        for fault, level in ((name, value) for name in faults for value in faults[name]):
            node = {fault: level, "seed": seed}
            links = links_from(node)
            for entrant in methods:
                method, found = entrant.kind(**entrant.settings), {"end": "declines"}
                if not obstacle_to(method, game, network, links):
                    if entrant.key not in on_perfect_links:
                        on_perfect_links[entrant.key] = trial(method, None, *limits)
                    control = on_perfect_links[entrant.key]
                    found = control if links.is_perfect else trial(method, node, *limits)
                    # Slow looks like stuck, unless the budget is enough on perfect links.
                    if found["end"] in _STUCK and control["end"] != "converged":
                        found = found | {"end": "slow"}
                series = {"method": entrant.key, "label": entrant.label, "fault": fault}
                rows.append(series | {"level": level, "seed": seed, **found})

    cells = [["Fault", *(entrant.label for entrant in methods)]]
    for fault in faults:
        for level in distinct(where(rows, fault=fault), "level"):
            runs = (where(rows, fault=fault, level=level, method=e.key) for e in methods)
            cells.append([f"{fault} {level:g}", *map(_summary, runs)])
    worst = max((row["error"] for row in where(rows, end="converged")), default=None)
    report = f"{as_text(cells)}\nThe largest error of a run marked converged is {number(worst)}."
    summary = {"largest_converged_error": worst, "instances": instances}
    return Outcome(rows, summary, report, files={"md": as_markdown(cells), "tex": as_latex(cells)})


def endure(
    game: BaseGame,
    network: solvers.Network,
    method: solvers.Method[Any],
    links: Config | None,
    tol: float,
    budget: int,
) -> dict[str, Any]:
    """One run's exchanges, final relative error, and kind of end."""
    exact, interval = solution_of(game).x, max(method.prepare(game, network).check_every, 10)
    options: dict[str, Any] = {
        "links": links_from(links),
        "reference": exact,
        "check_every": interval,
    }
    result = solvers.solve(game, network, method, tol, budget, check=False, **options)
    with np.errstate(all="ignore"):
        error = norm(result.x - exact) / (norm(exact) or 1.0)
    if result.converged:
        end = "converged"
    elif not error < 1e3:
        end = "diverged"
    elif error > _WRONG:
        end = "wrong point" if _has_settled(result.history.distance) else "slow"
    else:  # x is right, so what still fails the certificate is in the multipliers.
        is_stuck = result.residual > _WRONG and _has_settled(result.history.residual)
        end = "wrong prices" if is_stuck else "slow"
    return {"end": end, "rounds": result.rounds if result.converged else None, "error": error}


def _has_settled(errors: Array) -> bool:
    """Whether, against the third quarter of a run, the last has not halved its error."""
    before, after = np.array_split(errors[len(errors) // 2 - 1 :], 2)
    return bool(after.max() > before.max() / 2)


def _summary(runs: list[Row]) -> str:
    """The median exchanges of those that converge, and the ends and median error of the rest."""
    ends = Counter(run["end"] for run in runs)
    if "declines" in ends:
        return "declines"
    parts = []
    for end in (end for end in ENDS if end in ends):
        key = "rounds" if end == "converged" else "error"
        middle = spread([run[key] for run in where(runs, end=end)])["median"]
        text = number(middle) if end == "converged" else end
        if end in ("slow", "wrong point"):
            text += f" {middle:.0e}"
        parts.append(text + f" ({ends[end]})" * (len(ends) > 1))
    return ", ".join(parts)
