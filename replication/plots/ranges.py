"""Medians with their spread, one series a line."""

from __future__ import annotations

from typing import Any

import numpy as np

from replication.plots.style import literal, look, with_mathematics


def draw_ranges(
    axes: Any,
    labels: list[str],
    spreads: list[dict[str, float]],
    title: str,
    styles: list[dict[str, Any]] | None = None,
) -> None:
    """Draw a thin line over the range, a thick one over the quartiles, and the
    median above them.
    """
    for index, spread in enumerate(spreads):
        style = styles[index] if styles else look(index)
        for ends, width in ((("min", "max"), 0.8), (("q1", "q3"), 3.5)):
            axes.plot(
                [spread[end] for end in ends],
                [index + 0.15] * 2,
                color=style["color"],
                linewidth=width,
                solid_capstyle="butt",
            )
        axes.plot(spread["median"], index - 0.15, **style, markersize=4)
    values = np.array([[spread["min"], spread["max"]] for spread in spreads])
    values = values[np.isfinite(values)]
    if values.size and 0 < 10 * values.min() < values.max():
        axes.set_xscale("log")
    axes.set_yticks(range(len(labels)), [with_mathematics(label) for label in labels])
    axes.set(xlabel=literal(title), ylim=(len(labels) - 0.5, -0.5))
