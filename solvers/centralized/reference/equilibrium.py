"""`reference`: the variational equilibrium, computed with the whole game in view."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from solvers.arrays import Array, as_vector
from solvers.centralized.diagnosis.causes import likely_cause
from solvers.centralized.diagnosis.feasibility import require_feasible
from solvers.centralized.diagnosis.monotonicity import (
    TRY_ANYWAY,
    caveat,
    is_monotone_near,
    require_monotone,
)
from solvers.centralized.reference.affine import ROUNDING, Equilibrium, better, solve_affine
from solvers.centralized.reference.restarts import search
from solvers.centralized.reference.tangents import on_active_set, solve_by_tangents
from solvers.centralized.replies.search import Reply, after_replies, better_reply
from solvers.certificate.residuals import NOISE, Certifier
from solvers.certificate.units import Units
from solvers.errors import NotMonotoneError, NotSolvedError
from solvers.games.affine import AffineGame, tangent_game
from solvers.games.base import BaseGame
from solvers.games.conic import require_no_cones

# `reference` never returns a larger residual.
ACCEPTED = 1e-8
# How often it starts again from a player's better reply, and how many idle tangents each gets.
_MOST_REPLIES = 8
_PATIENCE = 10
# The tangents of `g` take dense second differences.
_MOST_REFINED = 60
_REFINEMENTS = 3
_WITHOUT_CVXPY = (
    "CVXPY did not contribute to this answer, so it rests on the library's certificate alone."
)


def reference(game: BaseGame, *, start: Any = None, check: bool = True) -> Equilibrium:
    """Solve the KKT system centrally, and look for a player who could still gain.

    CVXPY gives a first answer, which Newton steps polish. If it gives none that helps, the steps
    start elsewhere, and the `note` says so.

    `start` is where the iteration begins for a game that is nonlinear or not monotone.
    `check=False` tries a game that is not monotone, and returns any KKT point: read its `note`.

    Raises `InfeasibleError`, `NotMonotoneError`, or `NotSolvedError` if no point is certified.
    """
    if not isinstance(game, BaseGame):
        raise ValueError(f"game must be a game from solvers, not {type(game).__name__}")
    require_no_cones(game, "model.reference()")
    x = game.default_start() if start is None else as_vector("start", start, game.n_variables)
    x = game.project(x)
    with np.errstate(all="ignore"):
        if check:
            require_monotone(game)
        if not game.is_affine and not game.is_defined_at(x):
            raise NotSolvedError(
                "a cost, a gradient or g returned NaN or an infinity at the start. "
                "Set bounds that keep x where the costs are defined, or give a start there."
            )
        certifier = Certifier(game)
        found = kkt_point(certifier, x, restarts=not check)
        if certifier.notices_noise(found.x):
            raise NotSolvedError(f"no equilibrium was certified. {NOISE}")
        if not found.residual <= ACCEPTED:
            require_feasible(game, x, found.x)
            raise _failure(certifier, found, _shortfall(certifier, found), check)
        found, reply = _without_better_reply(certifier, found)
        if reply and check:
            said = f"the KKT point found is no equilibrium. {reply.worded(game)}"
            raise _failure(certifier, found, said, check)
        found = _with_note(game, found, reply)
    if found.from_cvxpy:
        return found
    return replace(found, note=f"{found.note} {_WITHOUT_CVXPY}".strip())


def refined(game: BaseGame, x: Array, multipliers: Array) -> Equilibrium | None:
    """Return a certified point, if Newton steps from one that is nearly an equilibrium soon find
    it.
    """
    if game.constraints.nonlinear and game.n_variables > _MOST_REFINED:
        return None
    with np.errstate(all="ignore"):
        certifier = Certifier(game)
        x = game.project(x)
        found = Equilibrium(x, multipliers, certifier(x, multipliers))
        for _ in range(1 if game.is_affine else _REFINEMENTS):
            if not game.is_defined_at(x):
                break
            step = on_active_set(certifier, tangent_game(game, x, multipliers), x, multipliers)
            x = step.x
            multipliers = step.multipliers
            found = better(found, Equilibrium(x, multipliers, certifier(x, multipliers)))
            if found.residual <= ROUNDING / 100:
                break
        return _with_note(game, found, None) if found.residual <= ACCEPTED else None


def _with_note(game: BaseGame, found: Equilibrium, reply: Reply | None) -> Equilibrium:
    refuted = f"This KKT point is no equilibrium. {reply.worded(game)} " if reply else ""
    return replace(found, note=(refuted + caveat(game, found.x)).strip())


def kkt_point(certifier: Certifier, start: Array, restarts: bool = False) -> Equilibrium:
    """Return the best point found, certified or not."""
    game = certifier.game
    priced = game.priced
    if priced:
        guide = Certifier(priced.game, units=priced.game.sizes and Units(*priced.game.sizes))
        found = kkt_point(guide, priced.start(start), restarts=True)
        point = found.x[priced.decisions], np.append(found.multipliers, priced.multipliers(found.x))
        return Equilibrium(*point, certifier(*point), from_cvxpy=found.from_cvxpy)
    if isinstance(game, AffineGame) and game.is_monotone():
        return solve_affine(game)
    return (search if restarts else solve_by_tangents)(certifier, start)


def _without_better_reply(
    certifier: Certifier, first: Equilibrium
) -> tuple[Equilibrium, Reply | None]:
    """Follow better replies to a KKT point with none; or return the last, with its reply."""
    game = certifier.game
    found = first
    for attempts_left in range(_MOST_REPLIES, -1, -1):
        reply = better_reply(certifier, found.x, found.multipliers, found.residual)
        if reply is None or reply.is_unbounded or not attempts_left:
            break
        x = after_replies(certifier, found.x, reply)
        following = solve_by_tangents(certifier, x, _PATIENCE) if game.is_defined_at(x) else found
        if not following.residual <= ACCEPTED or np.allclose(following.x, found.x, 1e-7, 0):
            break
        found = following
    return found, reply


def _shortfall(certifier: Certifier, found: Equilibrium) -> str:
    parts = asdict(found.certificate)
    return (
        f"no equilibrium was certified: the best point found has a KKT residual of "
        f"{found.residual:.1e}, in {max(parts, key=lambda name: parts[name])}, where "
        f"{ACCEPTED:g} is needed. Its largest entry is {np.abs(found.x).max():.3g}. "
        f"{likely_cause(certifier, found.x, found.multipliers)}"
    ).rstrip()


def _failure(certifier: Certifier, found: Equilibrium, message: str, check: bool) -> ValueError:
    if check and not certifier.game.is_affine and not is_monotone_near(certifier.game, found.x):
        return NotMonotoneError(
            f"{message} The game is not monotone there: check the signs of the gradients "
            f"(players minimise). {TRY_ANYWAY}"
        )
    return NotSolvedError(message)
