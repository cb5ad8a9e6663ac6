"""Algorithm 1 as it is printed, which reaches the wrong point, against its corrected form."""

from __future__ import annotations

from typing import Any

import solvers
from replication.config.build import Config, flag, instance_from
from replication.config.settings import is_shipped
from replication.output.outcome import Outcome, Row, describe
from replication.runs.as_printed import AsPrinted
from replication.runs.checks import check_no_divergence
from replication.runs.measure import relative_error, solution_of
from solvers.arrays import as_count
from solvers.text import as_text
from solvers.theory import Condition

_FORMS = {"as printed": AsPrinted, "corrected": solvers.PrimalDual}


def run(cfg: Config) -> Outcome:
    """Run both forms from zero, with the same steps."""
    game, network = instance_from(cfg)
    exact = solution_of(game, cfg["check"]).x
    budget = as_count("max_iterations", cfg["max_iterations"])
    options: dict[str, Any] = {
        "reference": exact,
        "check": False,
        "check_every": as_count("record_every", cfg["record_every"]),
        "compiled": flag(cfg, "compiled"),
    }
    rows: list[Row] = []
    runs: dict[str, Row] = {}
    for form, kind in _FORMS.items():
        method = kind(cfg["alpha"], cfg["beta"], cfg["gamma"])
        result = solvers.solve(game, network, method, 0, budget, **options)
        history = result.history
        points = zip(history.iterations.tolist(), history.distance.tolist(), strict=True)
        rows += [{"form": form, "iteration": k, "distance": distance} for k, distance in points]
        runs[form] = {
            "error": relative_error(result.x, exact),
            "last_iteration": result.iterations,
            "status": result.status.value,
        }
    cells = [["Algorithm 1", "relative error", "iterations"]]
    cells += [[form, f"{r['error']:.2g}", f"{r['last_iteration']:,}"] for form, r in runs.items()]
    metrics = {form: {"error": run["error"]} for form, run in runs.items()}
    outcome = Outcome(rows, {"instance": describe(game, network)}, as_text(cells), metrics)
    outcome.add_checks([check_no_divergence({f"Algorithm 1, {f},": r for f, r in runs.items()})])
    if is_shipped(cfg):
        outcome.add_checks([_check_finding(runs)])
    return outcome


def _check_finding(runs: dict[str, Row]) -> Condition:
    holds = runs["as printed"]["error"] > 0.5 and runs["corrected"]["error"] < 1e-6
    detail = "At the shipped settings, only the corrected form must reach the equilibrium."
    return Condition("finding", holds, detail)
