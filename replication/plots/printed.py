"""Algorithm 1 as printed, and corrected."""

from __future__ import annotations

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from replication.output.outcome import Outcome, column, distinct, where
from replication.plots.style import COLOURS, LINES, panels


def draw(outcome: Outcome) -> Figure:
    """Draw the distance against the iteration."""
    figure, (axes,) = panels(height=2.2)
    for form, k in zip(distinct(outcome.rows, "form"), (1, 0), strict=True):
        rows = where(outcome.rows, form=form)
        style = {"color": COLOURS[k], "linestyle": LINES[k]}
        axes.semilogy(
            column(rows, "iteration"),
            column(rows, "distance"),
            label=f"Algorithm 1, {form}",
            **style,
        )
    axes.set(xlabel="Iteration", ylabel="Distance from the equilibrium")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.legend(loc="lower left")
    return figure
