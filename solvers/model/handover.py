"""Which models go to the conic method, and how one method takes over when the other gives up."""

from __future__ import annotations

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from solvers.compiler.chain import Compiled
from solvers.methods.splitting.method import ConicSplitting
from solvers.network.faults import Faults
from solvers.network.graph import Network
from solvers.network.links import Links
from solvers.result import History, Result
from solvers.run.checkpoint import stored_identity
from solvers.status import Status

_GIVEN_UP = (
    Status.STALLED,
    Status.DIVERGED,
    Status.NAN_GRADIENT,
    Status.NOT_MONOTONE,
    Status.LOCAL_FAILURE,
    Status.UNBOUNDED,
)
_CENTRED = "The model was rescaled at a point that was reached, and the counts include all runs."
COLD_AGAIN = "The warm start failed, so the run began again cold. The counts include both runs."
_LAID_OUT = ("start_multipliers", "reference")


def allows_cones(network: Network, options: dict[str, Any]) -> bool:
    """Whether the conic method can run on these links, and the caller wants an answer."""
    links = options.get("links") or Links()
    if not isinstance(links, Links) or network.is_directed or options.get("tol") == 0:
        return False
    return links.is_perfect or (
        links.resend is not False and not Faults(links, network).beyond_resending()
    )


def begins_with_cones(smooth: Compiled, options: dict[str, Any]) -> bool:
    """Newton's method is slow on `norm(a) <= t`, and fails at that cone's tip.

    Options that are laid out for the smooth game keep it, and so does its checkpoint.
    """
    path, lift = options.get("checkpoint"), smooth.problem.lift
    if path is not None and (stored := stored_identity(Path(path), "method")):
        return stored == ConicSplitting.__name__
    return lift is not None and lift.has_cones and not is_laid_out(options)


def is_laid_out(options: dict[str, Any]) -> bool:
    """Whether an option is an array that follows the variables or multipliers of one game."""
    start = options.get("start")
    arrays = [*map(options.get, _LAID_OUT), None if isinstance(start, dict) else start]
    return any(each is not None for each in arrays)


def has_given_up(result: Result, options: dict[str, Any]) -> bool:
    """Whether a run failed, short of any budget that the caller set."""
    is_spent = result.status is Status.MAX_ITERATIONS and options.get("max_iterations") is None
    return result.status in _GIVEN_UP or is_spent


def portable(options: dict[str, Any], compiled: Compiled) -> dict[str, Any]:
    """Options that were laid out for this game, in a form that suits either."""
    rest = {name: value for name, value in options.items() if name not in _LAID_OUT}
    if rest.get("start") is not None and not isinstance(rest["start"], dict):
        x = np.reshape(rest["start"], (-1, compiled.game.n_variables))[0]
        rest["start"] = {v: x[compiled.places(v)] for v in compiled.ownership.variables.values()}
    return rest


def after(first: Result, options: dict[str, Any]) -> dict[str, Any]:
    """The options of the second run. It has a checkpoint of its own, beside the first's."""
    rest = dict(options)
    if rest.get("max_iterations") is not None:
        rest["max_iterations"] = max(rest["max_iterations"] - first.iterations, 0)
    if rest.get("checkpoint") is not None:
        rest["checkpoint"] = (path := Path(rest["checkpoint"])).with_stem(f"{path.stem}.second")
    return rest


def continued(first: Result, second: Result, said: str = "") -> Result:
    """The second run's result, with the counts and the history of both. `said` says why."""
    columns: dict[str, Any] = {}
    for name in (field.name for field in fields(History)):
        before, later = getattr(first.history, name), getattr(second.history, name)
        if before is not None and later is not None:
            is_count = name not in ("residual", "distance")
            columns[name] = np.append(before, later + before[-1] if is_count else later)
    counts = {
        name: None if getattr(first, name) is None else getattr(first, name) + getattr(second, name)
        for name in ("iterations", "rounds", "floats_sent", "packets", "gradient_evaluations")
    }
    if not said:
        said = (
            f"{second.method} took over when {first.method} gave up, and the counts include both."
        )
        said += f" {first.note}" * (not second.converged and first.note != second.note)
    resumed = (
        first.resumed_at if second.resumed_at is None else first.iterations + second.resumed_at
    )
    changes: dict[str, Any] = counts | {"history": History(**columns), "resumed_at": resumed}
    if first.status is Status.UNBOUNDED and second.status in (*_GIVEN_UP, Status.MAX_ITERATIONS):
        changes["status"] = first.status  # The second method has only failed to refute it.
    return replace(second, note=f"{second.note} {said}".strip(), **changes)


def after_centring(first: Result, second: Result) -> Result:
    """The same for a run on the centred model. If that fails too, the first run's end stands."""
    both = continued(first, second, _CENTRED)
    if second.status not in _GIVEN_UP and second.status is not Status.MAX_ITERATIONS:
        return both
    return replace(both, status=first.status, note=first.note)
