"""The formulas of Lemma 2, Theorem 1 and Corollary 1."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.games.affine import AffineGame
from solvers.methods.published.primal_dual import PrimalDual
from solvers.network.graph import Network

# The proof uses sigma only as an upper bound, and near zero it admits no beta.
_LEAST_SIGMA = 0.5
# Beyond this value of L alpha, the determinant of M_alpha overflows.
_LARGEST_STEP = 1e75


class Condition(NamedTuple):
    """One requirement. `holds` is None where it cannot be checked."""

    name: str
    holds: bool | None
    detail: str


@dataclass(frozen=True)
class Constants:
    """All that the theorem uses of a game and a graph."""

    N: int
    mu: float
    L: float
    sigma: float
    Pi_largest: float  # lambda_max(Pi' Pi)
    Pi_smallest: float  # lambda_min(Pi Pi')
    B_largest: float  # lambda_max(B^2)
    B_smallest: float  # the smallest non-zero eigenvalue of B^2

    @classmethod
    def of(cls, game: AffineGame, network: Network) -> Constants:
        """Return the constants, whether or not the assumptions hold."""
        A = game.layout.column_blocks(game.rows)
        squares = np.linalg.svd(A, compute_uv=False) ** 2 if A.size else np.zeros(1)
        wide = game.dims.min() >= game.n_constraints
        lowest, second = network.eigenvalue_range
        sigma = network.sigma if network.sigma > 1e-12 else _LEAST_SIGMA
        Pi = float(squares.max()), float(squares.min()) * bool(wide)
        return cls(game.n_players, game.mu, game.L, sigma, *Pi, (1 - lowest) / 2, (1 - second) / 2)


def M_alpha(constants: Constants, alpha: float) -> Array:
    """Return the 2 x 2 matrix of Lemma 2."""
    return np.eye(2) - _deficit(constants, alpha)


def spectral_radius(constants: Constants, alpha: float) -> float:
    """Return rho(M_alpha), the spectral radius of Lemma 2's matrix."""
    return 1 - one_minus_radius(constants, alpha)


def _deficit(c: Constants, alpha: float) -> Array:
    """Return I - M_alpha, formed directly: subtracting from 1 would lose its small entry."""
    step = c.L * alpha
    coupling = -(c.sigma + 1) * c.L * alpha
    consensus = 1 - c.sigma**2 - 3 * c.sigma * step - step**2
    return np.array([[c.mu / c.N * alpha - step**2, coupling], [coupling, consensus]])


def one_minus_radius(constants: Constants, alpha: float) -> float:
    """Return 1 - rho(M_alpha), to full relative accuracy."""
    if constants.L * alpha > _LARGEST_STEP:
        return -math.inf
    (a, b), (_, d) = _deficit(constants, alpha)
    middle = (a + d) / 2
    spread = math.hypot((a - d) / 2, b)
    # M_alpha has a positive trace, so its radius is its larger eigenvalue.
    return float((a * d - b * b) / (middle + spread) if middle > 0 else middle - spread)


class StepBounds(NamedTuple):
    """Strict upper bounds: on alpha by Corollary 1, on beta and gamma by Theorem 1."""

    alpha: float
    beta: float
    gamma: float

    @classmethod
    def at(
        cls, c: Constants, alpha: float = 0.0, beta: float = 0.0, repaired: bool = False
    ) -> StepBounds:
        """Return the bounds at these steps.

        The bound on beta depends on alpha, and that on gamma on both.

        `repaired` gives the tighter bound on gamma under which V contracts.
        """
        slack = 1 - c.sigma**2
        corollary = min(
            slack / (9 * c.sigma * c.L),
            math.sqrt(slack / 3) / c.L,
            c.mu * (1 - c.sigma) / (6 * c.N * c.L**2),
        )
        primal = _over(min(c.mu / c.N, c.sigma * c.L), 2 * c.Pi_largest)
        b = c.B_largest
        theta = 1 - alpha * beta * c.Pi_smallest
        dual = _over(2 * (1 - b), theta + 2 * b * (1 - b) * repaired)
        return cls(
            corollary, min(primal, _over(1, alpha * c.Pi_smallest)), min(dual, 1 / c.B_largest)
        )


def _over(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else math.inf


def given_steps(method: Any) -> tuple[float, float, float]:
    """Return alpha, beta and gamma of a `PrimalDual` that has one number for each."""
    steps = [getattr(method, name, None) for name in ("alpha", "beta", "gamma")]
    numbers = [float(step) for step in steps if step is not None and not np.ndim(step)]
    if not isinstance(method, PrimalDual) or len(numbers) < 3:
        raise ValueError(
            "method must be a PrimalDual with one number for each of alpha, beta and gamma: "
            "the paper's theory covers nothing else"
        )
    return numbers[0], numbers[1], numbers[2]


def require_undirected(network: Network) -> None:
    """Refuse a graph on which the paper's B does not exist."""
    if network.is_directed:
        raise ValueError("the graph is directed, but the paper's analysis needs a symmetric W")


def step_conditions(c: Constants, alpha: float, beta: float, gamma: float) -> list[Condition]:
    """Return Theorem 1's three conditions on the steps."""
    bounds = StepBounds.at(c, alpha, beta)
    gap = one_minus_radius(c, alpha)
    radius = f"1 - rho = {gap:.3g} at alpha = {alpha:.3g}; Corollary 1 allows {bounds.alpha:.3g}"
    return [
        Condition("alpha: rho(M_alpha) < 1", gap > 0, radius),
        Condition(
            "beta below its bound", beta < bounds.beta, f"{beta:.3g} against {bounds.beta:.3g}"
        ),
        Condition(
            "gamma below its bound", gamma < bounds.gamma, f"{gamma:.3g} against {bounds.gamma:.3g}"
        ),
    ]


def repaired_condition(c: Constants, alpha: float, beta: float, gamma: float) -> Condition:
    """Return what the proof for V asks beyond Theorem 1."""
    bound = StepBounds.at(c, alpha, beta, repaired=True).gamma
    return Condition(
        "gamma within the repaired bound", gamma <= bound, f"{gamma:.3g} against {bound:.3g}"
    )
