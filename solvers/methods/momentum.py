"""Algorithm 1 with scaled steps and Polyak's momentum."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from solvers.arrays import Array, as_positive
from solvers.games.base import BaseGame
from solvers.methods.base import Iterate, Method, Start
from solvers.network.exchange import Exchange
from solvers.players.players import Players

# A player judges its moves over periods of this many times N + 1 / damping iterations.
_PERIOD = 4
# They swing if the largest is above this share of the last period's, and the path is not straight.
_SHRUNK = 0.9
_SHRUNK_WITH_MOMENTUM = 0.4
_STRAIGHT = 0.5
# A period ends early if a move is this multiple of the last one's largest. The last moves then
# make up most of the path, which so looks straighter.
_BLOWN_UP = 4.0
_STRAIGHT_IF_BLOWN_UP = 0.9
# Before there is a last period, this multiple of the first move stands for its largest.
_FIRST_GROWTH = 250.0
# Rows may overlap this many times before their steps are shortened: few of them bind at once.
_OVERLAP = 10.0
# A player whose moves never settle, as under rounded messages, still keeps a step above zero.
_MOST_BACKOFF = 2.0**20


@dataclass
class Oscillation:
    """What each player has seen of its own estimates in the present period."""

    backoff: Array  # a power of two
    left: Array  # iterations
    displacement: Array
    path: Array
    peak: Array
    last_peak: Array

    STORED_AS: ClassVar[dict[str, str]] = {"backoff": "caution"}


@dataclass
class MomentumState:
    """One row a player, apart from `curvature`, which has one entry a variable."""

    estimates: Array
    velocity: Array
    v: Array
    multipliers: Array
    previous_multipliers: Array
    correction: Array  # t
    curvature: Array  # h
    weight: Array  # w
    watch: Oscillation
    iteration: int = 0


@dataclass(frozen=True)
class MomentumPrimalDual(Method[MomentumState]):
    """Algorithm 1's messages and information, with scaled steps and momentum. With C = (I - W) / 2:

        X_i+   = (W X)_i + (1 - damping) (X_i - X_i-)
        x_i+   = project(own block of X_i+ - alpha (grad_i f_i(X_i) + A_i' lam_i) / h_i)
        t_i+   = t_i + (C (gamma v + lam - lam-))_i
        v_i+   = lam_i + beta (A_i x_i+ - b_i) / w - t_i+
        lam_i+ = max(0, v_i+)

    `h_i` is the player's own curvature, and `w` the largest `A_i A_i' / h_i` of any player in each
    row. The first N - 1 exchanges carry `w` in place of the multipliers, which wait.

    Momentum is unstable where a game rotates, which no player can see in its own cost. So a player
    whose estimates keep swinging doubles its damping, or halves its steps once that is 1.
    """

    alpha: float = 0.3
    beta: float = 0.3
    gamma: float = 0.3
    damping: float = 0.12

    fractions: ClassVar[tuple[str, ...]] = ("damping",)
    adapts: ClassVar[bool] = True
    reveals: ClassVar[str] = "estimates and prices"

    def __post_init__(self) -> None:
        for name in ("alpha", "beta", "gamma", "damping"):
            object.__setattr__(self, name, as_positive(name, getattr(self, name)))
        if self.damping > 1:
            raise ValueError(f"damping is 1 - momentum, so it cannot be {self.damping}")

    def floats_needed(self, game: BaseGame, players: int) -> float:
        return 4 * super().floats_needed(game, players)

    def init(self, players: Players, exchange: Exchange, start: Start) -> MomentumState:
        estimates = start.estimates.copy()
        multipliers = start.multipliers.copy()
        curvature = players.curvature(estimates)
        ones = np.ones(players.count)
        watch = Oscillation(
            ones, self._period(players, ones), 0 * estimates, 0 * ones, 0 * ones, np.inf * ones
        )
        v, previous, correction = np.zeros((3, *multipliers.shape))
        weight = _row_weights(players, curvature)
        return MomentumState(
            estimates, 0 * estimates, v, multipliers, previous, correction, curvature, weight, watch
        )

    def step(self, players: Players, exchange: Exchange, state: MomentumState) -> MomentumState:
        is_agreed = state.iteration >= players.n_players - 1
        message = self.gamma * state.v + (state.multipliers - state.previous_multipliers)
        if is_agreed:
            estimates, mixed = exchange.mix(state.estimates, message)
        else:
            estimates, state.weight = _mixed_and_largest(exchange, state.estimates, state.weight)

        damping = self.damping * state.watch.backoff
        shortened = 1 / np.maximum(damping, 1)
        estimates = estimates + np.maximum(1 - damping, 0)[:, None] * state.velocity
        gradient = players.gradient(state.estimates) + players.charge(state.multipliers)
        alpha = self.alpha * shortened[players.layout.owner] / state.curvature
        x = players.project(players.own(estimates) - alpha * gradient)
        players.set_own(estimates, x)
        state.velocity = estimates - state.estimates
        state.estimates = estimates

        if is_agreed:
            state.correction = state.correction + (message - mixed) / 2
            beta = self.beta / np.where(state.weight > 0, state.weight, 1.0)
            rise = beta * (players.load(x) - players.share) - state.correction
            state.v = state.multipliers + shortened[:, None] * rise
            state.previous_multipliers = state.multipliers
            state.multipliers = players.project_multipliers(state.v)
        state.iteration += 1
        self._watch(players, state)
        return state

    def read(self, players: Players, state: MomentumState) -> Iterate:
        return Iterate(players.own(state.estimates), state.multipliers, state.estimates)

    def _period(self, players: Players, backoff: Array) -> Array:
        return np.asarray(_PERIOD * (players.n_players + 1 / self.damping) * np.sqrt(backoff))

    def _watch(self, players: Players, state: MomentumState) -> None:
        watch = state.watch
        move = _lengths(state.velocity)
        is_first = np.isinf(watch.last_peak) & (move > 0)
        watch.last_peak = np.where(is_first, _FIRST_GROWTH * move, watch.last_peak)
        watch.displacement += state.velocity
        watch.path += move
        watch.peak = np.maximum(watch.peak, move)
        watch.left = watch.left - 1
        is_due = (watch.left <= 0) | (move > _BLOWN_UP * watch.last_peak)
        if not is_due.any():
            return
        shrunk = np.where(self.damping * watch.backoff < 1, _SHRUNK_WITH_MOMENTUM, _SHRUNK)
        swings = is_due & (watch.peak > shrunk * watch.last_peak)
        straight = np.where(watch.left > 0, _STRAIGHT_IF_BLOWN_UP, _STRAIGHT)
        swings &= _lengths(watch.displacement) < straight * watch.path
        watch.backoff = np.minimum(watch.backoff * (1 + swings), _MOST_BACKOFF)
        watch.last_peak = np.where(is_due, watch.peak, watch.last_peak)
        watch.left = np.where(is_due, self._period(players, watch.backoff), watch.left)
        watch.displacement[is_due] = 0.0
        watch.path[is_due] = 0.0
        watch.peak[is_due] = 0.0


def _row_weights(players: Players, curvature: Array) -> Array:
    """Return the diagonal of each `A_i A_i' / h_i`, raised where Gershgorin's bound
    is far larger.
    """
    root = np.sqrt(players.row_weight(curvature))
    Pi = abs(players.Pi)
    reciprocal = np.divide(1, root, out=np.zeros_like(root), where=root > 0)
    overlap = (Pi @ (Pi.T @ reciprocal.ravel() / curvature)).reshape(root.shape)
    return np.asarray(root * np.maximum(root, overlap / _OVERLAP))


def _mixed_and_largest(exchange: Exchange, estimates: Array, weight: Array) -> tuple[Array, Array]:
    """Make one exchange that mixes the estimates and keeps the largest weight heard."""
    heard, weights = np.hsplit(exchange.hear(np.hstack([estimates, weight])), [estimates.shape[1]])
    links = np.arange(len(heard))
    adding = sparse.csr_array(
        (exchange.link_weights, (exchange.hearers, links)), (len(estimates), len(links))
    )
    largest = weight.copy()
    np.maximum.at(largest, exchange.hearers, weights)
    return exchange.own_weight[:, None] * estimates + adding @ heard, largest


def _lengths(rows: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)))
