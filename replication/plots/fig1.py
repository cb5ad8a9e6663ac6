"""The communication graph."""

from __future__ import annotations

from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from replication.output.outcome import Outcome, column, where
from replication.plots.style import COLOURS, literal, panels


def draw(outcome: Outcome) -> Figure:
    """Nodes with their labels, and edges."""
    figure, (axes,) = panels(height=3.2)
    nodes = where(outcome.rows, kind="node")
    place = {node["player"]: (node["x"], node["y"]) for node in nodes}
    edges = [(place[e["player"]], place[e["neighbour"]]) for e in where(outcome.rows, kind="edge")]
    axes.add_collection(LineCollection(edges, colors="0.55", linewidths=0.5, zorder=1))
    labelled = len(nodes) <= 100
    axes.scatter(
        column(nodes, "x"),
        column(nodes, "y"),
        105 if labelled else 6,
        "white",
        edgecolors=COLOURS[0],
        linewidths=0.9,
    )
    for node in nodes if labelled else ():
        axes.text(
            node["x"],
            node["y"],
            literal(node["label"]),
            ha="center",
            va="center_baseline",
            fontsize=6,
        )
    axes.set_axis_off()
    return figure
