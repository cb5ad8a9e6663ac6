"""The rate against the spectral gap."""

from __future__ import annotations

from matplotlib.figure import Figure

from replication.output.outcome import Outcome, Row, column
from replication.plots.style import COLOURS, literal, panels, points


def draw(outcome: Outcome) -> Figure:
    """Draw one labelled point a graph."""
    figure, (axes,) = panels(height=2.8)
    rows = sorted(outcome.rows, key=lambda row: row["spectral_gap"])
    steady = [row for row in rows if _rates(row)]
    gaps = column(steady, "spectral_gap")
    axes.plot(gaps, column(steady, "local"), "o", color=COLOURS[0], label="Local rate")
    axes.plot(
        gaps,
        column(steady, "measured"),
        "s",
        color=COLOURS[1],
        markerfacecolor="none",
        markersize=7,
        label="Measured",
    )
    middle = sum(_rates(row)[0] for row in steady) / max(len(steady), 1)
    for row in steady:  # Upright, so that each label lies over or under its own point only.
        rates = _rates(row)
        is_high = rates[0] > middle
        axes.annotate(
            literal(row["graph"].replace("_", " ")),
            (row["spectral_gap"], min(rates) if is_high else max(rates)),
            (0, -7 if is_high else 7),
            textcoords="offset points",
            rotation=90,
            ha="center",
            va="top" if is_high else "bottom",
            fontsize=points(6.5),
        )
    others = [literal(row["graph"]) for row in rows if row not in steady]
    if others:
        axes.set_title(f"Unstable, or no rate: {', '.join(others)}", wrap=True)
    if steady:
        axes.set_xscale("log")
        axes.ticklabel_format(axis="y", scilimits=(0, 0), useMathText=True)
    axes.set(xlabel=r"Spectral gap $1 - \sigma$", ylabel="1 - rate")
    axes.margins(0.12, 0.15)
    axes.legend(loc="lower right", frameon=True, edgecolor="0.3", framealpha=1)
    return figure


def _rates(row: Row) -> list[float]:
    """Return those of a row's local and its measured 1 - rate that are known and positive."""
    return [row[key] for key in ("local", "measured") if (row[key] or 0) > 0]
