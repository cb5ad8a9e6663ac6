"""Distance against iteration."""

from __future__ import annotations

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from replication.output.outcome import Outcome, column, distinct, where
from replication.plots.style import LINES, looks, panels

_NAMES = {"PrimalDual": r"Alg. 1, $\alpha$", "ForwardBackward": r"FB, $\tau$"}
_LOOKS = dict(zip(_NAMES, looks(["Algorithm 1", "Forward-backward"]).values(), strict=True))


def draw(outcome: Outcome) -> Figure:
    """Draw the distance against the iteration.

    The colour and the marker tell the methods apart; the line, the steps.
    """
    figure, (axes,) = panels(height=2.9)
    runs = outcome.summary["runs"]
    rows = outcome.rows
    longest = column(rows, "iteration").max() or 1
    for method in distinct(runs, "method"):
        for index, run in enumerate(where(runs, method=method)):
            points = where(rows, method=method, step=run["step"])
            note = "" if run["status"] in ("reached", "max_iterations") else f" ({run['status']})"
            gain = f", $c$ = {run['settings']['c']:g}" if "c" in run["settings"] else ""
            gap = max(1, round(len(points) * longest / (points[-1]["iteration"] or 1) / 16))
            axes.semilogy(
                column(points, "iteration"),
                column(points, "distance"),
                **_LOOKS[method],
                linestyle=LINES[index % len(LINES)],
                markersize=2.8,
                markevery=slice(gap + gap * index // 3, None, gap),
                label=f"{_NAMES[method]} = {run['step']:g}{gain}{note}",
            )
    axes.set_ylim(
        top=min(axes.get_ylim()[1], 1e3 * (rows[0]["distance"] or 1)),
        bottom=column(rows, "distance").min() / 2 or None,
    )
    axes.set(
        xlabel="Iteration $k$",
        ylabel=r"$\|\mathbf{x}_k - \mathbf{x}^*\|$",
        xlim=(0, 1.03 * longest),
    )
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.legend(loc="upper right", handlelength=4, labelspacing=0.3)
    return figure
