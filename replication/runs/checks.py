"""Checks of runs, which several experiments share. Each gives a `Condition`."""

from __future__ import annotations

from typing import Any

import numpy as np

import solvers
from replication.output.outcome import Row
from replication.runs.measure import SOUND_ENDS, Goal
from solvers.arrays import Array
from solvers.games.affine import AffineGame
from solvers.games.base import BaseGame
from solvers.theory import Condition

# The readable step is about 17 times slower, so it repeats only the start of each run.
_REPEATED_ITERATIONS = 3000
# Rounding parts the two loops by 1e-11 or less.
_LOOP_TOLERANCE = 1e-8


def check_no_divergence(runs: dict[str, Row]) -> Condition:
    """Check that each run, given under its label, reached its target or its last iteration."""
    broken = [
        f"{label} ended as {run['status']}, at iteration {run['last_iteration']:,}."
        for label, run in runs.items()
        if run["status"] not in SOUND_ENDS
    ]
    return Condition("runs", not broken, " ".join(broken) or "None diverged.")


def check_both_loops(
    game: BaseGame,
    network: solvers.Network,
    methods: list[solvers.Method[Any]],
    goal: Goal,
    start: Array | None,
) -> Condition:
    """Check that each method's readable `step` and its compiled loop give the same iterates."""
    if not isinstance(game, AffineGame) or network.is_directed or not methods:
        return Condition("two loops", None, "No run has a compiled loop and stays bounded.")
    iterations = min(goal.max_iterations, _REPEATED_ITERATIONS)
    differences = [_loop_difference(game, network, method, iterations, start) for method in methods]
    worst = int(np.argmax(differences))
    agree = differences[worst] <= _LOOP_TOLERANCE
    detail = (
        f"The readable step and the compiled loop {'agree' if agree else 'DO NOT AGREE'}: "
        f"over {iterations:,} iterations they differ by {differences[worst]:.0e}"
    )
    return Condition(
        "two loops", agree, f"{detail}." if agree else f"{detail}, in {methods[worst]}."
    )


def _loop_difference(
    game: AffineGame,
    network: solvers.Network,
    method: solvers.Method[Any],
    iterations: int,
    start: Array | None,
) -> float:
    """Return the largest relative difference in the last estimates, the multipliers or the path."""
    options: dict[str, Any] = {
        "tol": 0,
        "max_iterations": iterations,
        "start": start,
        "check": False,
        "check_every": iterations,
        "record_every": 1,
        "reference": np.zeros(game.n_variables),  # The history then holds the estimates' norm.
    }
    readable = solvers.solve(game, network, method, compiled=False, **options)
    compiled = solvers.solve(game, network, method, compiled=True, **options)
    assert readable.estimates is not None and compiled.estimates is not None
    if len(readable.history) != len(compiled.history):
        return np.inf
    # The last point may be near zero, so sizes come from the whole path.
    size = compiled.history.distance.max() or 1.0
    gradient_size = np.abs(game.offset).max() + game.curvature.max() * size
    with np.errstate(all="ignore"):  # A broken loop may overflow.
        charges = (readable.local_multipliers - compiled.local_multipliers) @ game.rows
        differences = [
            np.abs(readable.estimates - compiled.estimates).max() / size,
            np.abs(readable.history.distance - compiled.history.distance).max() / size,
            np.abs(charges).max() / gradient_size,
        ]
    return float(np.nan_to_num(np.max(differences), nan=np.inf, posinf=np.inf))
