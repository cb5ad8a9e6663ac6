"""The exact local rate of Algorithm 1 over a plane of step sizes."""

from __future__ import annotations

from itertools import product

from scipy.optimize import brentq

import solvers
from replication.config.build import Config, instance_from, positives
from replication.output.outcome import Outcome, Row, describe, where
from replication.output.tables import number
from replication.runs.cache import cached
from replication.runs.measure import local, progress
from solvers import theory
from solvers.arrays import as_positive
from solvers.text import as_text
from solvers.theory import Condition
from solvers.theory.bounds import one_minus_radius, step_conditions


def run(cfg: Config) -> Outcome:
    """The rate at each (alpha, beta), and the corner of the region that Theorem 1 certifies."""
    game, network = instance_from(cfg)
    gamma, cut = as_positive("gamma", cfg["gamma"]), as_positive("beta", cfg["beta"])
    constants = theory.constants(game, network) if theory.report(game, network).holds else None
    rows: list[Row] = []
    grid = product(sorted({*positives(cfg, "betas"), cut}), positives(cfg, "alphas"))
    for beta, alpha in progress(grid, "stepsizes"):
        found = cached(cfg["cache"], local, game, network, solvers.PrimalDual(alpha, beta, gamma))
        certified = constants is not None and all(
            c.holds for c in step_conditions(constants, alpha, beta, gamma)
        )
        stable = found.pop("stable")
        if stable is None and certified:  # No eigenvalue can decide, but the theorem does.
            stable = 1
        steps = {"alpha": alpha, "beta": beta}
        rows.append(steps | {"stable": stable, "certified": int(certified)} | found)

    region = None
    if constants is not None and gamma < (bounds := theory.StepBounds.at(constants)).gamma:
        edge = brentq(
            lambda a: one_minus_radius(constants, a), bounds.alpha, 2 / constants.L, xtol=1e-300
        )
        region = {"corollary_alpha": bounds.alpha, "alpha": edge, "beta": bounds.beta}
    line = where(rows, beta=cut)
    summary = {"certified": region, "beta": cut, "cut": line, "instance": describe(game, network)}
    cells = [[f"alpha (beta = {cut:g})", "1 - local rate"]]
    cells += [[f"{row['alpha']:g}", _worded(row)] for row in line]
    metrics = {f"alpha={r['alpha']:g}": {"one_minus_local_rate": r["one_minus_rate"]} for r in line}
    outcome = Outcome(rows, summary, as_text(cells), metrics)
    covered = where(rows, certified=1)
    if covered:
        refuted = where(covered, stable=0)
        detail = f"{len(refuted)} of the {len(covered)} certified pairs diverge."
        outcome.add_checks([Condition("certified steps", not refuted, detail)])
    return outcome


def _worded(row: Row) -> str:
    if row["stable"] == 0:
        return "unstable"
    if row["one_minus_rate"] is None:
        return str(row["caveat"])
    return number(row["one_minus_rate"])
