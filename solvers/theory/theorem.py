"""Theorem 1 applied to a game, a graph and steps."""

from __future__ import annotations

from typing import Any, NamedTuple

from solvers.games.affine import AffineGame
from solvers.games.base import BaseGame
from solvers.methods.published.primal_dual import PrimalDual
from solvers.network.graph import Network
from solvers.theory.assumptions import report
from solvers.theory.bounds import Constants, StepBounds, given_steps, one_minus_radius


class OutsideTheoremError(ValueError):
    """Theorem 1 does not apply."""


class RateTerms(NamedTuple):
    """One minus each of the three terms whose largest is `a`."""

    primal: float  # 1 - rho(M_alpha)
    dual: float  # alpha beta lambda_min(Pi Pi')
    consensus: float  # gamma times the smallest non-zero eigenvalue of B^2

    @classmethod
    def at(cls, c: Constants, alpha: float, beta: float, gamma: float) -> RateTerms:
        """Return the terms, whether or not the steps are admissible."""
        return cls(one_minus_radius(c, alpha), alpha * beta * c.Pi_smallest, gamma * c.B_smallest)

    @property
    def one_minus_a(self) -> float:
        """Return 1 - a, with none of the digits lost that `1 - rate(...)` loses."""
        return min(self)

    @property
    def binding(self) -> str:
        """Return the name of the term that sets `a`."""
        return self._fields[self.index(min(self))]


def constants(game: BaseGame, network: Network, method: Any = None) -> Constants:
    """Return the theorem's constants. Raises `OutsideTheoremError`, naming what fails."""
    broken = report(game, network, method).broken
    if broken or not isinstance(game, AffineGame):
        reasons = "; ".join(f"{condition.name} [{condition.detail}]" for condition in broken)
        raise OutsideTheoremError(f"Theorem 1 does not apply. Not met: {reasons}")
    return Constants.of(game, network)


def step_bounds(
    game: BaseGame, network: Network, alpha: float = 0.0, beta: float = 0.0, repaired: bool = False
) -> StepBounds:
    """Return the bounds on the steps, at the given alpha and beta; by default, as they tend to
    zero.

    `repaired` gives the tighter bound on gamma under which V is proved to contract.
    """
    return StepBounds.at(constants(game, network), alpha, beta, repaired)


def certified_steps(game: BaseGame, network: Network, fraction: float = 0.95) -> PrimalDual:
    """Return Algorithm 1 with each step at `fraction` of its bound; for gamma, of
    the repaired one.
    """
    if not 0 < fraction < 1:
        raise ValueError(f"fraction must lie strictly between 0 and 1, not {fraction}")
    c = constants(game, network)
    alpha = fraction * StepBounds.at(c).alpha
    beta = fraction * StepBounds.at(c, alpha).beta
    return PrimalDual(alpha, beta, fraction * StepBounds.at(c, alpha, beta, repaired=True).gamma)


def rate_terms(game: BaseGame, network: Network, method: PrimalDual) -> RateTerms:
    """Return the rate in detail. Raises like `rate`."""
    steps = given_steps(method)
    return RateTerms.at(constants(game, network, method), *steps)


def rate(game: BaseGame, network: Network, method: PrimalDual) -> float:
    """Return Theorem 1's `a`. Raises `OutsideTheoremError` if a printed condition fails.

    It is a proved rate only where `report(...).repaired_holds`.
    """
    return 1 - rate_terms(game, network, method).one_minus_a
