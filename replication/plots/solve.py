"""The residual of one solve."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from replication.output.outcome import Outcome, column
from replication.plots.style import COLOURS, literal, panels


def draw(outcome: Outcome) -> Figure:
    """Draw the certificate's residual against the exchanges made."""
    figure, (axes,) = panels()
    residual = column(outcome.rows, "residual")
    shown = np.where(np.isfinite(residual), np.clip(residual, 1e-17, 1e100), np.nan)
    marker = "o" if len(shown) < 60 else None
    axes.plot(column(outcome.rows, "rounds"), shown, color=COLOURS[0], marker=marker)
    if np.isfinite(shown).any():
        axes.set_yscale("log")
    title = f"{outcome.summary['method']}: {outcome.summary['status'].replace('_', ' ')}"
    axes.set(xlabel="Exchanges", ylabel="Residual of the certificate", title=literal(title))
    return figure
