"""From the benchmark's runs to its tables."""

from __future__ import annotations

import numpy as np

import solvers
from replication.bench.protocol import COSTS, TUNINGS
from replication.output.outcome import Row, column, distinct, where
from replication.output.tables import Cells, number, spread
from solvers.arrays import Array
from solvers.methods.tree import TreeMethod

GROUPS = ("neighbours, any game", "neighbours, a sum", "a tree, any game", "a tree, a sum")
# A failure is scored as this multiple of the budget, as in the SAT competitions' PAR-2.
_PENALTY = 2


def group_of(method: solvers.Method[object]) -> str:
    """What a method may use, and whether it needs the game to declare a sum."""
    dense = solvers.QuadraticGame([[2, 1], [1, 2]], [1, 1], [1, 1], A=[[1, 1]], b=[1])
    return GROUPS[2 * isinstance(method, TreeMethod) + bool(method.obstacle(dense))]


def _geometric_mean(values: Array) -> float:
    return float(np.exp(np.log(np.maximum(values, 1)).mean())) if len(values) else np.nan


def standings(rows: list[Row], budget: int) -> list[Row]:
    """One row a method, placed within its group by its tuned score.

    A score is the geometric mean of the exchanges, failures included. A family that a method
    declines counts as failed if another of its group takes it, so declining gains no place.
    """
    found = []
    for group in GROUPS:
        runs, entries = where(rows, group=group), []
        instances = len({(run["family"], run["seed"]) for run in runs})
        for method in distinct(runs, "method"):
            own = where(runs, method=method)
            entry: Row = {"group": group, "method": method, "label": own[0]["label"]}
            for tuning in distinct(own, "tuning"):
                rounds = column(where(own, tuning=tuning), "rounds")
                solved = rounds[np.isfinite(rounds)]
                failed = np.full(instances - len(solved), _PENALTY * budget)
                entry[tuning] = {"solved": len(solved), "of": len(rounds)}
                entry[tuning]["score"] = _geometric_mean(np.append(solved, failed))
            for cost in ("floats", "gradients"):
                spent = column(where(own, tuning="tuned"), cost)
                entry[cost] = _geometric_mean(spent[np.isfinite(spent)])
            entries.append(entry)
        entries.sort(key=lambda entry: entry["tuned"]["score"])
        found += [entry | {"place": place} for place, entry in enumerate(entries, 1)]
    return found


def ranking(entries: list[Row]) -> Cells:
    """Each tuning's score, with the runs solved."""
    header = ["Group", "Place", "Method", "Default", "Tuned", "Per-instance best"]
    cells = [[*header, COSTS["floats"], COSTS["gradients"]]]
    for entry in entries:
        scores = [
            f"{number(s['score'])} ({s['solved']}/{s['of']})" if (s := entry.get(tuning)) else "-"
            for tuning in TUNINGS
        ]
        spent = map(number, (entry["floats"], entry["gradients"]))
        cells.append([entry["group"], str(entry["place"]), entry["label"], *scores, *spent])
    return cells


def by_family(entries: list[Row], rows: list[Row]) -> Cells:
    """The median tuned exchanges."""
    families = distinct(rows, "family")
    cells = [["Method", *families]]
    for entry in entries:
        own = where(rows, method=entry["method"], tuning="tuned")
        runs = ([run["rounds"] for run in where(own, family=family)] for family in families)
        cells.append(
            [entry["label"], *(number(spread(r)["median"]) if r else "declines" for r in runs)]
        )
    return cells


def declined(skipped: list[Row]) -> Cells:
    """Each method's reasons, with the families that they apply to."""
    cells = [["Method", "Declines", "Reason"]]
    for label, reason in dict.fromkeys((row["label"], row["reason"]) for row in skipped):
        families = distinct(where(skipped, label=label, reason=reason), "family")
        cells.append([label, ", ".join(families), reason])
    return cells
