"""Exchanges and final error against each fault."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from replication.output.outcome import Outcome, distinct, where
from replication.output.tables import spread
from replication.plots.style import PAGE, literal, look

_TITLES = {
    "loss": "Share of messages lost",
    "delay": "Longest delay (rounds)",
    "awake": "Share awake",
}
_ERROR_RANGE = (1e-16, 1e3)


def draw(outcome: Outcome) -> Figure:
    """Medians over the seeds. Above, a method has a point only where most runs converge."""
    faults = distinct(outcome.rows, "fault")
    figure = Figure(figsize=(PAGE, 4.5), layout="constrained")
    grid = figure.subplots(2, len(faults), squeeze=False, sharex="col", sharey="row")
    for (costs, errors), fault in zip(grid.T, faults, strict=True):
        levels = distinct(where(outcome.rows, fault=fault), "level")
        for index, label in enumerate(distinct(outcome.rows, "label")):
            groups = [
                where(outcome.rows, fault=fault, label=label, level=level) for level in levels
            ]
            rounds, error = (
                np.array([spread([run.get(key) for run in runs])["median"] for runs in groups])
                for key in ("rounds", "error")
            )
            ran = [runs[0]["end"] != "declines" for runs in groups]
            costs.plot(
                np.where(np.isfinite(rounds), rounds, np.nan), **look(index), label=literal(label)
            )
            errors.plot(np.where(ran, np.clip(error, *_ERROR_RANGE), np.nan), **look(index))
        errors.set_xticks(range(len(levels)), [f"{level:g}" for level in levels])
        errors.set(xlabel=_TITLES.get(fault, literal(fault)), yscale="log")
    if where(outcome.rows, end="converged"):
        grid[0, 0].set_yscale("log")
    grid[0, 0].set_ylabel("Exchanges to converge")
    grid[1, 0].set_ylabel("Final relative error in x")
    handles = grid[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=3, handlelength=3)
    return figure
