"""Forward-backward's cost over Algorithm 1's, against its consensus gain."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from replication.output.outcome import Outcome, Row, column, distinct, where
from replication.plots.style import PAGE, literal, look

_STAR = {"marker": "*", "markersize": 9, "markeredgecolor": "k", "markeredgewidth": 0.5}
_OUR_GAIN = {"color": "0.4", "linestyle": ":", "linewidth": 0.9}
_TIE = {"color": "k", "linewidth": 0.8}


def draw(outcome: Outcome) -> Figure:
    """Draw a column for each reading, a row for each cost, and a line for each step."""
    rows = outcome.rows
    our_gain = outcome.summary["c"]
    readings = distinct(rows, "reading")
    steps = distinct(rows, "step")
    figure = Figure(figsize=(PAGE, 4.2), layout="constrained")
    grid = figure.subplots(2, len(readings), sharex=True, sharey=True, squeeze=False)
    for panels, cost in zip(grid, ("iterations", "exchanges"), strict=True):
        panels[0].set_ylabel(f"{cost.capitalize()}: forward-backward\nover Algorithm 1")
        for axes, reading in zip(panels, readings, strict=True):
            for index, step in enumerate(steps):
                pairs = where(rows, reading=reading, step=step)
                _one_step(axes, pairs, f"ratio_of_{cost}", look(index))
            axes.axhline(1, **_TIE)
            axes.axvline(our_gain, **_OUR_GAIN)
    for top, bottom, reading in zip(*grid, readings, strict=True):
        top.set_title(literal(reading))
        bottom.set_xlabel("Consensus gain $c$")

    first = grid[0, 0]
    first.set(xscale="log", yscale="log")
    for axis, digits in ((first.xaxis, (1, 3)), (first.yaxis, (1, 2, 3, 5))):
        axis.set_major_locator(LogLocator(subs=digits))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())
    for index, step in enumerate(steps):
        first.plot([], [], label=rf"$\alpha = \tau$ = {step:g}", **look(index))
    first.plot([], [], linestyle="", color="w", label=r"$c = 1 / \tau$", **_STAR)
    first.plot([], [], label=f"Fig. 2's $c$ = {our_gain:g}", **_OUR_GAIN)
    first.plot([], [], label="A tie", **_TIE)
    figure.legend(loc="outside upper center", ncols=6)
    return figure


def _one_step(axes: Any, pairs: list[Row], key: str, style: dict[str, Any]) -> None:
    """Draw the median and range over the seeds, at each gain where both arrive on most seeds."""
    points = []
    for c in distinct(pairs, "c"):
        ratios = column(where(pairs, c=c), key)
        if np.isfinite(ratios).mean() > 0.5:
            points.append([c, *np.nanquantile(ratios, [0, 0.5, 1])])
    if not points:
        return
    gains, least, median, most = np.transpose(points)
    axes.fill_between(gains, least, most, color=style["color"], alpha=0.15, linewidth=0)
    axes.plot(gains, median, markersize=2.5, **style)
    is_matched = np.isclose(gains * pairs[0]["step"], 1)
    axes.plot(gains[is_matched], median[is_matched], color=style["color"], zorder=3, **_STAR)
