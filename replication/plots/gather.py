"""A sweep's medians and spread."""

from __future__ import annotations

from textwrap import fill

from matplotlib.figure import Figure

from replication.output.outcome import Outcome, distinct, where
from replication.plots.ranges import draw_ranges
from replication.plots.style import PAGE


def draw(outcome: Outcome) -> Figure:
    """One panel a metric."""
    groups = [where(outcome.rows, metric=metric) for metric in distinct(outcome.rows, "metric")]
    heights = [0.7 + 0.28 * len(rows) for rows in groups]
    figure = Figure(figsize=(PAGE, min(sum(heights) + 0.3, 60)), layout="constrained")
    stack = figure.subplots(len(groups), squeeze=False, height_ratios=heights)[:, 0]
    for axes, rows in zip(stack, groups, strict=True):
        labels = [
            fill(r["series"] + f" ({r['missed']} missed)" * bool(r["missed"]), 55) for r in rows
        ]
        draw_ranges(axes, labels, rows, rows[0]["metric"].replace("_", " "))
    figure.suptitle("Median, quartiles and range over the jobs", fontsize=8)
    return figure
