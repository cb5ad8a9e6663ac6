"""The communication graph."""

from __future__ import annotations

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from replication.output.outcome import Outcome, column, where
from replication.plots.style import COLOURS, literal, panels, points
from solvers.arrays import Array


def draw(outcome: Outcome) -> Figure:
    """Draw the nodes with their labels, and edges."""
    figure, (axes,) = panels(height=3.2)
    nodes = where(outcome.rows, kind="node")
    place = {node["player"]: np.array([node["x"], node["y"]]) for node in nodes}
    edges = [
        _arc(place[e["player"]], place[e["neighbour"]]) for e in where(outcome.rows, kind="edge")
    ]
    axes.add_collection(LineCollection(edges, colors="0.45", linewidths=0.45, zorder=1))
    labelled = len(nodes) <= 100
    axes.scatter(
        column(nodes, "x"),
        column(nodes, "y"),
        105 if labelled else 6,
        "white",
        edgecolors=COLOURS[0],
        linewidths=0.9,
    )
    named = nodes if labelled else []
    for node in named:
        axes.text(
            node["x"],
            node["y"],
            literal(node["label"]),
            ha="center",
            va="center_baseline",
            fontsize=points(6),
        )
    axes.set_aspect("equal")
    axes.set_axis_off()
    return figure


def _arc(one: Array, other: Array) -> Array:
    """Return a curve that leaves the circle inwards, and so passes behind no other node."""
    t = np.linspace(0, 1, 30)[:, None]
    depth = 0.75
    weights = (1 - t) ** 3 + 3 * depth * t * (1 - t) ** 2, t**3 + 3 * depth * t**2 * (1 - t)
    return np.asarray(weights[0] * one + weights[1] * other)
