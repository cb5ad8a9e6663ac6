"""The table of verdicts, as a picture."""

from __future__ import annotations

from textwrap import wrap

from matplotlib.figure import Figure

from replication.output.outcome import Outcome
from replication.plots.style import PAGE, literal, panels

# Each column's left edge, and its width in characters.
_COLUMNS = {"claim": (0.0, 28), "measurement": (0.24, 80), "verdict": (0.85, 14)}


def draw(outcome: Outcome) -> Figure:
    """One ruled row a claim."""
    rows = [{key: key.title() for key in _COLUMNS}, *outcome.rows]
    cells = [{key: _lines(row[key], width) for key, (_, width) in _COLUMNS.items()} for row in rows]
    heights = [max(map(len, row.values())) + 0.8 for row in cells]
    figure, (axes,) = panels(1, PAGE, 0.135 * sum(heights) + 0.1)
    top = 0.0
    for row, height in zip(cells, heights, strict=True):
        for key, (left, _) in _COLUMNS.items():
            weight = "bold" if key == "verdict" or not top else "normal"
            axes.text(
                left, top + 0.4, literal("\n".join(row[key])), va="top", fontsize=7, weight=weight
            )
        top += height
        axes.axhline(top, color="0.6", linewidth=0.5)
    axes.set(xlim=(0, 1), ylim=(top + 0.1, 0))
    axes.set_axis_off()
    return figure


def _lines(text: str, width: int) -> list[str]:
    unbroken = text.replace(" - ", "\xa0-\xa0").replace("Remark ", "Remark\xa0")
    return wrap(unbroken, width, break_on_hyphens=False)
