"""Error against exchanges for each family, and a performance profile for each cost."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from replication.bench.protocol import COSTS
from replication.output.outcome import Outcome, Row, distinct, where
from replication.plots.style import PAGE, literal, look

_RATIOS = np.geomspace(1, 1000, 61)


def draw(outcome: Outcome) -> Figure:
    """All at tuned settings. Each method has a marker of its own, and each group a line style."""
    families, entries = distinct(outcome.rows, "family"), outcome.summary["standings"]
    groups = distinct(entries, "group")
    styles: dict[str, Any] = {
        entry["method"]: look(index)
        | {"linestyle": look(groups.index(entry["group"]))["linestyle"], "linewidth": 0.8}
        | {"markevery": (index % 4, 4), "markerfacecolor": "white" if index % 2 else None}
        for index, entry in enumerate(entries)
    }
    lines = -(-len(families) // 3)
    figure = Figure(figsize=(PAGE, 2.2 * (lines + 1) + 1), layout="constrained")
    grid = figure.subplots(lines + 1, 3)
    for index, axes in enumerate(grid[:-1].flat):
        if index < len(families):
            _curves(axes, families[index], outcome.drawn, styles)
        else:
            axes.set_axis_off()
    tuned = where(outcome.rows, tuning="tuned")
    for axes, cost in zip(grid[-1], COSTS, strict=True):
        _profiles(axes, tuned, cost, styles)
    for axes in grid[:-1, 0]:
        axes.set_ylabel("Relative distance")
    grid[-1, 0].set_ylabel("Share of instances")
    handles = [Line2D([], [], **styles[entry["method"]] | {"markevery": 1}) for entry in entries]
    labels = [literal(f"{entry['label']}: {entry['group']}") for entry in entries]
    figure.legend(
        handles, labels, loc="outside upper center", ncols=2, handlelength=4, fontsize=6.5
    )
    return figure


def _curves(axes: Any, family: str, drawn: dict[str, Any], styles: dict[str, Any]) -> None:
    """The median over the test seeds, in a band from the least to the greatest."""
    exchanges, target = np.array(drawn["exchanges"][1:]), drawn["target"]
    for series in where(drawn["curves"], family=family):
        curves, style = np.maximum(series["curves"], target / 100)[:, 1:], styles[series["method"]]
        middle = np.median(curves, axis=0)
        shown = slice(int(np.argmax(np.append(middle, 0) <= target)) + 1)
        axes.plot(exchanges[shown], middle[shown], **style)
        band = curves.min(axis=0)[shown], curves.max(axis=0)[shown]
        axes.fill_between(exchanges[shown], *band, color=style["color"], alpha=0.08, linewidth=0)
    axes.set(
        xscale="log", yscale="log", ylim=(target, 10), xlabel="Exchanges", title=literal(family)
    )
    axes.set_xlim(min(3, exchanges[-1] / 2), exchanges[-1])


def _profiles(axes: Any, runs: list[Row], cost: str, styles: dict[str, Any]) -> None:
    """Dolan and More's: the share of all instances solved within a multiple of the least cost."""
    least: dict[tuple[str, int], float] = {}
    for run in runs:
        instance, spent = (run["family"], run["seed"]), run[cost]
        least[instance] = min(least.get(instance, np.inf), np.inf if spent is None else spent)
    for method, style in styles.items():
        solved = [run for run in where(runs, method=method) if run[cost] is not None]
        ratios = np.array([run[cost] / max(least[run["family"], run["seed"]], 1) for run in solved])
        share = (ratios[:, None] <= _RATIOS).sum(axis=0) / len(least)
        axes.step(
            _RATIOS, share, where="post", **style | {"markevery": (2 * style["markevery"][0], 8)}
        )
    axes.set(xscale="log", ylim=(-0.02, 1.02), xlabel="Multiple of the least, across groups")
    axes.set_title(COSTS[cost])
