"""The Lyapunov functions of Theorem 1 and of its repair, along a real run of the method."""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array, as_count
from solvers.centralized.reference.equilibrium import reference
from solvers.games.base import BaseGame
from solvers.limits import require_memory
from solvers.methods.published.primal_dual import PrimalDual
from solvers.network.exchange import Exchange
from solvers.network.graph import Network
from solvers.players.players import Players
from solvers.run.setup import require_matching
from solvers.run.start import start_of, starting_point
from solvers.theory.bounds import given_steps, require_undirected


class Energy:
    """E as a function of the state. With tildes for errors from the fixed point,

        E = |X~|^2 - 2 alpha beta |Pi x~|^2
            + alpha / beta (|lam~|^2 - gamma |B lam~|^2 + |y~|^2 / gamma).

    V is E with v~ in place of lam~. y is held in the eigenvectors of B without its null vector,
    since y and y* lie in its range.
    """

    def __init__(self, game: BaseGame, network: Network, method: PrimalDual) -> None:
        require_matching(game, network)
        self.alpha, self.beta, self.gamma = given_steps(method)
        method.require_applies(game)
        require_undirected(network)
        N = game.n_players
        require_memory(4.0 * N**2 + method.floats_needed(game, N), "E(k)", "Use a smaller game.")
        self.players = Players(game, game.layout.ids)
        self.exact = reference(game)
        squares, vectors = np.linalg.eigh((np.eye(N) - network.W.toarray()) / 2)
        self.singular = np.sqrt(squares[1:, None])
        self.modes = vectors[:, 1:].T
        excess = self.players.load(self.exact.x) - self.players.share
        self.y_star: Array = -self.beta * self.modes @ excess / self.singular  # from (20)
        self.v_star: Array = self.exact.multipliers + self.beta * excess.mean(axis=0)

    def __call__(self, estimates: Array, multipliers: Array, y: Array) -> float:
        return self._of(estimates, multipliers - self.exact.multipliers, y)

    def repaired(self, estimates: Array, v: Array, y: Array) -> float:
        """Return V at this state."""
        return self._of(estimates, v - self.v_star, y)

    def repaired_at_start(self, estimates: Array, multipliers: Array, y: Array) -> float:
        """Return V at the start, where there is no v yet.

        With |lam~|^2 in place of its term, V(1) <= a V(0) from any start.
        """
        spread = self.singular * (self.modes @ multipliers)
        return self(estimates, multipliers, y) + self.alpha / self.beta * self.gamma * float(
            np.sum(spread**2)
        )

    def _of(self, estimates: Array, price_error: Array, y: Array) -> float:
        players = self.players
        alpha = self.alpha
        beta = self.beta
        gamma = self.gamma
        error = estimates - self.exact.x
        load = players.load(players.own(error))
        primal = np.vdot(error, error) - 2 * alpha * beta * np.sum(load**2)
        spread = self.singular * (self.modes @ price_error)
        dual = np.sum(price_error**2) - gamma * np.sum(spread**2)
        return float(primal + alpha / beta * (dual + np.sum((y - self.y_star) ** 2) / gamma))

    def next_y(self, y: Array, v: Array) -> Array:
        """Apply equation (7d). Algorithm 1 never forms y, so it is rebuilt from v."""
        return np.asarray(y - self.gamma * self.singular * (self.modes @ v))


def lyapunov(
    game: BaseGame,
    network: Network,
    method: PrimalDual,
    iterations: int,
    start: Array | None = None,
    start_multipliers: Array | None = None,
    repaired: bool = False,
) -> Array:
    """Return E(0), ..., E(iterations); or V, if `repaired`.

    Ratios mean nothing once the value is below about 1e-16 of the first.
    """
    count = as_count("iterations", iterations, 0)
    energy = Energy(game, network, method)
    exchange = Exchange(network)
    first = start_of(energy.players, starting_point(game, method, start, start_multipliers))
    state = method.init(energy.players, exchange, first)
    y = np.zeros_like(energy.y_star)
    values = np.empty(count + 1)
    for k in range(count + 1):
        if repaired and k:
            values[k] = energy.repaired(state.estimates, state.v, y)
        else:
            function = energy.repaired_at_start if repaired else energy
            values[k] = function(state.estimates, state.multipliers, y)
        state = method.step(energy.players, exchange, state)
        y = energy.next_y(y, state.v)
    return values
