"""Each method's cost, seed by seed."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from replication.output.outcome import Outcome, column, distinct, where
from replication.plots.ranges import draw_ranges
from replication.plots.style import PAGE, looks, panels, points

_COSTS = {"packets": "Packets", "rounds": "Exchanges", "floats_sent": "Floats sent"}


def draw(outcome: Outcome) -> Figure:
    """Draw one panel a cost."""
    methods = distinct(outcome.rows, "method")
    figure, row = panels(3, PAGE, 0.9 + 0.32 * len(methods), sharey=True)
    labels = []
    for method in methods:
        runs = where(outcome.rows, method=method)
        missed = int(np.isnan(column(runs, "rounds")).sum())
        label = runs[0]["label"]
        labels.append(f"{label} ({missed} missed)" if missed else label)
    styles = list(looks(distinct(outcome.rows, "label")).values())
    for axes, (cost, title) in zip(row, _COSTS.items(), strict=True):
        spreads = [outcome.summary["statistics"][method][cost] for method in methods]
        draw_ranges(axes, labels, spreads, title, styles)
    figure.suptitle("Median, quartiles and range over the seeds", fontsize=points(8))
    return figure
