"""Writes a run's answer back, and has the final test judge it there."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.compiler.chain import Compiled
from solvers.status import Status
from solvers.written.checks.final.verdict import Finding, final_test
from solvers.written.expressions.player import Player

# How often a model is centred at the point that was reached, and solved again.
MOST_CENTRINGS = 3


class Judgement(NamedTuple):
    """The status that a certified point would have, with a note and the test's finding."""

    status: Status
    note: str
    finding: Finding


def judged(
    compiled: Compiled,
    players: list[Player],
    x: Array,
    multipliers: Array,
    tol: float,
    shared: Collection[int] = (),
) -> Judgement:
    """Sets each `.value` and `.dual_value`. The caller clears them unless the run converges."""
    with np.errstate(all="ignore"):
        compiled.write(x, multipliers)
    finding = final_test(players, tol, shared)
    if finding.fault:
        return Judgement(Status.UNCONFIRMED, f"{finding.fault}.", finding)
    if not compiled.is_conic or compiled.game.is_convex_for_each:
        return Judgement(Status.CONVERGED, "", finding)
    if fault := compiled.fault_at(x):
        return Judgement(Status.NOT_EQUILIBRIUM, f"{fault}.", finding)
    note = (
        "The costs could not be proved convex. They are so at x, and no search was made elsewhere."
    )
    return Judgement(Status.CONVERGED, note, finding)
