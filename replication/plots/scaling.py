"""Costs against the number of firms."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from replication.output.outcome import Outcome, column, distinct, where
from replication.plots.style import PAGE, looks, with_mathematics

_TITLES = {
    "packets": "Packets",
    "rounds": "Exchanges",
    "floats_per_player": "Floats sent by a player",
    "seconds": "Time (s)",
    "megabytes": "Peak memory (MB)",
}


def draw(outcome: Outcome) -> Figure:
    """Draw one panel a cost. A size that a method skipped or missed has no point."""
    figure = Figure(figsize=(PAGE, 4.4), layout="constrained")
    *row, spare = figure.subplots(2, 3).flat
    for axes, (measure, title) in zip(row, _TITLES.items(), strict=True):
        for label, style in looks(distinct(outcome.rows, "label")).items():
            runs = where(outcome.rows, label=label)
            axes.plot(
                column(runs, "N"), column(runs, measure), **style, label=with_mathematics(label)
            )
        if np.isfinite(column(outcome.rows, measure)).any():
            axes.set(xscale="log", yscale="log")
            axes.xaxis.set_major_locator(LogLocator(numticks=8))
        axes.set(xlabel="Firms $N$", ylabel=title)
    spare.set_axis_off()
    spare.legend(*row[0].get_legend_handles_labels(), loc="center")
    return figure
