"""The Lyapunov functions against their bound, their worst states, and the rates."""

from __future__ import annotations

from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from replication.output.outcome import Outcome, Row, column, distinct, where
from replication.plots.style import COLOURS, PAGE, points
from replication.runs.worst_states import is_violation

_RATES: dict[str, dict[str, Any]] = {
    "global": {"label": "Proved from every start", "color": COLOURS[2], "marker": "^"},
    "local": {"label": "Local", "color": COLOURS[0], "marker": "_", "markersize": 11},
    "measured": {
        "label": "Measured",
        "color": COLOURS[1],
        "marker": "o",
        "markerfacecolor": "none",
    },
}


def draw(outcome: Outcome) -> Figure:
    """Draw four panels. Every axis of a rate shows 1 - rate, so higher is faster."""
    figure = Figure(figsize=(PAGE, 5.5), layout="constrained")
    (along, worst), (growth, runs) = figure.subplots(2, 2)
    _along_a_run(along, where(outcome.rows, panel="E"), outcome.summary["contractions"][0])
    _worst_states(worst, where(outcome.rows, panel="worst"))
    _against_size(growth, where(outcome.rows, panel="rates"))
    _side_by_side(runs, where(outcome.rows, panel="runs"))
    return figure


def _along_a_run(axes: Any, values: list[Row], found: Row) -> None:
    rows = where(values, N=found["N"])
    for key, label, style in (
        ("bound", "The bound $a^k$", {"color": "k", "linestyle": "--"}),
        ("E", "$E(k) / E(0)$", {"color": COLOURS[0], "linewidth": 2.5, "alpha": 0.5}),
        ("V", "$V(k) / V(0)$", {"color": COLOURS[1]}),
    ):
        axes.semilogy(
            column(rows, "iteration"), column(rows, key) / rows[0][key], label=label, **style
        )
    title = (
        f"(a) A run from zero at certified steps:\n{found['N']} firms, and "
        f"{found['binding']} of {found['constraints']} capacities bind"
    )
    axes.set(xlabel="Iteration $k$", ylabel="Share of the first value that is left", title=title)
    axes.locator_params(axis="x", nbins=4)
    axes.legend()


def _worst_states(axes: Any, rows: list[Row]) -> None:
    searches = distinct(rows, "search")
    for place, search in enumerate(searches):
        states = sorted(where(rows, search=search), key=lambda state: state["multiple"])
        multiples = column(states, "multiple")
        violated = np.array([is_violation(state) for state in states])
        across = place + np.linspace(-0.35, 0.35, len(multiples))
        for shown, colour, marker in (
            (violated, COLOURS[1], "x"),
            (~violated, COLOURS[0], "."),
        ):
            axes.plot(across[shown], multiples[shown], marker, color=colour)
    axes.set_yscale("symlog", linthresh=2, linscale=1.5)
    ticks = [-1000, -100, -10, -1, 0, 1, 10]
    low = min(axes.get_ylim()[0], -1)
    high = max(axes.get_ylim()[1], 3)
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.axhspan(low, 1, color=COLOURS[1], alpha=0.08, linewidth=0)
    axes.axhline(1, color="k", linestyle="--", linewidth=0.7)
    note = "Shaded: the rate $a$ is violated.\nBelow 0, the function rises."
    axes.text(0.98, 0.04, note, ha="right", fontsize=points(7), transform=axes.transAxes)
    axes.set_xticks(range(len(searches)), [fill(search, 16) for search in searches])
    title = "(b) The worst state found, one mark an instance"
    axes.set(ylabel="Least fall in a step, over $1 - a$", ylim=(low, high), title=title)
    axes.grid(axis="x", visible=False)


def _against_size(axes: Any, rows: list[Row]) -> None:
    paper = where(rows, steps="paper")
    certified = where(rows, steps="certified")
    N = column(paper, "N")
    for group, name in (
        (paper, f"Fig. 2's steps, $\\alpha$ = {paper[0]['alpha']:g}"),
        (certified, "Certified steps"),
    ):
        axes.loglog(N, column(group, "local"), color=_RATES["local"]["color"])
        axes.loglog(
            N, column(group, "measured"), linestyle="", **_RATES["measured"] | {"label": None}
        )
        middle = (len(N) - 1) // 2
        axes.annotate(
            name,
            (N[middle], abs(group[middle]["local"])),
            (2, 7),
            textcoords="offset points",
            fontsize=points(7),
        )
    axes.loglog(N, column(paper, "global"), linestyle=":", **_RATES["global"])
    axes.loglog(N, column(certified, "proved"), "k--", label=r"Proved for $V$: $\sqrt{a}$")
    axes.plot([], [], color=_RATES["local"]["color"], label="Local")
    axes.plot([], [], linestyle="", **_RATES["measured"])
    axes.set(
        xlabel="Firms $N$", ylabel="1 - rate of the distance", title="(c) Rates as the game grows"
    )
    axes.set_xticks(N, [f"{size:g}" for size in N])
    axes.set_xticks([], minor=True)
    axes.set_ylim(top=axes.get_ylim()[1] * 2)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, labelspacing=0.2)


def _side_by_side(axes: Any, rows: list[Row]) -> None:
    places = np.arange(len(rows))
    for offset, (key, style) in enumerate(_RATES.items()):
        bars = {"color": style["color"], "label": style["label"], "hatch": ("//", "", "..")[offset]}
        axes.bar(places + 0.27 * (offset - 1), column(rows, key), 0.25, edgecolor="white", **bars)
    axes.set_xticks(places, [f"$\\alpha$ = {row['alpha']:g}" for row in rows])
    axes.ticklabel_format(axis="y", scilimits=(0, 0), useMathText=True)
    axes.set(ylabel="1 - rate of the distance", title=f"(d) Fig. 2's runs, {rows[0]['N']} firms")
    axes.grid(axis="x", visible=False)
    axes.legend(loc="upper left")
