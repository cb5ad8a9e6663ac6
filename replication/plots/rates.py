"""The three rates of each method, instance by instance."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from replication.output.outcome import Outcome, column, distinct, where
from replication.plots.style import looks, panels, with_mathematics

_MARKS: dict[str, dict[str, object]] = {
    "measured": {"marker": "o", "markerfacecolor": "none", "markersize": 5.5},
    "local": {"marker": "+", "markersize": 4},
    "proved": {"marker": "v", "markersize": 3.5},
}


def draw(outcome: Outcome) -> Figure:
    """Draw each method's rates. The colour tells the methods apart, and the marker the rates."""
    runs = outcome.summary["runs"]
    styles = looks(distinct(runs, "label"))
    figure, (axes,) = panels(height=2.5 + 0.15 * len(styles))
    handles = []
    shown = set()
    for index, (label, style) in enumerate(styles.items()):
        own = where(runs, label=label)
        beside = 0.6 * ((index + 0.5) / len(styles) - 0.5)
        for rate, mark in _MARKS.items():
            gaps = column(own, rate)
            if (gaps > 0).any():
                shown.add(rate)
                gaps = np.where(gaps > 0, gaps, np.nan)
                axes.plot(column(own, "seed") + beside, gaps, ls="", c=style["color"], **mark)
        others = len(own) - len(where(own, kind="linear"))
        note = f"\nno measured rate in {others} of {len(own)}" if others else ""
        name = with_mathematics(label) + note
        handles.append(Line2D([], [], color=style["color"], linewidth=4, label=name))
    if shown:
        axes.set_yscale("log")
    axes.set(xlabel="Seed of the instance", ylabel="1 - rate of the distance")
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
    marks = [
        Line2D([], [], color="k", linestyle="", label=rate.capitalize(), **mark)  # type: ignore[arg-type]
        for rate, mark in _MARKS.items()
        if rate in shown
    ]
    if marks:
        figure.legend(handles=marks, loc="outside upper center", ncols=3)
    figure.legend(handles=handles, loc="outside lower center")
    return figure
