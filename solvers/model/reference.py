"""The centralized answers to a model."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from solvers.centralized.affine import Equilibrium
from solvers.centralized.equilibrium import reference, refined
from solvers.centralized.replies import better_reply
from solvers.certificate.residuals import LOOSEST, Certificate, Certifier
from solvers.errors import NotSolvedError
from solvers.model import verdict
from solvers.model.chain import Compiled
from solvers.model.layout import point_of
from solvers.model.ownership import Ownership
from solvers.model.report import in_written_terms
from solvers.status import Status
from solvers.written.confirmation import broken_limit
from solvers.written.evaluation import dense
from solvers.written.joint import NoJointProblemError
from solvers.written.player import Player
from solvers.written.reference import solve_as_written


class UnconfirmedError(NotSolvedError):
    """The compiled game's answer is not one of the problems as written."""


def by_cvxpy(
    players: list[Player], ownership: Ownership, smooth: Callable[[], Compiled] | None
) -> Equilibrium:
    """CVXPY's answer. The `smooth` game, if it can be made, lays that out and may add digits."""
    found, sizes = solve_as_written(players, LOOSEST)
    values = {key: dense(each.value) for key, each in ownership.variables.items()}
    if broken_limit(players, values, sizes, found.error):
        raise NoJointProblemError
    decisions, compiled = np.zeros(len(ownership.owner)), None
    for key, variable in ownership.variables.items():
        decisions[ownership.nodes_of(variable) - 1] = values[key].ravel()
    with suppress(ValueError):
        compiled = smooth() if smooth else None
    x, multipliers = point_of(players, decisions, compiled)
    if compiled and not compiled.is_conic:
        exact = refined(compiled.game, x, multipliers)
        if exact and not verdict.mismatch_of(compiled, exact):
            compiled.write(exact.x, exact.multipliers)
            return exact
    note = f"CVXPY solved the problems as written, to the residual {found.error:.1e}."
    return Equilibrium(x, multipliers, Certificate(*[found.error] * 3), note)


def by_compiled_game(compiled: Compiled, options: dict[str, Any]) -> Equilibrium:
    """`solvers.reference`, confirmed on the problems as written."""
    with in_written_terms(compiled):
        found = reference(compiled.game, **options)
    with np.errstate(all="ignore"):
        point = found.x, found.multipliers, found.residual
        if not options.get("check", True) and better_reply(Certifier(compiled.game), *point):
            return found
    if fault := verdict.mismatch_of(compiled, found):
        raise UnconfirmedError(f"{Status.UNCONFIRMED.message} {fault}.")
    compiled.write(found.x, found.multipliers)
    return found
