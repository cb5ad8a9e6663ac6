"""A sweep's metrics against a swept key, or side by side if only seeds were swept."""

from __future__ import annotations

import math
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from replication.output.outcome import Outcome, Row, distinct, where
from replication.plots.ranges import draw_ranges
from replication.plots.style import COLUMN, PAGE, literal, look, points, with_mathematics
from solvers.arrays import Array

_TITLES = {
    "one_minus_rate": "1 - measured rate",
    "one_minus_local_rate": "1 - local rate",
    "one_minus_proved_rate": "1 - proved rate",
}
_PANELS_IN_A_ROW = 3
_TALLEST = 9.0


def draw(outcome: Outcome) -> Figure:
    """Draw one panel a metric."""
    metrics = outcome.drawn["metrics"]
    x = outcome.drawn["x"]
    entries = [entry for entry in outcome.drawn["entries"] if entry["metric"] in metrics]
    # Lines that have only misses come last, and leave the first colours to the others.
    lines = distinct(sorted(entries, key=lambda entry: entry["missed"] == entry["runs"]), "line")
    columns = 2 if len(metrics) == 4 else min(len(metrics), _PANELS_IN_A_ROW)
    rows = math.ceil(len(metrics) / columns)
    legend_columns = 1 if columns == 1 else 2
    height = 2.2 * rows + 0.15 * (1 + len(lines) / legend_columns)
    if x is None:
        height = (0.7 + 0.28 * len(lines)) * rows
    width = COLUMN if columns == 1 and x is not None else PAGE
    figure = Figure(figsize=(width, min(height + 0.2, _TALLEST)), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, sharey=x is None).ravel()
    for axes, metric in zip(grid, metrics, strict=False):
        own = where(entries, metric=metric)
        title = _TITLES.get(metric, metric.replace("_", " "))
        if x is None:
            _draw_side_by_side(axes, own, lines, title)
        else:
            _draw_against(axes, own, lines)
            axes.set(xlabel=literal(x), ylabel=literal(title))
    for axes in grid[len(metrics) :]:
        axes.set_axis_off()
    figure.suptitle("Median, quartiles and range over the seeds", fontsize=points(8))
    if x is not None:
        handles = [
            Line2D([], [], **look(index), label=with_mathematics(fill(line, 50)))
            for index, line in enumerate(lines)
        ]
        if any(entry["missed"] for entry in entries):
            handles.append(Line2D([], [], c="k", ls="", marker="x", label="Some runs missed"))
        figure.legend(handles=handles, loc="outside lower center", ncols=legend_columns)
    return figure


def _draw_side_by_side(axes: Any, entries: list[Row], lines: list[str], title: str) -> None:
    unknown = dict.fromkeys(entries[0]["spread"], np.nan)
    spreads = {entry["line"]: entry["spread"] for entry in entries}
    labels = [fill(line, 40) for line in lines]
    draw_ranges(axes, labels, [spreads.get(line, unknown) for line in lines], title)
    for entry in entries:
        if entry["missed"]:
            place = {"transform": axes.get_yaxis_transform(), "ha": "right", "va": "bottom"}
            note = f"{entry['missed']} of {entry['runs']} missed"
            axes.text(0.99, lines.index(entry["line"]), note, fontsize=points(6), **place)


def _draw_against(axes: Any, entries: list[Row], lines: list[str]) -> None:
    """Draw a line for each method, with a band between the quartiles and a bar over the range."""
    values = distinct(entries, "x")
    is_numeric = all(isinstance(value, float) for value in values)
    for index, line in enumerate(lines):
        own = where(entries, line=line)
        style = look(index)
        places = np.array([each["x"] if is_numeric else values.index(each["x"]) for each in own])
        order = np.argsort(places)
        own = [own[k] for k in order]
        places = places[order]
        least, low, median, high, most = _finite(own, ("min", "q1", "median", "q3", "max"))
        axes.vlines(places, least, most, color=style["color"], linewidth=0.5)
        axes.fill_between(places, low, high, color=style["color"], alpha=0.2, linewidth=0)
        axes.plot(places, median, **style)
        missed = [place for place, each in zip(places, own, strict=True) if each["missed"]]
        bottom = np.full(len(missed), 0.04 + 0.05 * (index % 4))
        axes.plot(missed, bottom, "x", color=style["color"], transform=axes.get_xaxis_transform())
    if _spans_decades(_finite(entries, ("min", "median", "max"))):
        axes.set_yscale("log")
    _label_swept_key(axes, values, is_numeric)


def _label_swept_key(axes: Any, values: list[Any], is_numeric: bool) -> None:
    if not is_numeric:
        names = [literal(value) for value in values]
        axes.set_xticks(range(len(values)), names, rotation=30, ha="right")
        axes.set_xlim(-0.5, len(values) - 0.5)
        return
    axes.update_datalim([(value, 1) for value in values], updatey=False)
    if _spans_decades(np.array(values)):
        axes.set_xscale("log")
    elif all(value.is_integer() for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.autoscale_view()


def _finite(entries: list[Row], keys: tuple[str, ...]) -> Array:
    """Return each statistic (keys, entries), with NaN where it falls on a miss."""
    table = np.array([[entry["spread"][key] for entry in entries] for key in keys], float)
    return np.where(np.isfinite(table), table, np.nan)


def _spans_decades(values: Array) -> bool:
    known = values[~np.isnan(values)]
    return bool(known.size and 0 < 10 * known.min() < known.max())
