"""Whether an answer of a compiled game is one of the problems as written."""

from __future__ import annotations

import numpy as np

from solvers.centralized.affine import Equilibrium
from solvers.certificate.conic import ConicCertifier
from solvers.certificate.residuals import Certifier
from solvers.games.conic import ConicGame
from solvers.model.audit import game_mismatch
from solvers.model.chain import Compiled
from solvers.model.claims import claims
from solvers.model.conic_audit import conic_mismatch
from solvers.result import Result
from solvers.status import Status
from solvers.written.confirmation import mismatch


def confirmed(compiled: Compiled, found: Result | Equilibrium) -> tuple[Status, str]:
    """The status of a certified answer once it has been tested as written, and a note."""
    if fault := mismatch_of(compiled, found):
        return Status.UNCONFIRMED, f"{fault}."
    if not compiled.is_conic or compiled.game.is_convex_for_each:
        return Status.CONVERGED, ""
    if fault := compiled.fault_at(found.x):
        return Status.NOT_EQUILIBRIUM, f"{fault}."
    return Status.CONVERGED, (
        "The costs could not be proved convex. They are so at x, and no search was made elsewhere."
    )


def mismatch_of(compiled: Compiled, found: Result | Equilibrium) -> str:
    """The first fault, with its player and expression; empty if there is none."""
    game, players, residual = compiled.game, compiled.problem.players, found.residual
    with np.errstate(all="ignore"):
        x = game.project(found.x)
        if isinstance(game, ConicGame):
            size = ConicCertifier(game).sizes(x)
            fault = mismatch(players, claims(compiled, x, size), residual)
            return fault or conic_mismatch(compiled, x, found.multipliers, size, residual)
        scales = Certifier(game).error_scales(x, game.pseudo_gradient(x), found.multipliers)
        fault = mismatch(players, claims(compiled, x, scales.variable), residual)
        return fault or game_mismatch(compiled, x, scales, residual)
