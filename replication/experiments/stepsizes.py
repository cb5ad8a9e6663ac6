"""The local rate of a method over a plane of step sizes."""

from __future__ import annotations

import inspect
from itertools import product
from typing import Any

from scipy.optimize import brentq

import solvers
from replication.config.build import Config, instance_from, method_from, positives
from replication.config.methods import method_node
from replication.output.outcome import Outcome, Row, describe, where
from replication.output.tables import number
from replication.runs.cache import cached
from replication.runs.measure import SOUND_ENDS, Goal, ending, local, progress
from solvers import theory
from solvers.arrays import as_positive
from solvers.errors import suggestion
from solvers.games.base import BaseGame
from solvers.text import as_text
from solvers.theory import Condition, Constants
from solvers.theory.bounds import given_steps, one_minus_radius, step_conditions
from solvers.theory.linearised import has_exact_jacobian


def run(cfg: Config) -> Outcome:
    """Return the rate at each pair of steps, and for Algorithm 1 the region that Theorem 1
    certifies.

    Whatever the steps are called, a row has the first under `alpha` and the second under `beta`.
    """
    game, network = instance_from(cfg)
    node = method_node(cfg, ("gamma",))
    base = _built(node)
    first, second = _steps(cfg["steps"], base)
    cut = as_positive("beta", cfg["beta"])
    betas = sorted({*positives(cfg, "betas"), cut}) if second else [cut]

    def method_at(alpha: float, beta: float) -> solvers.Method[Any]:
        return _built(node | {first: alpha} | ({second: beta} if second else {}))

    constants = None
    is_papers_plane = (first, second) == ("alpha", "beta")
    if is_papers_plane and has_exact_jacobian(method_at(cut, cut), network):
        constants = theory.constants(game, network) if theory.report(game, network).holds else None
    rows: list[Row] = []
    for beta, alpha in progress(product(betas, positives(cfg, "alphas")), "stepsizes"):
        try:
            method = method_at(alpha, beta)
        except ValueError as refusal:  # The plane may reach beyond the values that it takes.
            found = {"stable": None, "certified": 0, "one_minus_rate": None, "caveat": str(refusal)}
        else:
            found = _row(cfg, game, network, method, constants)
        rows.append({"alpha": alpha, "beta": beta} | found)

    summary = {
        "certified": constants and _region(constants, base.settings()["gamma"]),
        "beta": cut,
        "cut": where(rows, beta=cut),
        "steps": [first, second],
        "is_measured": all(row["caveat"].startswith("measured") for row in rows),
        "instance": describe(game, network),
    }
    return _outcome(rows, summary)


def _outcome(rows: list[Row], summary: dict[str, Any]) -> Outcome:
    """Tabulate the cut through the plane, and check that no certified pair of steps diverges."""
    first, second = summary["steps"]
    cut = summary["beta"]
    line = summary["cut"]
    rate = "1 - measured rate" if summary["is_measured"] else "1 - local rate"
    cells = [[f"{first} ({second} = {cut:g})" if second else first, rate]]
    cells += [[f"{row['alpha']:g}", _worded(row)] for row in line]
    metric = "one_minus_rate" if summary["is_measured"] else "one_minus_local_rate"
    metrics = {f"{first}={row['alpha']:g}": {metric: row["one_minus_rate"]} for row in line}
    outcome = Outcome(rows, summary, as_text(cells), metrics)
    covered = where(rows, certified=1)
    if covered:
        refuted = where(covered, stable=0)
        detail = f"{len(refuted)} of the {len(covered)} certified pairs diverge."
        outcome.add_checks([Condition("certified steps", not refuted, detail)])
    return outcome


def _built(node: Config) -> solvers.Method[Any]:
    method = method_from(node)
    assert method is not None
    return method


def _steps(names: Any, method: solvers.Method[Any]) -> tuple[str, str | None]:
    """Return the two settings that are varied; or the one, if the method has no other."""
    accepted = inspect.signature(type(method)).parameters
    if names is None:
        settings = method.settings()
        is_step = {k: isinstance(v, float) for k, v in settings.items() if k in accepted}
        if isinstance(method, solvers.PrimalDual):  # Its steps may be left to a rule of thumb.
            is_step |= {"alpha": True, "beta": True}
        names = [name for name in is_step if is_step[name]][:2]
        if not names:
            raise ValueError(f"{method.name} has no step sizes to vary; try +exp=rates")
    names = names if isinstance(names, list) else [names]
    if len(names) not in (1, 2) or names.count(names[0]) > 1:
        raise ValueError(f"steps must name one or two settings, as in steps=[tau,c], not {names}")
    for name in names:
        if not isinstance(name, str) or name not in accepted:
            hint = suggestion(str(name), accepted)
            raise ValueError(f"steps: {method.name} has no setting {name!r}. {hint}")
    return names[0], names[1] if len(names) == 2 else None


def _row(
    cfg: Config,
    game: BaseGame,
    network: solvers.Network,
    method: solvers.Method[Any],
    constants: Constants | None,
) -> Row:
    """Return the local rate; or the measured one, where differences give none."""
    found: Row = cached(cfg["cache"], local, game, network, method, cfg["check"])
    stable = found.pop("stable")
    if stable is None and not has_exact_jacobian(method, network):
        run = cached(cfg["cache"], ending, game, network, method, Goal.of(cfg, record_every=1))
        stable = None if run["one_minus_rate"] is None else 1
        if run["status"] not in SOUND_ENDS or run["kind"] == "diverged":
            stable = 0
        found = {"one_minus_rate": run["one_minus_rate"], "caveat": f"measured, and {run['kind']}"}
    certified = constants is not None and all(
        condition.holds for condition in step_conditions(constants, *given_steps(method))
    )
    if stable is None and certified:  # No eigenvalue can decide, but the theorem does.
        stable = 1
    return {"stable": stable, "certified": int(certified)} | found


def _region(constants: Constants, gamma: float) -> Row | None:
    """Return the corner of the steps that Theorem 1 certifies, if it allows this gamma."""
    bounds = theory.StepBounds.at(constants)
    if gamma >= bounds.gamma:
        return None
    edge = brentq(
        lambda a: one_minus_radius(constants, a), bounds.alpha, 2 / constants.L, xtol=1e-300
    )
    return {"corollary_alpha": bounds.alpha, "alpha": edge, "beta": bounds.beta}


def _worded(row: Row) -> str:
    if row["stable"] == 0:
        return "unstable"
    if row["one_minus_rate"] is None:
        return str(row["caveat"])
    caveat = f" ({row['caveat']})" if row["caveat"].startswith("measured") else ""
    return number(row["one_minus_rate"]) + caveat
