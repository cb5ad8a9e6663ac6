"""Costs against the number of firms."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from replication.experiments.scaling import MEASURES
from replication.output.outcome import Outcome, column, distinct, where
from replication.plots.style import PAGE, literal, look, panels

_TITLES = ("Exchanges", "Floats sent by a player", "Time (s)", "Peak memory (MB)")


def draw(outcome: Outcome) -> Figure:
    """One panel a cost. A size that a method skipped or missed has no point."""
    figure, row = panels(4, PAGE, 2.4)
    for axes, measure, title in zip(row, MEASURES, _TITLES, strict=True):
        for index, label in enumerate(distinct(outcome.rows, "label")):
            runs = where(outcome.rows, label=label)
            axes.plot(column(runs, "N"), column(runs, measure), **look(index), label=literal(label))
        if np.isfinite(column(outcome.rows, measure)).any():
            axes.set(xscale="log", yscale="log")
            axes.xaxis.set_major_locator(LogLocator(numticks=8))
        axes.set(xlabel="Firms $N$", ylabel=title)
    figure.legend(
        *row[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, handlelength=3
    )
    return figure
