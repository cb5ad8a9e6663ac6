"""Each method's cost, seed by seed."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from replication.experiments.compare import COSTS
from replication.output.outcome import Outcome, column, distinct, where
from replication.plots.ranges import draw_ranges
from replication.plots.style import PAGE, panels


def draw(outcome: Outcome) -> Figure:
    """One panel a cost."""
    methods = distinct(outcome.rows, "method")
    figure, row = panels(3, PAGE, 0.9 + 0.32 * len(methods), sharey=True)
    labels = []
    for method in methods:
        runs = where(outcome.rows, method=method)
        missed = int(np.isnan(column(runs, "rounds")).sum())
        labels.append(runs[0]["label"] + f" ({missed} missed)" * bool(missed))
    for axes, (cost, title) in zip(row, COSTS.items(), strict=True):
        draw_ranges(axes, labels, [outcome.summary["statistics"][m][cost] for m in methods], title)
    figure.suptitle("Median, quartiles and range over the seeds", fontsize=8)
    return figure
