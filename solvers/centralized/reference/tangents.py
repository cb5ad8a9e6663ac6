"""Josephy-Newton: a nonlinear or non-monotone game, through monotone affine ones."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from solvers.arrays import Array, norm
from solvers.centralized.reference.affine import (
    ROUNDING,
    Equilibrium,
    better,
    polished,
    solve_affine,
)
from solvers.centralized.scaling import ScaledGame
from solvers.certificate.residuals import Certifier
from solvers.games import spectrum
from solvers.games.affine import AffineGame, affine_game, tangent_game
from solvers.games.base import BaseGame

_MAX_TANGENTS = 200
_PATIENCE = 40
_SHORTEST_STEP = 1e-10
# Along a curved constraint a good step can raise the error (the Maratos effect). So a few times,
# a full step is taken where only a short one would pass.
_SHORT_STEP = 0.1
_RELAXED_STEPS = 10
# Past this proximal weight, relative to the curvature, a step no longer moves.
_MOST_DAMPING = 1e6


def solve_by_tangents(certifier: Certifier, x: Array, patience: int = _PATIENCE) -> Equilibrium:
    """Solve the tangent game, move towards its equilibrium as far as helps, and repeat.

    It gives up when `patience` tangents have not cut the residual by a tenth.
    """
    game = certifier.game
    multipliers = np.zeros(certifier.game.n_constraints)
    best = now = Equilibrium(x, multipliers, certifier(x, multipliers))
    damping = 0.0
    idle = 0
    relaxed_steps = _RELAXED_STEPS if game.constraints.nonlinear else 0
    target = None
    for _ in range(_MAX_TANGENTS):
        metric, targets = _targets(certifier, now, damping, target)
        target = targets[-1]
        moved = _towards(game, metric, now, targets, _SHORT_STEP)
        may_relax = not moved and relaxed_steps > 0 and best.residual > ROUNDING
        if may_relax and game.is_defined_at(target.x):
            moved = target.x, target.multipliers
            relaxed_steps -= 1
        moved = moved or _towards(game, metric, now, targets, _SHORTEST_STEP)
        if moved:
            from_cvxpy = now.from_cvxpy or target.from_cvxpy
            now = Equilibrium(*moved, certifier(*moved), from_cvxpy=from_cvxpy)
        settled = best.residual <= ROUNDING and now.residual >= best.residual / 2
        idle = 0 if now.residual < 0.9 * best.residual else idle + 1
        best = better(best, now)
        # Where the tangent misleads, a proximal term turns the step into a gradient step.
        damping = damping / 10 if moved and target.residual <= 1e-6 else max(10 * damping, 1e-4)
        if settled or best.residual <= 1e-14 or damping > _MOST_DAMPING or idle >= patience:
            break
    return best


def _targets(
    certifier: Certifier, now: Equilibrium, damping: float, near: Equilibrium | None
) -> tuple[Array, list[Equilibrium]]:
    """Return the metric (n,) at `now`, and the points to move towards, in the order to try them.

    The last is the equilibrium of a monotone model of the tangent game. `near` is the one before.
    """
    game = certifier.game
    tangent = tangent_game(game, now.x, now.multipliers)
    metric = certifier.units.metric(tangent.own_curvature(game.layout, now.x))
    model = _monotone_near(tangent, now.x, metric, damping)
    target = solve_affine(model, near)
    if model is tangent:
        return metric, [target]
    # The true tangent's active set may be near all the same.
    return metric, [on_active_set(certifier, tangent, target.x, target.multipliers), target]


def on_active_set(
    certifier: Certifier, tangent: AffineGame, x: Array, multipliers: Array
) -> Equilibrium:
    """Take Newton steps on a tangent of the certifier's game, monotone or not."""
    judge = certifier if tangent is certifier.game else Certifier(tangent)
    start = Equilibrium(x, multipliers, judge(x, multipliers))
    return polished(judge, ScaledGame.natural(tangent, certifier.units), start)


def _towards(
    game: BaseGame, metric: Array, now: Equilibrium, targets: list[Equilibrium], shortest: float
) -> tuple[Array, Array] | None:
    """Return the longest step towards a target that lowers the KKT error, if any does."""
    error = _kkt_error(game, metric, now.x, now.multipliers)
    step = 1.0
    while step > shortest:
        for target in targets:
            x = game.project(target.x + (1 - step) * (now.x - target.x))
            prices = target.multipliers + (1 - step) * (now.multipliers - target.multipliers)
            if _kkt_error(game, metric, x, prices) < (1 - 1e-4 * step) * error:
                return x, prices
        step /= 2
    return None


def _monotone_near(tangent: AffineGame, x: Array, metric: Array, damping: float) -> AffineGame:
    """Return `tangent` plus the least proximal term about `x`, at least `damping`, that is
    monotone.
    """
    if not damping and tangent.is_monotone():
        return tangent
    while not spectrum.exceeds(*tangent.factors, -damping * metric) and damping < np.inf:
        damping = max(4 * damping, 1e-8)
    proximal_weight = 2 * damping * metric
    D = tangent.D + sparse.diags_array(proximal_weight)
    q = tangent.offset - proximal_weight * x
    return affine_game(tangent.factors._replace(D=D), q, tangent.dims, tangent.constraints)


def _kkt_error(game: BaseGame, metric: Array, x: Array, multipliers: Array) -> float:
    """Return the natural residual in a diagonal metric; NaN where a gradient is undefined."""
    linear = game.constraints.at(x)
    gradient = game.pseudo_gradient(x) + linear.rows.T @ multipliers
    if not np.isfinite(gradient).all():
        return np.nan
    move = np.clip(gradient / metric, x - game.upper, x - game.lower) * np.sqrt(metric)
    weight = linear.rows.power(2) @ (1 / metric)
    weight = np.where(weight > 0, weight, 1.0)
    primal_residual = np.maximum(
        linear.rows @ x - linear.limits, (game.multiplier_floor - multipliers) * weight
    )
    return norm(np.append(move, primal_residual / np.sqrt(weight)))
