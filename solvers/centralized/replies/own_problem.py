"""One player's problem with the others held still, and what a move gains it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.games.base import BaseGame
from solvers.games.polytope import Polytope


class Gain(NamedTuple):
    """What a move saves, and how much of that rounding could explain."""

    amount: float
    error: float


class Profile:
    """A point from which players deviate. A constraint that it violates is relaxed to hold."""

    def __init__(self, game: BaseGame, x: Array) -> None:
        self.game = game
        self.x = x
        self.deviations = game.deviations(x)
        self.is_equality = game.multiplier_floor[: len(game.limits)] < 0
        self.slack = np.maximum(game.limits - game.rows @ x, 0) * ~self.is_equality
        self.columns = game.rows.tocsc()
        self.ends = np.cumsum(game.dims)
        self.least_entry = float(np.min(np.abs(x), where=x != 0, initial=np.inf))
        curved = game.constraints.nonlinear
        self.g_allowed = np.maximum(curved.value(x), 0) if curved else np.zeros(0)

    def after(self, player: int, decision: Array) -> tuple[float | None, Array]:
        """Return a player's cost, if the game knows it, and its gradient; NaN where its function
        fails.
        """
        try:
            return self.deviations(player, decision)
        except (ArithmeticError, ValueError):
            return None, np.full(len(decision), np.nan)


class OwnProblem:
    """Its points are moves from the player's decision `x`, counted in the units `size`.

    `evaluations` counts calls of the user's functions. Where one fails, its value is NaN.
    """

    def __init__(self, profile: Profile, player: int, size: Array, gradient: Array) -> None:
        game = profile.game
        columns = profile.columns
        self.profile = profile
        self.player = player
        self.size = size
        self.evaluations = 0
        self.own = own = slice(profile.ends[player] - len(size), profile.ends[player])
        self.x = profile.x[own]
        self._box = (game.lower[own], game.upper[own])
        self._curved = game.constraints.nonlinear
        self.is_bound = self._curved.binds(player) if self._curved else np.zeros(0, bool)

        starts = columns.indptr[own.start : own.stop + 1]
        entries = slice(starts[0], starts[-1])
        self.row_numbers, place = np.unique(columns.indices[entries], return_inverse=True)
        rows = np.zeros((len(self.row_numbers), len(size)))
        rows[place, np.repeat(np.arange(len(size)), np.diff(starts))] = columns.data[entries]
        self.moves = Polytope(
            rows * size,
            profile.slack[self.row_numbers],
            profile.is_equality[self.row_numbers],
            (self._box[0] - self.x) / size,
            (self._box[1] - self.x) / size,
        )
        self.cost = self.at(0 * size)[0]
        self.gradient = gradient * size

    def decision(self, move: Array) -> Array:
        """Return the decision after a move, in the user's units, and exactly on a bound that the
        move reaches.
        """
        lower, upper = self._box
        moves = self.moves
        inside = np.minimum(np.maximum(self.x + move * self.size, lower), upper)
        return np.where(move <= moves.lower, lower, np.where(move >= moves.upper, upper, inside))

    def at(self, move: Array) -> tuple[float | None, Array]:
        """Return the cost, if the game knows it, and its gradient in the move."""
        self.evaluations += 1
        cost, gradient = self.profile.after(self.player, self.decision(move))
        return cost, gradient * self.size

    def g(self, move: Array) -> Array:
        """Return by how much the move breaks each entry of `g`.

        One that does not bind it stays at -1.
        """
        if self._curved is None:
            return np.zeros(0)
        self.evaluations += 1
        excess = self._of_whole(self._curved.value, move, ()) - self.profile.g_allowed
        return np.where(self.is_bound, excess, -1.0)

    def g_slopes(self, move: Array) -> Array:
        """Return the Jacobian of `g` in the move."""
        curved = self._curved
        if curved is None:
            return np.zeros((0, len(move)))
        self.evaluations += 1 if curved.given_jacobian else 8 * len(move)
        slopes = self._of_whole(lambda x: curved.jacobian(x, self.own), move, move.shape)
        return np.where(self.is_bound[:, None], slopes * self.size, 0.0)

    def _of_whole(
        self, function: Callable[[Array], Array], move: Array, shape: tuple[int, ...]
    ) -> Array:
        x = self.profile.x.copy()
        x[self.own] = self.decision(move)
        try:
            return function(x)
        except (ArithmeticError, ValueError):
            return np.full((len(self.profile.g_allowed), *shape), np.nan)

    def gain(self, move: Array, breaks: Array | None = None, doubtful: float = 0.0) -> Gain:
        """Return the fall in cost.

        Without values, or if they give a `doubtful` gain or less, it is the integral of the
        gradient, split at these `breaks`.
        """
        if self.cost is not None:
            cost = self.at(move)[0]
            if cost is None or not np.isfinite(cost):
                return Gain(np.nan, np.nan)
            if not 0 < self.cost - cost <= doubtful:
                return Gain(self.cost - cost, 1e-13 * (abs(self.cost) + abs(cost)))
        from scipy.integrate import quad  # Slow to import.

        change, error, *_ = quad(
            lambda share: self.at(share * move)[1] @ move,
            0,
            1,
            points=breaks if breaks is not None and len(breaks) else None,
            epsabs=0,
            epsrel=1e-10,
            limit=100,
            full_output=True,
        )
        # Across a pole the integral does not settle.
        return Gain(-change, error) if error <= 1e-3 * abs(change) else Gain(0.0, error)
