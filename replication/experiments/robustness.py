"""Every method against each fault of the links, with and without resending."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

import solvers
from replication.config.build import (
    Config,
    flag,
    instance_from,
    links_from,
    obstacle_to,
    seeds_of,
)
from replication.config.methods import methods_of
from replication.output.outcome import Outcome, Row, describe, distinct, where
from replication.output.tables import Cells, as_latex, as_markdown, number, spread
from replication.runs.cache import cached
from replication.runs.measure import progress, solution_of
from solvers.arrays import Array, as_count, as_positive, norm
from solvers.games.base import BaseGame
from solvers.network.faults import Faults
from solvers.text import as_text

_PERFECT = "perfect links"
_STUCK = ("wrong point", "wrong prices")
ENDS = ("converged", "slow", *_STUCK, "diverged", "declines")
# A run whose error has stopped falling this far from the answer has settled on a wrong point.
_WRONG = 1e-6


def run(cfg: Config) -> Outcome:
    """Run each method under each fault.

    Each run stops by its own certificate; the reference only judges it afterwards.
    """
    methods = methods_of(cfg)
    faults = cfg["faults"]
    if not faults or not all(isinstance(levels, list) and levels for levels in faults.values()):
        raise ValueError("faults must give a list of values for each fault, as in loss: [0, 0.3]")
    limits = as_positive("tol", cfg["tol"]), as_count("max_iterations", cfg["max_iterations"])
    rows: list[Row] = []
    instances = {}
    for seed in progress(seeds_of(cfg), "robustness"):
        game, network = instance_from(cfg, seed=seed)
        instances[seed] = describe(game, network)
        solution_of(game, flag(cfg, "check"))
        for entrant in methods:
            series = {"method": entrant.key, "label": entrant.label}
            trial = _Pairing(cfg["cache"], game, network, entrant.kind(**entrant.settings), limits)
            rows += [series | row for row in _under_faults(trial, faults, seed)]

    names = [name for name in distinct(rows, "links") if name != _PERFECT]
    featured = [cfg["featured"]] if cfg["featured"] in names else names[-1:]
    tables = [_by_method(rows, featured, names), _by_fault(rows, names)]
    worst = max((row["error"] for row in where(rows, end="converged")), default=None)
    report = "\n\n".join(map(as_text, tables))
    report += f"\nThe largest error of a run marked converged is {number(worst)}."
    files = {"md": "\n".join(map(as_markdown, tables)), "tex": "\n".join(map(as_latex, tables))}
    return Outcome(
        rows, {"largest_converged_error": worst, "instances": instances}, report, files=files
    )


def _under_faults(trial: _Pairing, faults: dict[str, list[float]], seed: int) -> Iterator[Row]:
    """Yield a row for each level of each fault: as it is, and with resending if it is not zero."""
    for fault, levels in faults.items():
        for level in levels:
            node = {fault: level, "seed": seed}
            is_perfect = links_from(node).is_perfect
            facts = {"fault": fault, "level": level, "seed": seed}
            name = _PERFECT if is_perfect else f"{fault} {level}"
            yield facts | trial(node | {"resend": False}) | {"links": name, "resend": False}
            if not is_perfect:
                yield facts | trial(node | {"resend": True}) | {"links": name, "resend": True}


class _Pairing:
    """One method on one instance."""

    def __init__(
        self,
        cache: str | None,
        game: BaseGame,
        network: solvers.Network,
        method: solvers.Method[Any],
        limits: tuple[float, int],
    ) -> None:
        self._cache = cache
        self._instance = (game, network)
        self._method = method
        self._limits = limits

    def _run(self, node: Config | None) -> Row:
        found: Row = cached(self._cache, endure, *self._instance, self._method, node, *self._limits)
        return found

    @cached_property
    def _control(self) -> Row:
        return self._run(None)

    def __call__(self, node: Config) -> Row:
        links = links_from(node)
        is_beyond = links.resend and Faults(links, self._instance[1]).beyond_resending()
        if is_beyond or obstacle_to(self._method, *self._instance, links):
            return {"end": "declines"}
        found = self._control if links.is_perfect else self._run(node)
        # Slow looks like stuck, unless the budget is enough on perfect links.
        is_slow = found["end"] in _STUCK and self._control["end"] != "converged"
        return found | {"end": "slow"} if is_slow else found


def endure(
    game: BaseGame,
    network: solvers.Network,
    method: solvers.Method[Any],
    links: Config | None,
    tol: float,
    budget: int,
) -> dict[str, Any]:
    """Return one run's rounds, packets, final relative error, and kind of end."""
    exact = solution_of(game).x
    interval = max(method.prepare(game, network).check_every, 10)
    options: dict[str, Any] = {
        "links": links_from(links),
        "reference": exact,
        "check_every": interval,
        "compiled": True,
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
    rounds, packets = (result.rounds, result.packets) if result.converged else (None, None)
    return {"end": end, "rounds": rounds, "error": error, "packets": packets}


def _has_settled(errors: Array) -> bool:
    """Return whether, against the third quarter of a run, the last has not halved its error."""
    before, after = np.array_split(errors[len(errors) // 2 - 1 :], 2)
    return bool(after.max() > before.max() / 2)


def _by_method(rows: list[Row], featured: list[str], faults: list[str]) -> Cells:
    """Return one fault in full, and the names of those that each method survives on every seed."""
    columns = [(_PERFECT, False)] if where(rows, links=_PERFECT) else []
    columns += [(name, resend) for name in featured for resend in (False, True)]
    titles = [name + ", resending" * resend for name, resend in columns]
    cells = [["Rounds (packets)", *titles, "Survives without resending"]]
    for label in distinct(rows, "label"):
        own = where(rows, label=label)
        survived = [
            name
            for name in faults
            if distinct(where(own, links=name, resend=False), "end") == ["converged"]
        ]
        shown = [_summary(where(own, links=name, resend=resend)) for name, resend in columns]
        cells.append(
            [label, *shown, "all" if survived == faults else ", ".join(survived) or "none"]
        )
    return cells


def _by_fault(rows: list[Row], faults: list[str]) -> Cells:
    """Return medians over the methods and seeds, as multiples of the cost on perfect links."""
    perfect = {(r["label"], r["seed"]): r for r in where(rows, links=_PERFECT, end="converged")}
    cells = [["Resending under", "Converged", "Times the rounds", "Times the packets"]]
    for name in faults:
        runs = where(rows, links=name, resend=True)
        solved = where(runs, end="converged")
        bases = (perfect.get((run["label"], run["seed"])) for run in solved)
        pairs = [(run, base) for run, base in zip(solved, bases, strict=True) if base]
        ratios = (
            float(np.median([run[cost] / base[cost] for run, base in pairs])) if pairs else None
            for cost in ("rounds", "packets")
        )
        cells.append([name, f"{len(solved)}/{len(runs)}", *map(number, ratios)])
    return cells


def _summary(runs: list[Row]) -> str:
    """Return the median costs of those that converge, and the ends and median error of the rest."""
    ends = Counter(run["end"] for run in runs)
    if "declines" in ends:
        return "declines"
    parts = []
    for end in (end for end in ENDS if end in ends):
        rounds, packets, error = (
            spread([run[key] for run in where(runs, end=end)])["median"]
            for key in ("rounds", "packets", "error")
        )
        text = end
        if end == "converged":
            text = number(rounds) if packets == rounds else f"{number(rounds)} ({number(packets)})"
        elif end in ("slow", "wrong point"):
            text += f" {error:.0e}"
        parts.append(f"{text} in {ends[end]} of {len(runs)}" if len(ends) > 1 else text)
    return ", ".join(parts)
