"""A performance profile in packets, and the error against exchanges for each family."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from replication.output.outcome import Outcome, Row, distinct, where
from replication.plots.style import PAGE, literal, looks

_RATIOS = np.geomspace(1, 3000, 71)
_COLUMNS = 4


def draw(outcome: Outcome) -> Figure:
    """All at tuned settings. Methods that need more than their neighbours have broken lines."""
    entries = outcome.summary["standings"]
    styles = looks(entry["label"] for entry in entries)
    blocks: dict[str, dict[str, Any]] = {}
    for index, entry in enumerate(entries):
        title = "Methods that need a sum" if "a sum" in entry["group"] else "Methods for any game"
        blocks.setdefault(title, {})[entry["label"]] = styles[entry["label"]] | {
            "linestyle": "-" if entry["group"].startswith("neighbours") else "--",
            "linewidth": 0.8,
            "markersize": 3,
            "markevery": (index % 4, 4),
        }
    tuned = where(outcome.rows, tuning="tuned")
    runs = [[run for run in tuned if run["label"] in block] for block in blocks.values()]
    lines = [len(distinct(each, "family")) // _COLUMNS + 1 for each in runs]
    heights = [1.65 * count + 0.7 for count in lines]
    figure = Figure(figsize=(PAGE, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(blocks), squeeze=False, height_ratios=heights)[:, 0]
    for part, (title, block), own, count in zip(parts, blocks.items(), runs, lines, strict=True):
        first, *others = part.subplots(count, _COLUMNS).flat
        _profile(first, own, block)
        families = distinct(own, "family")
        for axes, family in zip(others, families, strict=False):
            _curves(axes, family, outcome.drawn, block)
        for axes in others[len(families) :]:
            axes.set_axis_off()
        for axes in others[:1] + others[_COLUMNS - 1 :: _COLUMNS]:
            axes.set_ylabel("Relative distance")
        handles = [Line2D([], [], **style | {"markevery": 1}) for style in block.values()]
        options = {"ncols": 3, "handlelength": 3, "title_fontproperties": {"weight": "bold"}}
        part.legend(
            handles, map(literal, block), loc="outside upper center", title=title, **options
        )
    return figure


def _curves(axes: Any, family: str, drawn: dict[str, Any], styles: dict[str, Any]) -> None:
    """The median over the test seeds."""
    target = drawn["target"]
    for series in where(drawn["curves"], family=family):
        if series["label"] in styles:
            exchanges = np.array(series["exchanges"][1:])
            middle = np.median(np.maximum(series["curves"], target / 100)[:, 1:], axis=0)
            shown = slice(int(np.argmax(np.append(middle, 0) <= target)) + 1)
            axes.plot(exchanges[shown], middle[shown], **styles[series["label"]])
            axes.set_xlim(1, max(2, exchanges[-1]))
    axes.set(
        xscale="log", yscale="log", ylim=(target, 10), xlabel="Exchanges", title=literal(family)
    )
    axes.xaxis.set_major_locator(LogLocator(numticks=6))
    axes.xaxis.set_minor_locator(NullLocator())


def _profile(axes: Any, runs: list[Row], styles: dict[str, Any]) -> None:
    """Dolan and More's: the share of all instances solved within a multiple of the least cost."""
    least: dict[tuple[str, int], float] = {}
    for run in runs:
        instance = run["family"], run["seed"]
        least[instance] = min(least.get(instance, np.inf), run["packets"] or np.inf)
    for label, style in styles.items():
        solved = [run for run in where(runs, label=label) if run["packets"]]
        ratios = np.array([run["packets"] / least[run["family"], run["seed"]] for run in solved])
        share = (ratios[:, None] <= _RATIOS).sum(axis=0) / len(least)
        marks = {"markevery": (3 * style["markevery"][0], 12)}
        axes.step(_RATIOS, share, where="post", **style | marks)
    axes.set(xscale="log", ylim=(-0.02, 1.02), title="All families")
    axes.set(xlabel="Packets, over the least", ylabel="Share solved")
    axes.xaxis.set_major_locator(LogLocator(numticks=6))
    axes.xaxis.set_minor_locator(NullLocator())
