"""Algorithm 1 of Meng and Li, arXiv:2207.13924."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from solvers.arrays import Array, as_floats, as_positive
from solvers.games.base import BaseGame
from solvers.methods.base import Iterate, Method, Start
from solvers.methods.published.rule_of_thumb import EarlierRule, Rule
from solvers.network.exchange import Exchange
from solvers.network.graph import Network
from solvers.players.players import Players


class PrimalDualState(NamedTuple):
    """One row for each player of a block: `estimates` X is (players, n), and the rest (players, m).

    `multipliers` is lam, `previous_multipliers` is lam-, and `correction` is t.
    """

    estimates: Array
    v: Array
    multipliers: Array
    previous_multipliers: Array
    correction: Array


@dataclass(frozen=True)
class PrimalDual(Method[PrimalDualState]):
    """The paper's decentralized primal-dual method. With C = (I - W) / 2:

        X_i+   = (W X)_i
        x_i+   = project(own block of X_i+ - alpha (grad_i f_i(X_i) + A_i' lam_i))
        t_i+   = t_i + (C (gamma v + lam - lam-))_i
        v_i+   = lam_i + beta (A_i x_i+ - b_i) - t_i+
        lam_i+ = max(0, v_i+)                     (v_i+ itself for an equality)

    This is the paper's recursion for v, summed from t = v = lam- = 0. The sum restores the b_i
    that the printed first step leaves out, and keeps rounding from shifting the constraints.
    One exchange an iteration carries X_i and gamma v_i + lam_i - lam_i-.

    Given steps are used as they are. A step left out is chosen by a rule of thumb: `alpha`
    for each variable, `beta` for each constraint.
    """

    alpha: float | Array | None = None
    beta: float | Array | None = None
    gamma: float | None = None

    reveals: ClassVar[str] = "estimates and prices"

    def __post_init__(self) -> None:
        for name in ("alpha", "beta", "gamma"):
            step = getattr(self, name)
            if np.ndim(step) and name != "gamma":
                object.__setattr__(self, name, as_floats(name, step))
                as_positive(name, float(np.min(step, initial=1.0)))
            elif step is not None:
                as_positive(name, step)

    def prepare(self, game: BaseGame, network: Network) -> Self:
        return self._with_steps(game, Rule(game, network))

    def as_prepared_earlier(self, game: BaseGame, network: Network) -> list[Self]:
        return [self._with_steps(game, EarlierRule(game, network))]

    def _with_steps(self, game: BaseGame, rule: Rule) -> Self:
        alpha = rule.alpha() if self.alpha is None else self.alpha
        _require_length("alpha", alpha, game.n_variables)
        beta = rule.beta(alpha) if self.beta is None else self.beta
        _require_length("beta", beta, game.n_constraints)
        return replace(self, alpha=alpha, beta=beta, gamma=self.gamma or rule.gamma())

    def init(self, players: Players, exchange: Exchange, start: Start) -> PrimalDualState:
        zero = np.zeros_like(start.multipliers)
        estimates = start.estimates.copy()
        multipliers = start.multipliers.copy()
        return PrimalDualState(estimates, zero, multipliers, zero.copy(), zero.copy())

    def step(self, players: Players, exchange: Exchange, state: PrimalDualState) -> PrimalDualState:
        assert self.alpha is not None and self.beta is not None and self.gamma is not None
        alpha = self.alpha[players.variables] if isinstance(self.alpha, np.ndarray) else self.alpha

        # The one exchange gives W X, and W times the message, from which C times it follows.
        message = self.gamma * state.v + (state.multipliers - state.previous_multipliers)
        estimates, mixed = exchange.mix(state.estimates, message)

        # Each player steps in its own variables, by the gradient at its estimate before mixing.
        gradient = players.gradient(state.estimates) + players.charge(state.multipliers)
        x = players.project(players.own(estimates) - alpha * gradient)
        players.set_own(estimates, x)

        # The prices rise with the player's own excess, and t draws them towards its neighbours'.
        correction = state.correction + (message - mixed) / 2
        v = state.multipliers + (self.beta * (players.load(x) - players.share) - correction)
        multipliers = players.project_multipliers(v)
        return PrimalDualState(estimates, v, multipliers, state.multipliers, correction)

    def read(self, players: Players, state: PrimalDualState) -> Iterate:
        return Iterate(players.own(state.estimates), state.multipliers, state.estimates)


def _require_length(name: str, step: float | Array, length: int) -> None:
    if np.ndim(step) and np.shape(step) != (length,):
        raise ValueError(f"{name} must be a number or have length {length}, not {np.shape(step)}")
