"""The rate over the plane of step sizes."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from replication.output.outcome import Outcome, column, distinct, where
from replication.plots.style import COLOURS, PAGE, literal, panels
from solvers.arrays import Array

# The ticks of a log axis that reaches further overflow.
_FURTHEST = 1e100
_GREEK = ("alpha", "beta", "gamma", "delta", "eta", "kappa", "mu", "nu", "rho", "sigma", "tau")


def draw(outcome: Outcome) -> Figure:
    """Draw the rate over the plane of steps, and a cut along one beta."""
    figure, (plane, cut) = panels(2, PAGE, 3.0, width_ratios=(3, 2))
    rate = "1 - measured rate" if outcome.summary["is_measured"] else "1 - local rate"
    _draw_plane(figure, plane, outcome, rate)
    _draw_cut(cut, outcome, rate)
    return figure


def _draw_plane(figure: Figure, plane: Any, outcome: Outcome, rate: str) -> None:
    """Colour each pair of steps by its rate, and mark the stable and the certified regions."""
    rows = outcome.rows
    region = outcome.summary["certified"]
    first, second = map(_symbol, outcome.summary["steps"])
    x = _edges(distinct(rows, "alpha"))
    y = _edges(distinct(rows, "beta"))
    # A pair whose rate is too near zero to compute is not beyond the edge.
    stable = column(rows, "stable").reshape(len(y) - 1, -1) != 0
    all_gaps = column(rows, "one_minus_rate").reshape(stable.shape)
    gaps = np.ma.masked_where(~(all_gaps > 0), all_gaps)
    scale = LogNorm() if gaps.count() else LogNorm(1e-9, 1)
    unknown = np.ma.masked_where(~(stable & gaps.mask), np.ones(stable.shape))
    plane.pcolormesh(x, y, unknown, cmap="Greys", vmin=0, vmax=3)
    figure.colorbar(plane.pcolormesh(x, y, gaps, norm=scale, cmap="cividis"), label=rate)

    edge = [
        ((x[j + 1], y[i]), (x[j + 1], y[i + 1])) for i, j in np.argwhere(np.diff(stable, axis=1))
    ]
    edge += [
        ((x[j], y[i + 1]), (x[j + 1], y[i + 1])) for i, j in np.argwhere(np.diff(stable, axis=0))
    ]
    plane.add_collection(
        LineCollection(
            edge, colors="k", linewidths=1.6, label="Edge of stability (white: unstable)"
        )
    )
    if region:
        extent = region["alpha"] - x[0], region["beta"] - y[0]
        plane.add_patch(
            Rectangle(
                (x[0], y[0]),
                *extent,
                fill=False,
                hatch="///",
                edgecolor=COLOURS[5],
                label="Certified by Theorem 1",
            )
        )
    plane.set(
        xlim=x[[0, -1]],
        ylim=y[[0, -1]],
        xscale="log",
        yscale="log",
        xlabel=first,
        ylabel=second,
    )
    plane.yaxis.set_visible(bool(second))
    plane.grid(False)
    figure.legend(*plane.get_legend_handles_labels(), loc="outside upper left", ncols=2)


def _draw_cut(cut: Any, outcome: Outcome, rate: str) -> None:
    first, second = map(_symbol, outcome.summary["steps"])
    line = where(outcome.rows, beta=outcome.summary["beta"])
    steady = where(line, stable=1)
    unstable = where(line, stable=0)
    cut.plot(
        column(steady, "alpha"),
        1e3 * column(steady, "one_minus_rate"),
        "o-",
        color=COLOURS[0],
        label="Stable",
    )
    cut.plot(
        column(unstable, "alpha"), np.zeros(len(unstable)), "kx", markersize=5, label="Unstable"
    )
    cut.set(
        xlabel=first,
        ylabel=rf"{rate}, $\times 10^{{-3}}$",
        title=f"{second} = {outcome.summary['beta']:g}" if second else "",
    )
    cut.legend()


def _symbol(setting: str | None) -> str:
    return rf"$\{setting}$" if setting in _GREEK else literal(setting or "")


def _edges(values: list[float]) -> Array:
    logs = np.log(np.clip(values, 1 / _FURTHEST, _FURTHEST))
    middles = np.concatenate([logs[:1] - 0.5, (logs[1:] + logs[:-1]) / 2, logs[-1:] + 0.5])
    return np.asarray(np.exp(middles))
