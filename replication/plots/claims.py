"""How firmly each claim stands. The measurements are in the table, which is text."""

from __future__ import annotations

from textwrap import fill

from matplotlib.figure import Figure

from replication.output.outcome import Outcome, distinct
from replication.plots.style import COLOURS, PAGE, literal, panels

_FALSE, _OBSERVED, _PROVED = (COLOURS[1], "X"), (COLOURS[0], "o"), (COLOURS[2], "s")
_STANDINGS = {
    "false as printed": _FALSE,
    "holds with conditions": _OBSERVED,
    "no violation found": _OBSERVED,
    "holds": _OBSERVED,
    "proved": _PROVED,
}


def draw(outcome: Outcome) -> Figure:
    """One mark a claim, on an axis from refuted to proved."""
    others = [each for each in distinct(outcome.rows, "verdict") if each not in _STANDINGS]
    scale = [*others, *_STANDINGS]
    figure, (axes,) = panels(1, PAGE, 0.6 + 0.2 * len(outcome.rows))
    for place, row in enumerate(outcome.rows):
        colour, marker = _STANDINGS.get(row["verdict"], _FALSE)
        axes.plot(scale.index(row["verdict"]), place, color=colour, marker=marker, markersize=6)
    axes.set_yticks(range(len(outcome.rows)), [literal(row["claim"]) for row in outcome.rows])
    axes.set_xticks(range(len(scale)), [fill(each, 12) for each in scale])
    axes.set(xlim=(-0.5, len(scale) - 0.5), ylim=(len(outcome.rows) - 0.5, -0.5))
    return figure
