"""The equilibrium of an affine game: a convex program, then Newton steps on its active set."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.centralized.reference.polish import follow, polish
from solvers.centralized.scaling import ScaledGame
from solvers.certificate.residuals import Certificate, Certifier
from solvers.certificate.units import Units
from solvers.games.affine import AffineGame

# A residual that rounding explains: nothing more is tried.
ROUNDING = 1e-10
# Rows that are missed by this share show that an attempt has the wrong sizes.
_UNMET = 1e-4
# A point with this residual is a better start than a new convex program gives.
_NEAR = 1e-3
_MAX_POLISHES = 40
_PATIENCE = 8

Polish = Callable[[ScaledGame, Array, Array], Iterator[tuple[Array, Array]]]


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A certified KKT point. `multipliers` has the inequalities' first, then the equalities'.

    `from_cvxpy` says whether `reference` reached it from an answer of CVXPY's. `method`
    names the route that found it.
    """

    x: Array
    multipliers: Array
    certificate: Certificate
    note: str = ""
    from_cvxpy: bool = False
    method: str = "solvers.reference"

    @property
    def residual(self) -> float:
        """Return the largest part of the certificate."""
        return self.certificate.residual


def better(*candidates: Equilibrium) -> Equilibrium:
    """Return the estimate with the least residual."""
    return min(candidates, key=lambda candidate: candidate.residual)


class _Estimate(NamedTuple):
    """A guess of `x` and the multipliers in the units of `scaled`, and the ways to polish it.

    With no guess, the polish starts from the previous attempt's.
    """

    scaled: ScaledGame
    guess: tuple[Array, Array] | None
    polishes: Sequence[Polish]
    from_cvxpy: bool


def solve_affine(game: AffineGame, near: Equilibrium | None = None) -> Equilibrium:
    """Return the best point found for a monotone game, certified or not.

    Newton steps from `near`, the answer of a similar game, may save the convex program.
    """
    # CVXPY is slow to import.
    from solvers.centralized.reference.program import solve_by_simplex, solve_program

    certifier = Certifier(game)
    x = certifier.hints.origin
    multipliers = np.zeros(game.n_constraints)
    best = latest = Equilibrium(x, multipliers, certifier(x, multipliers))

    def attempts() -> Iterator[_Estimate]:
        # A path costs a factorisation a face, so it waits until Newton steps alone have failed.
        natural = ScaledGame.natural(game, certifier.units)
        both = [polish, follow]
        if near:
            yield _Estimate(natural, _in_units(natural, near), [polish], near.from_cvxpy)
        yield _Estimate(natural, solve_program(natural, 1e-9), [polish], from_cvxpy=True)
        # Natural sizes can be far too small, as for a grid's angles. The simplex method copes.
        if natural.is_linear or latest.certificate.feasibility > _UNMET:
            yield _Estimate(natural, solve_by_simplex(natural), both, from_cvxpy=False)
        if best.residual <= _NEAR:  # In sizes that are too small, its proximal steps crawled.
            resized = _resized(certifier, best.x)
            yield _Estimate(resized, _in_units(resized, best), [follow], best.from_cvxpy)
        resized = _resized(certifier, latest.x)  # Badly scaled rows need the sizes just found.
        yield _Estimate(resized, solve_program(resized, 1e-12), both, from_cvxpy=True)

    for attempt in attempts():
        if attempt.guess:
            latest = _certified(certifier, attempt.scaled, *attempt.guess)
            latest = replace(latest, from_cvxpy=attempt.from_cvxpy)
        for steps in attempt.polishes:
            found = polished(certifier, attempt.scaled, latest, steps)
            best = better(replace(found, from_cvxpy=latest.from_cvxpy), best)
            if best.residual <= ROUNDING:
                return best
    return best


def polished(
    certifier: Certifier, scaled: ScaledGame, start: Equilibrium, steps: Polish = polish
) -> Equilibrium:
    """Return the best of `start` and of the Newton steps from it."""
    best = start
    least = np.inf
    previous = np.inf
    idle = 0
    points = steps(scaled, *_in_units(scaled, start))
    for point in islice(points, _MAX_POLISHES):
        found = _certified(certifier, scaled, *point)
        idle = 0 if found.residual < least else idle + 1
        best = better(found, best)
        least = min(least, found.residual)
        if idle >= _PATIENCE or (previous / 2 <= found.residual and best.residual <= ROUNDING):
            break
        previous = found.residual
    return best


def _resized(certifier: Certifier, x: Array) -> ScaledGame:
    """Return the game in the sizes that an attempt found."""
    game = certifier.game
    assert isinstance(game, AffineGame)
    scales = certifier.error_scales(x, game.pseudo_gradient(x), np.zeros(game.n_constraints))
    size = np.maximum(np.abs(x), scales.variable)
    size = np.where(size > 0, size, certifier.units.size)
    return ScaledGame.natural(game, Units(size, scales.cost / len(size)))


def _in_units(scaled: ScaledGame, point: Equilibrium) -> tuple[Array, Array]:
    return point.x / scaled.x_unit, point.multipliers / scaled.multiplier_unit


def _certified(certifier: Certifier, scaled: ScaledGame, x: Array, prices: Array) -> Equilibrium:
    game = certifier.game
    inside = np.where(x <= scaled.lower, game.lower, game.project(x * scaled.x_unit))
    x = np.where(x >= scaled.upper, game.upper, inside)
    multipliers = np.maximum(prices, scaled.floor) * scaled.multiplier_unit
    return Equilibrium(x, multipliers, certifier(x, multipliers))
