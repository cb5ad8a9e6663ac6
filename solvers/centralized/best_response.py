"""What each player could gain by deviating alone."""

from __future__ import annotations

from typing import Any

import numpy as np

from solvers.arrays import Array, as_vector
from solvers.centralized.reference.equilibrium import ACCEPTED, kkt_point
from solvers.centralized.replies.own_problem import OwnProblem
from solvers.centralized.replies.search import best_reply, is_known_convex, own_problems
from solvers.certificate.residuals import Certifier
from solvers.games.affine import AffineGame, QuadraticGame
from solvers.games.base import BaseGame
from solvers.games.conic import require_no_cones
from solvers.games.functions import Game


def best_response_gaps(game: BaseGame, x: Any) -> Array:
    """Return each player's cost at `x`, less the least cost found with the others held at `x`.

    All gaps are zero at an equilibrium. A constraint that `x` violates is relaxed to hold at
    `x`, so read the gaps together with the certificate's feasibility. A gap is NaN if a cost is
    undefined at `x` or unbounded below. Unless the game is quadratic and convex for each player,
    the gaps come from a search, and the true ones may be larger.
    """
    require_no_cones(game, "model.verify()")
    x = game.project(as_vector("x", x, game.n_variables))
    with np.errstate(all="ignore"):
        is_convex = is_known_convex(game)
        return np.array([_gap(each, is_convex) for each in own_problems(Certifier(game), x)])


def _gap(problem: OwnProblem, is_convex: bool) -> float:
    if not np.isfinite(problem.gradient).all():
        return np.nan
    if is_convex:
        return _local_gain(problem, problem.x)
    reply = best_reply(problem)
    if reply and reply.is_unbounded:
        return np.nan
    found = [reply.gain, _local_gain(problem, reply.decision)] if reply else []
    return float(np.nanmax([0.0, _local_gain(problem, problem.x), *found]))


def _local_gain(problem: OwnProblem, start: Array) -> float:
    """Return the gain at a KKT point of the player's problem; NaN if none is found from `start`."""
    alone = _alone(problem)
    if not alone.is_defined_at(start):
        return np.nan
    found = kkt_point(Certifier(alone), start)
    if not found.residual <= ACCEPTED:
        return np.nan
    return max(problem.gain((found.x - problem.x) / problem.size).amount, 0.0)


def _alone(problem: OwnProblem) -> BaseGame:
    """Return the player's problem as a game of one."""
    game = problem.profile.game
    own = problem.own
    moves = problem.moves
    x = problem.x
    rows = moves.rows / problem.size
    equal = moves.is_equality
    limits = rows @ x + moves.limits
    linear = (
        rows[~equal],
        limits[~equal],
        rows[equal],
        limits[equal],
        game.lower[own],
        game.upper[own],
    )

    def gradient(decision: Array) -> Array:
        return problem.profile.deviations(problem.player, decision)[1]

    if isinstance(game, AffineGame):
        return QuadraticGame(game.block(own), gradient(0 * x), [len(x)], *linear)
    if not game.constraints.nonlinear:
        return Game([gradient], [len(x)], *linear)
    return Game(
        [gradient],
        [len(x)],
        *linear,
        g=lambda decision: problem.g((decision - x) / problem.size),
        g_jacobian=lambda decision: problem.g_slopes((decision - x) / problem.size) / problem.size,
    )
