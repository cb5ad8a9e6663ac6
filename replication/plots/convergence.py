"""Each method's median error against its cost, with a band between the quartiles."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from replication.output.outcome import Outcome, Row, column, distinct, where
from replication.plots.style import COLUMN, LINES, looks, points, with_mathematics
from solvers.arrays import Array

_TITLES = {
    "iterations": "Iterations",
    "exchanges": "Exchanges",
    "floats": "Floats sent by a player",
    "gradients": "Gradients evaluated by a player",
    "distance": "Relative distance",
    "residual": "Residual",
    "violation": "Constraint violation",
    "disagreement": "Disagreement",
}
_GRID = 400
# An error of zero is drawn at the first of these, below the axis, and an infinite one at the last.
_LEAST = 1e-30
_MOST = 1e30
_HIGHEST_SHOWN = 1e3
# Runs whose lengths differ by this factor get a logarithmic axis.
_WIDE_RANGE = 30


def draw(outcome: Outcome) -> Figure:
    """Draw one panel an error, above each other in one column of a paper."""
    runs = outcome.summary["runs"]
    x = outcome.drawn["x"]
    errors = outcome.drawn["y"]
    styles = looks(distinct(runs, "label"))
    curves = {
        label: [
            where(outcome.rows, method=run["method"], seed=run["seed"])
            for run in where(runs, label=label)
        ]
        for label in styles
    }
    # A line ends with its median run. Further on, most runs would only repeat their last point.
    ends = {label: np.median([run[-1][x] for run in own]) or 1 for label, own in curves.items()}
    is_log = outcome.drawn["log_x"]
    if is_log is None:
        is_log = max(ends.values()) > _WIDE_RANGE * min(ends.values())

    height = 0.75 + 1.5 * len(errors) + 0.15 * len(styles)
    figure = Figure(figsize=(COLUMN, height), layout="constrained")
    stack = figure.subplots(len(errors), squeeze=False, sharex=True)[:, 0]
    for axes, error in zip(stack, errors, strict=True):
        shown = []
        for index, (label, style) in enumerate(styles.items()):
            grid = _grid(curves[label], x, ends[label], is_log)
            low, median, high = _quartiles(curves[label], x, error, grid)
            axes.fill_between(grid, low, high, color=style["color"], alpha=0.2, linewidth=0)
            line = {"linestyle": LINES[index % len(LINES)], "markevery": (0.03 * index, 0.15)}
            axes.plot(grid, median, **style, **line, label=_legend(label, where(runs, label=label)))
            shown += [low, high]
        values = column(outcome.rows, error)
        _scale(axes, np.concatenate(shown), values[values > 0].min(initial=np.inf))
        axes.set_ylabel(_TITLES[error])
    last = stack[-1]
    _label_cost(last, _TITLES[x], is_log)
    seeds = len(distinct(runs, "seed"))
    title = f"Median and quartiles of {seeds} seeds" if seeds > 1 else None
    handles = last.get_legend_handles_labels()
    options = {"title": title, "title_fontsize": points(7), "handlelength": 3}
    figure.legend(*handles, loc="outside lower center", **options)
    return figure


def _label_cost(axes: Any, title: str, is_log: bool) -> None:
    axes.set_xlabel(title)
    if is_log:
        axes.set_xscale("log")
        return
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def _grid(curves: list[list[Row]], x: str, end: float, is_log: bool) -> Array:
    if not is_log:
        return np.linspace(0, end, _GRID)
    costs = np.concatenate([column(curve, x) for curve in curves])
    return np.geomspace(costs[costs > 0].min(initial=end), end, _GRID)


def _quartiles(curves: list[list[Row]], x: str, error: str, grid: Array) -> Array:
    """Return the quartiles (3, grid) over the runs. One that has ended keeps its last error."""
    logs = []
    for curve in curves:
        errors = np.clip(np.nan_to_num(column(curve, error), nan=_MOST), _LEAST, _MOST)
        logs.append(np.interp(grid, column(curve, x), np.log(errors)))
    return np.asarray(np.exp(np.quantile(logs, [0.25, 0.5, 0.75], axis=0)))


def _scale(axes: Any, shown: Array, least: float) -> None:
    """Set a logarithmic axis over the errors that are neither zero nor diverging."""
    shown = shown[(shown > max(least / 2, 1e-17)) & (shown < _HIGHEST_SHOWN)]
    axes.set_yscale("log")
    if shown.size:
        axes.set_ylim(shown.min() / 2, shown.max() * 2)
    else:
        axes.set_ylim(1e-16, 1)
        axes.text(0.5, 0.5, "Zero throughout", ha="center", transform=axes.transAxes)


def _legend(label: str, runs: list[Row]) -> str:
    """Return the label, with the number of runs that ended in another way than at the target."""
    ends = Counter(run["status"] for run in runs if run["status"] != "reached")
    words = {"max_iterations": "unfinished"}
    notes = [f"{count} of {len(runs)} {words.get(end, end)}" for end, count in ends.items()]
    return ", ".join([with_mathematics(label), *notes])
