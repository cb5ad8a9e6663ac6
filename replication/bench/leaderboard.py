"""From the benchmark's runs to its tables."""

from __future__ import annotations

import numpy as np

import solvers
from replication.bench.protocol import COSTS, TUNINGS
from replication.bench.tuning import PENALTY
from replication.output.outcome import Row, column, distinct, where
from replication.output.tables import Cells, number, spread
from solvers.arrays import Array
from solvers.methods.tree import TreeMethod

GROUPS = (
    "neighbours, any game",
    "neighbours, a sum",
    "a tree, any game",
    "a tree, a sum",
    "reference",
)


def group_of(method: solvers.Method[object]) -> str:
    """What a method may use, and whether it needs the game to declare a sum."""
    if isinstance(method, solvers.Flood):
        return GROUPS[-1]
    dense = solvers.QuadraticGame([[2, 1], [1, 2]], [1, 1], [1, 1], A=[[1, 1]], b=[1])
    return GROUPS[2 * isinstance(method, TreeMethod) + bool(method.obstacle(dense))]


def _geometric_mean(values: Array) -> float:
    return float(np.exp(np.log(np.maximum(values, 1)).mean())) if len(values) else np.nan


def _score(own: list[Row], group: list[Row], cost: str, budgets: dict[str, int]) -> Row:
    """A run that failed or was declined never scores better than one of the group that did not."""
    scores: dict[tuple[str, int], float] = {}
    for run in group:
        instance = run["family"], run["seed"]
        least = scores.get(instance, PENALTY * budgets[run["family"]])
        scores[instance] = max(least, run[cost] or 0)
    solved = {(run["family"], run["seed"]): run[cost] for run in own if run[cost] is not None}
    score = _geometric_mean(np.array(list((scores | solved).values())))
    return {"solved": len(solved), "of": len(own), "score": score}


def standings(rows: list[Row], budgets: dict[str, int]) -> list[Row]:
    """One row a method, placed within its group by its tuned packets, and by its tuned exchanges.

    A score is a geometric mean, failures included. A family that a method declines counts as
    failed if another of its group takes it, so declining gains no place.
    """
    found = []
    for group in GROUPS:
        runs, entries = where(rows, group=group), []
        for method in distinct(runs, "method"):
            own, tuned = where(runs, method=method), where(runs, method=method, tuning="tuned")
            entry: Row = {"group": group, "method": method, "label": own[0]["label"]}
            for tuning in distinct(own, "tuning"):
                entry[tuning] = _score(where(own, tuning=tuning), runs, "rounds", budgets)
            entry["packets"] = _score(tuned, runs, "packets", budgets)["score"]
            for cost in ("floats", "gradients"):
                spent = column(tuned, cost)
                entry[cost] = _geometric_mean(spent[np.isfinite(spent)])
            entries.append(entry)
        entries.sort(key=lambda entry: entry["tuned"]["score"])
        entries = [each | {"place_by_exchanges": place} for place, each in enumerate(entries, 1)]
        entries.sort(key=lambda entry: entry["packets"])
        found += [entry | {"place": place} for place, entry in enumerate(entries, 1)]
    return found


def ranking(entries: list[Row]) -> Cells:
    """The places by both costs, at tuned settings."""
    header = ["Group", "Place", "Method", "Packets", "Exchanges", "Place by exchanges"]
    cells = [[*header, "Solved", "Reveals"]]
    for entry in entries:
        tuned, is_placed = entry["tuned"], entry["group"] != GROUPS[-1]
        first, second = (
            str(entry[k]) if is_placed else "-" for k in ("place", "place_by_exchanges")
        )
        scores = number(entry["packets"]), number(tuned["score"])
        solved = f"{tuned['solved']}/{tuned['of']}"
        cells.append(
            [entry["group"], first, entry["label"], *scores, second, solved, entry["reveals"]]
        )
    return cells


def by_tuning(entries: list[Row]) -> Cells:
    """Each tuning's exchanges, with the runs solved; and the other costs."""
    header = ["Exchanges", "Default", "Tuned", "Per-instance best"]
    cells = [[*header, COSTS["floats"], COSTS["gradients"]]]
    for entry in entries:
        scores = [
            f"{number(s['score'])} ({s['solved']}/{s['of']})" if (s := entry.get(tuning)) else "-"
            for tuning in TUNINGS
        ]
        cells.append([entry["label"], *scores, *map(number, (entry["floats"], entry["gradients"]))])
    return cells


def by_family(entries: list[Row], rows: list[Row]) -> Cells:
    """The median tuned packets, and exchanges where they differ."""

    def cell(runs: list[Row]) -> str:
        if not runs:
            return "declines"
        packets, rounds = (
            spread([run[k] for run in runs])["median"] for k in ("packets", "rounds")
        )
        return number(packets) + f" ({number(rounds)})" * (packets != rounds)

    families = distinct(rows, "family")
    cells = [["Packets (exchanges)", *families]]
    for entry in entries:
        own = where(rows, method=entry["method"], tuning="tuned")
        cells.append([entry["label"], *(cell(where(own, family=family)) for family in families)])
    return cells


def declined(skipped: list[Row]) -> Cells:
    """Each method's reasons, with the families that they apply to."""
    cells = [["Method", "Declines", "Reason"]]
    for label, reason in dict.fromkeys((row["label"], row["reason"]) for row in skipped):
        families = distinct(where(skipped, label=label, reason=reason), "family")
        cells.append([label, ", ".join(families), reason])
    return cells
