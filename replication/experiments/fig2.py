"""The paper's Fig. 2: Algorithm 1 against forward-backward, at three step sizes each."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

import solvers
from replication.config.build import Config, instance_from, links_from, positives
from replication.output.outcome import Outcome, Row
from replication.runs.curves import distance_curves, primal_dual_sweep
from replication.runs.measure import conditions, solution_of
from replication.runs.plain_reference import compare_with_cvxpy
from solvers.theory import Condition

# Points of the published curves. A run overwrites figures/fig2.csv, so that cannot serve.
PUBLISHED = Path(__file__).with_name("fig2_published.json")
# Near 1e-10 of the first distance, another processor's rounding moves a curve by about 3e-5.
TOLERANCE = 1e-3


def run(cfg: Config) -> Outcome:
    """Return the distance of all players' estimates from the equilibrium, iteration
    by iteration.
    """
    game, network = instance_from(cfg)
    primal_dual = primal_dual_sweep(cfg)
    baseline = [
        (tau, solvers.ForwardBackward(tau, cfg["c"], cfg["nu"], cfg["sigma"]))
        for tau in positives(cfg, "taus")
    ]
    outcome = distance_curves(cfg, game, network, [*primal_dual, *baseline])
    exact = solution_of(game, cfg["check"])
    cvxpy = compare_with_cvxpy(game, exact)

    prices = exact.multipliers[: game.n_inequalities]
    binding = np.flatnonzero(prices > 0).tolist()
    slack = np.flatnonzero(prices <= 0).tolist()
    outcome.summary |= {
        "binding": binding,
        "has_perfect_links": links_from(cfg["links"]).is_perfect,
        "reference": {
            "x": exact.x,
            "multipliers": exact.multipliers,
            "residual": exact.residual,
            "note": exact.note,
            "cvxpy_distance": cvxpy.distance,
            "cvxpy_multiplier_distance": cvxpy.multiplier_distance,
        },
        "conditions": conditions(game, network, [method for _, method in primal_dual]),
    }
    heading = [
        f"{game} on {network}",
        f"capacities that bind: {binding}; that do not: {slack} (counting from 0)",
        f"reference KKT residual: {exact.residual:.1e} {exact.note}".rstrip(),
        f"forward-backward has c = {cfg['c']:g}, which the paper does not give: see +exp=gain",
    ]
    outcome.report = "\n".join([*heading, outcome.report])
    outcome.add_checks([cvxpy.check, agreement(cfg, outcome.rows)])
    return outcome


def agreement(cfg: Config, rows: list[Row]) -> Condition:
    """Check that the curves are our own stored ones, if the settings are theirs."""
    name = "stored curves"
    published = json.loads(PUBLISHED.read_text())
    changed = [key for key, value in published["config"].items() if cfg.get(key) != value]
    if changed:
        return Condition(name, None, f"They were made with another {', '.join(changed)}.")
    found = {(row["method"], row["step"], row["iteration"]): row["distance"] for row in rows}
    apart = max(
        abs(found.get((curve["method"], curve["step"], iteration), np.inf) / distance - 1)
        for curve in published["curves"]
        for iteration, distance in zip(curve["iterations"], curve["distances"], strict=True)
    )
    agree = bool(apart <= TOLERANCE)
    detail = (
        f"The curves {'agree' if agree else 'DO NOT AGREE'} with our own stored ones: they differ "
        f"by at most {apart:.0e} of their value, and may by {TOLERANCE:.0e}."
    )
    return Condition(name, agree, detail)
