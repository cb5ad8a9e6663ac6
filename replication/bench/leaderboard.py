"""From the benchmark's runs to its tables."""

from __future__ import annotations

import numpy as np

from replication.bench.protocol import COSTS, TUNINGS
from replication.bench.tuning import PENALTY
from replication.output.outcome import Row, column, distinct, where
from replication.output.tables import Cells, number, spread
from solvers.arrays import Array

GROUPS = (
    "neighbours, any game",
    "neighbours, a sum",
    "a tree, any game",
    "a tree, a sum",
    "reference",
)


_RESAMPLES = 2000
_CONFIDENCE = 0.95


def group_of(uses: set[str]) -> str:
    """Return a method's group, from what the audit saw a method use."""
    return GROUPS[-1 if "all data" in uses else 2 * ("tree" in uses) + ("sum" in uses)]


def _geometric_mean(values: Array) -> float:
    return float(np.exp(np.log(np.maximum(values, 1)).mean())) if len(values) else np.nan


def _costs(
    own: list[Row], group: list[Row], cost: str, budgets: dict[str, int]
) -> dict[tuple[str, int], float]:
    """Return the cost of each run.

    A run that failed or was declined never scores better than one of the group that did not.
    """
    worst: dict[tuple[str, int], float] = {}
    for run in group:
        instance = run["family"], run["seed"]
        worst[instance] = max(worst.get(instance, PENALTY * budgets[run["family"]]), run[cost] or 0)
    return worst | {(run["family"], run["seed"]): run[cost] for run in own if run[cost] is not None}


def _score(own: list[Row], group: list[Row], cost: str, budgets: dict[str, int]) -> Row:
    """Return the geometric mean, with its bootstrap interval over each family's test seeds."""
    costs = _costs(own, group, cost, budgets)
    rng = np.random.default_rng(0)
    totals = np.zeros(_RESAMPLES)
    for family in dict.fromkeys(family for family, _ in costs):
        logs = np.log([max(value, 1) for (each, _), value in costs.items() if each == family])
        totals += rng.choice(logs, (_RESAMPLES, len(logs))).sum(axis=1)
    ends = np.exp(np.quantile(totals / len(costs), [(1 - _CONFIDENCE) / 2, (1 + _CONFIDENCE) / 2]))
    solved = sum(run[cost] is not None for run in own)
    score = _geometric_mean(np.array([*costs.values()]))
    return {"solved": solved, "of": len(own), "score": score, "interval": ends.tolist()}


def _place(interval: list[float], all_intervals: list[list[float]]) -> int:
    """Return one more than the methods that are surely better: their whole interval lies below."""
    return 1 + sum(other[1] < interval[0] for other in all_intervals)


def standings(rows: list[Row], budgets: dict[str, int]) -> list[Row]:
    """Return one row a method, placed within its group by its tuned packets, and by its tuned
    exchanges.

    A score is a geometric mean, failures included. A family that a method declines counts as
    failed if another of its group takes it, so declining gains no place.
    """
    found = []
    for group in GROUPS:
        runs = where(rows, group=group)
        entries = []
        for method in distinct(runs, "method"):
            own = where(runs, method=method)
            tuned = where(runs, method=method, tuning="tuned")
            entry: Row = {"group": group, "method": method, "label": own[0]["label"]}
            for tuning in distinct(own, "tuning"):
                entry[tuning] = _score(where(own, tuning=tuning), runs, "rounds", budgets)
            packets = _score(tuned, runs, "packets", budgets)
            entry["packets"] = packets["score"]
            entry["interval"] = packets["interval"]
            for cost in ("floats", "gradients"):
                spent = column(tuned, cost)
                entry[cost] = _geometric_mean(spent[np.isfinite(spent)])
            entries.append(entry)
        for entry in entries:
            entry["place"] = _place(entry["interval"], [each["interval"] for each in entries])
            by_exchanges = [each["tuned"]["interval"] for each in entries]
            entry["place_by_exchanges"] = _place(entry["tuned"]["interval"], by_exchanges)
        found += sorted(entries, key=lambda entry: entry["packets"])
    return found


def ranking(entries: list[Row]) -> Cells:
    """Return the places by both costs, at tuned settings."""
    header = [
        "Group",
        "Place",
        "Method",
        "Packets",
        "95% interval",
        "Exchanges",
        "Place by exchanges",
    ]
    cells = [[*header, "Solved", "Reveals"]]
    for entry in entries:
        tuned = entry["tuned"]
        is_placed = entry["group"] != GROUPS[-1]
        first, second = (
            str(entry[k]) if is_placed else "-" for k in ("place", "place_by_exchanges")
        )
        interval = " to ".join(map(number, entry["interval"]))
        scores = number(entry["packets"]), interval, number(tuned["score"])
        solved = f"{tuned['solved']}/{tuned['of']}"
        cells.append(
            [entry["group"], first, entry["label"], *scores, second, solved, entry["reveals"]]
        )
    return cells


def by_tuning(entries: list[Row]) -> Cells:
    """Return each tuning's exchanges, with the runs solved; and the other costs."""
    header = ["Exchanges", "Default", "Tuned", "Per-instance best"]
    cells = [[*header, COSTS["floats"], COSTS["gradients"]]]
    for entry in entries:
        scores = [
            f"{number(each['score'])} ({each['solved']}/{each['of']})" if each else "-"
            for each in map(entry.get, TUNINGS)
        ]
        cells.append([entry["label"], *scores, *map(number, (entry["floats"], entry["gradients"]))])
    return cells


def by_family(entries: list[Row], rows: list[Row]) -> Cells:
    """Return the median tuned packets, and exchanges where they differ."""

    def cell(runs: list[Row]) -> str:
        if not runs:
            return "declines"
        packets, rounds = (
            spread([run[k] for run in runs])["median"] for k in ("packets", "rounds")
        )
        return number(packets) if packets == rounds else f"{number(packets)} ({number(rounds)})"

    families = distinct(rows, "family")
    cells = [["Packets (exchanges)", *families]]
    for entry in entries:
        own = where(rows, method=entry["method"], tuning="tuned")
        cells.append([entry["label"], *(cell(where(own, family=family)) for family in families)])
    return cells


def declined(skipped: list[Row]) -> Cells:
    """Return each method's reasons, with the families that they apply to."""
    cells = [["Method", "Declines", "Reason"]]
    for label, reason in dict.fromkeys((row["label"], row["reason"]) for row in skipped):
        families = distinct(where(skipped, label=label, reason=reason), "family")
        cells.append([label, ", ".join(families), reason])
    return cells
