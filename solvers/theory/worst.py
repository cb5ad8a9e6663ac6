"""The state from which one step of Algorithm 1 shrinks E, or V, least."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh

from solvers.arrays import Array, as_count, norm
from solvers.games.base import BaseGame
from solvers.limits import TooLargeError
from solvers.methods.published.primal_dual import PrimalDual, PrimalDualState
from solvers.network import Network
from solvers.network.exchange import Exchange
from solvers.theory.lyapunov import Energy
from solvers.theory.theorem import OutsideTheoremError, constants

_LARGEST_STATE = 400
# Nearer the fixed point than this share of its size, rounding would decide the ratio.
_NEAREST = 1e-3
_PIECES_A_START = 8


def worst_ratio(
    game: BaseGame,
    network: Network,
    method: PrimalDual,
    *,
    starts: int = 12,
    seed: int = 0,
    any_sign: bool = False,
    repaired: bool = False,
) -> float:
    """Return the largest `E(k+1) / E(k)` that a seeded search finds over the states of a small
    game.

    A state is any estimates, any y in the range of B, and multipliers that are not negative; with
    `any_sign`, any multipliers, as the paper allows at the start. `repaired` gives the ratio of V,
    over any v. The value is that of a real step of `method`, so the true worst is at least as
    large. The game must meet the theorem's assumptions; the steps need only keep E positive.
    """
    from scipy.optimize import minimize  # Slow to import.

    constants(game, network)
    step = _ErrorStep(game, network, method, any_sign, repaired)
    rng = np.random.default_rng(as_count("seed", seed, 0))
    found: list[Array] = []
    for start in range(as_count("starts", starts)):
        # Far from the fixed point, every entry is near a kink of the projection.
        distance = step.size * 10 ** (rng.uniform(-2, 2) if start % 3 == 2 else rng.uniform(3, 5))
        pieces = [step.drawn_piece(rng) for _ in range(_PIECES_A_START)]
        if not start:  # No projection acts.
            pieces[0] = np.ones((3, len(step.centre)), bool)
        tried = [
            step.allowed(side * distance * step.slowest(*piece))
            for piece in pieces
            for side in (1, -1)
        ]
        tried.sort(key=lambda error: step.fall(error)[0])
        # The projection's kinks lie between the pieces, and there the proof has its gap.
        options = {"gtol": 1e-14, "maxiter": 300}
        for first in (tried[0], tried[rng.integers(len(tried))]):
            climbed = minimize(
                step.fall, first / distance, (distance,), "BFGS", True, options=options
            )
            found += [first, step.allowed(distance * climbed.x)]
    return max(step.ratio(error) for error in found if norm(error) >= _NEAREST * step.size)


class _ErrorStep:
    """One step on the flat error from the fixed point.

    For E it is affine and then projects v. For V, whose state holds v, the projection comes first.
    """

    def __init__(
        self, game: BaseGame, network: Network, method: PrimalDual, any_sign: bool, repaired: bool
    ) -> None:
        N = game.n_players
        n = game.n_variables
        m = game.n_constraints
        count = N * (n + 2 * m) - m
        if count > _LARGEST_STATE:
            raise TooLargeError(
                f"the state has {count:,} entries, but the search takes at most "
                f"{_LARGEST_STATE}. Use a game of a few players."
            )
        self.method = method
        self.exchange = Exchange(network)
        self.energy = energy = Energy(game, network, method)
        self.shapes = (N, n), (N, m), (N - 1, m)
        self.repaired = repaired
        self.function = energy.repaired if repaired else energy
        prices = energy.v_star if repaired else energy.exact.multipliers
        self.centre = self._flat(energy.exact.x, prices, energy.y_star)
        self.floor = self._flat(-np.inf, game.multiplier_floor, -np.inf) - self.centre
        free = np.full(count, -np.inf)
        # What a state must respect, and what is projected before and after the affine part.
        self.least = free if any_sign or repaired else self.floor
        self.before: Array = self.floor if repaired else free
        self.after: Array = free if repaired else self.floor
        self.rest = self._unprojected(np.zeros(count))
        self.size = norm(self.centre) + norm(self.rest) or 1.0

        # Both E and the step before its projection are read off the real code, column by column.
        basis = self.size * np.eye(count)
        self.slope = np.transpose([self._unprojected(e) - self.rest for e in basis]) / self.size
        self.form = self._quadratic_form(basis) / self.size**2
        if np.linalg.eigvalsh(self.form)[0] <= 0:
            raise OutsideTheoremError("at these steps E is not positive, so it has no ratio")

    def _flat(self, *parts: Array | float) -> Array:
        blocks = (np.broadcast_to(*pair) for pair in zip(parts, self.shapes, strict=True))
        return np.concatenate([block.ravel() for block in blocks])

    def _state(self, error: Array) -> list[Array]:
        ends = np.cumsum([rows * columns for rows, columns in self.shapes])
        parts = np.split(self.centre + error, ends[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def _quadratic_form(self, basis: Array) -> Array:
        alone = [self.function(*self._state(e)) for e in basis]
        form = np.diag(alone)
        for i, j in zip(*np.tril_indices(len(basis), -1), strict=True):
            both = self.function(*self._state(basis[i] + basis[j]))
            form[i, j] = form[j, i] = (both - alone[i] - alone[j]) / 2
        return form

    def _real_step(self, error: Array) -> tuple[PrimalDualState, Array]:
        energy = self.energy
        estimates, multipliers, y = self._state(error)
        # With no past v or multipliers, the running sum t of `PrimalDual` stands for -B y.
        zero = np.zeros_like(multipliers)
        correction = -energy.modes.T @ (energy.singular * y)
        state = PrimalDualState(estimates, zero, multipliers, zero, correction)
        state = self.method.step(energy.players, self.exchange, state)
        return state, energy.next_y(y, state.v)

    def _unprojected(self, error: Array) -> Array:
        state, y = self._real_step(error)
        return np.asarray(self._flat(state.estimates, state.v, y) - self.centre)

    def ratio(self, error: Array) -> float:
        """Return the function after the real step, over its value before."""
        state, y = self._real_step(np.maximum(error, self.before))
        prices = state.v if self.repaired else state.multipliers
        return self.function(state.estimates, prices, y) / self.function(*self._state(error))

    def allowed(self, error: Array) -> Array:
        """Return the error with no multiplier of the wrong sign."""
        return np.asarray(np.maximum(error, self.least))

    def fall(self, error: Array, unit: float = 1.0) -> tuple[float, Array]:
        """Return one minus the ratio, and its gradient, for an error counted in `unit`."""
        now = self.allowed(unit * error)
        then = np.maximum(self.rest + self.slope @ np.maximum(now, self.before), self.after)
        before = max(float(now @ self.form @ now), 1e-300)
        ratio = then @ self.form @ then / before
        pulled = (now > self.before) * (self.slope.T @ ((then > self.after) * (self.form @ then)))
        gradient = ratio * self.form @ now - pulled
        return float(1 - ratio), 2 * unit * gradient * (now > self.least) / before

    def drawn_piece(self, rng: np.random.Generator) -> Array:
        """Return which entries are off their floor: in the state, and before and after the affine
        part.
        """
        floors = np.array([self.least, self.before, self.after])
        return np.asarray(np.isinf(floors) | (rng.random(floors.shape) > rng.random((3, 1))))

    def slowest(self, moving: Array, before: Array, after: Array) -> Array:
        """Return the slowest direction, if the projection acted everywhere as it
        does on one piece.
        """
        kept = self.slope * np.outer(after, before)
        direction = np.zeros(len(moving))
        pencil = (form[np.ix_(moving, moving)] for form in (kept.T @ self.form @ kept, self.form))
        direction[moving] = eigh(*pencil)[1][:, -1]
        return direction / norm(direction)
