"""What each method spends under each fault, with and without resending."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from replication.output.outcome import Outcome, Row, column, distinct, where
from replication.output.tables import spread
from replication.plots.style import PAGE, literal, looks, points, with_mathematics

_COLUMNS = 3


def draw(outcome: Outcome) -> Figure:
    """Draw one panel a fault.

    A mark is the median of the seeds that converge; words give the rest.
    """
    styles = looks(distinct(outcome.rows, "label"))
    faults = distinct(outcome.rows, "links")
    lines = -(-len(faults) // _COLUMNS)
    figure = Figure(
        figsize=(PAGE, lines * (0.135 * len(styles) + 0.45) + 0.6), layout="constrained"
    )
    grid = figure.subplots(lines, _COLUMNS, squeeze=False, sharex=True, sharey=True)
    spent = column(outcome.rows, "packets")
    spent = spent[np.isfinite(spent)] if np.isfinite(spent).any() else np.ones(1)
    for axes, fault in zip(grid.flat, faults, strict=False):
        axes.set(xscale="log", xlim=(spent.min() / 2, spent.max() * 500), title=literal(fault))
        axes.tick_params("x", labelbottom=True, labelsize=6.5)
        for place, (label, style) in enumerate(styles.items()):
            _mark(axes, place, where(outcome.rows, links=fault, label=label), style)
    for axes in grid.flat[len(faults) :]:
        axes.set_axis_off()
    grid[0, 0].set_yticks(range(len(styles)), map(with_mathematics, styles), fontsize=points(7))
    grid[0, 0].set_ylim(len(styles) - 0.5, -0.5)
    grid[0, 0].set_xticks(10.0 ** np.arange(np.ceil(np.log10(spent.min())), np.log10(spent.max())))
    grid[0, 0].set_xticks([], minor=True)
    figure.supxlabel("Packets to converge", fontsize=points(8))
    handles = [
        Line2D([], [], color="k", marker="o", linestyle="", markerfacecolor=fill)
        for fill in ("white", "k")
    ]
    names = [
        "Without resending. Words: how it fails, and the share of seeds if not all",
        "With resending",
    ]
    figure.legend(handles, names, loc="outside upper right", ncols=2)
    return figure


def _mark(axes: Any, place: int, runs: list[Row], style: dict[str, Any]) -> None:
    for resend in distinct(runs, "resend"):
        own = where(runs, resend=resend)
        ends = [run["end"] for run in own if run["end"] != "converged"]
        solved = where(own, end="converged")
        if solved:
            packets = spread([run["packets"] for run in solved])["median"]
            fill = {"markerfacecolor": style["color"] if resend else "none"}
            axes.plot(packets, place, **style | fill, markersize=4.5, markeredgewidth=0.8)
        if ends and (solved or not resend):
            share = f"{len(ends)}/{len(own)} " if solved else ""
            text = "resending: " * resend + share + max(ends, key=ends.count)
            at = {"transform": axes.get_yaxis_transform(), "ha": "right", "va": "center"}
            axes.text(0.99, place, text, fontsize=points(6), color="0.25", **at)
