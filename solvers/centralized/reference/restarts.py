"""The search for a KKT point of a game that is not monotone, where no iteration is sure."""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array
from solvers.centralized.reference.affine import ROUNDING, Equilibrium, better
from solvers.centralized.reference.tangents import on_active_set, solve_by_tangents
from solvers.certificate.complementarity import fischer_burmeister
from solvers.certificate.residuals import Certifier
from solvers.games.affine import tangent_game

_RESTARTS = 200
_EVALUATIONS = 60
_PATIENCE = 6
# Each restart factorises dense matrices with a side of variables plus rows.
_LARGEST = 500


def search(certifier: Certifier, start: Array) -> Equilibrium:
    """Return a descent from `start`, then least squares from seeded random points around it."""
    game = certifier.game
    rng = np.random.default_rng(0)
    if game.n_variables + game.n_constraints > _LARGEST:
        return solve_by_tangents(certifier, start)
    best = solve_by_tangents(certifier, start, _PATIENCE * (1 if game.is_affine else 5))
    for _ in range(_RESTARTS):
        if best.residual <= 10 * ROUNDING:
            break
        reach = certifier.units.size * 10 ** rng.uniform(-0.5, 1)
        x = game.project(start + reach * rng.standard_normal(len(start)))
        if game.is_defined_at(x):
            best = better(best, _least_squares(certifier, x))
    return best


def _least_squares(certifier: Certifier, x: Array) -> Equilibrium:
    """Return a local minimum of the Fischer-Burmeister residual, polished if it is near zero."""
    from scipy.optimize import least_squares  # Slow to import.

    game = certifier.game
    size, cost = certifier.units
    n = len(x)
    length = np.sqrt(certifier.hints.columns.power(2) @ size**2)
    unit = np.append(size, cost / np.where(length > 0, length, 1.0))
    lower = np.append(game.lower, game.multiplier_floor) / unit
    upper = np.append(game.upper, np.full(game.n_constraints, np.inf)) / unit

    def point(z: Array) -> tuple[Array, Array]:
        return (z * unit)[:n], (z * unit)[n:]

    def residual(z: Array) -> tuple[Array, Array, Array]:
        x, multipliers = point(z)
        gradient = game.pseudo_gradient(x if game.is_affine else game.project(x))
        linear = game.constraints.at(game.project(x))
        value = np.append(gradient + linear.rows.T @ multipliers, linear.limits - linear.rows @ x)
        return fischer_burmeister(z, value * unit / cost, lower, upper)

    def jacobian(z: Array) -> Array:
        x, multipliers = point(z)
        tangent = tangent_game(game, game.project(x), multipliers)
        D, E, C = tangent.factors
        A = tangent.rows.toarray()
        whole = np.block([[(D + E @ C).toarray(), A.T], [-A, np.zeros((len(A), len(A)))]])
        _, by_point, by_value = residual(z)
        return np.asarray(np.diag(by_point) + (by_value * unit / cost)[:, None] * whole * unit)

    first = np.append(x, np.zeros(game.n_constraints)) / unit
    found = least_squares(lambda z: residual(z)[0], first, jacobian, max_nfev=_EVALUATIONS)
    x, multipliers = point(np.clip(found.x, lower, upper))
    if found.cost < 1e-6:
        near = on_active_set(certifier, tangent_game(game, x, multipliers), x, multipliers)
        x = near.x
        multipliers = near.multipliers
    return Equilibrium(x, multipliers, certifier(x, multipliers))
