"""The method of Belgioioso, Nedic and Grammatico for changing graphs, arXiv:1907.00191."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from solvers.arrays import Array, as_positive
from solvers.methods.base import Iterate, Start
from solvers.methods.published.common import Reconstructed, first_multipliers, reflected_excess
from solvers.network.exchange import Exchange
from solvers.players.players import Players


class BNGState(NamedTuple):
    x: Array
    multipliers: Array
    u: Array  # tracks the mean load
    y: Array  # the mean of h
    z: Array  # the mean multiplier
    h: Array
    answer: Array  # xt, which lies in the own set
    own: Array
    iteration: Array


@dataclass(frozen=True)
class BelgioiosoNedicGrammatico(Reconstructed[BNGState]):
    """Reconstructed, and extended from C_i = I. With gamma = (k + 1)^-decay:

        xt_i   = project(x_i - alpha (g_i(x_i, N (W u)_i) + A_i' (W z)_i))
        h_i    = A_i (2 xt_i - x_i) - b_i
        y_i+   = (W y)_i + h_i - h_i-
        lt_i   = max(0, lam_i + beta (y_i+ - lam_i + (W z)_i))
        x_i+   = x_i + gamma (xt_i - x_i),          lam_i+ = lam_i + gamma (lt_i - lam_i)
        u_i+   = (W u)_i + C_i (x_i+ - x_i),        z_i+   = (W z)_i + lam_i+ - lam_i

    One exchange an iteration. As recalled, its proof needs a decay above 1/2 and at most 1.
    """

    needs_aggregate: ClassVar[bool] = True
    needs_symmetry: ClassVar[bool] = False

    alpha: float
    beta: float
    decay: float = 0.51

    untuned: ClassVar[tuple[str, ...]] = ("decay",)
    reveals: ClassVar[str] = "sums and prices"

    def __post_init__(self) -> None:
        super().__post_init__()
        as_positive("decay", self.decay, or_zero=True)

    def init(self, players: Players, exchange: Exchange, start: Start) -> BNGState:
        x = players.own(start.estimates)
        prices, own = first_multipliers(players, start)
        h = reflected_excess(players, x, x)
        count = np.zeros((players.count, 1))
        return BNGState(x, prices, players.sum.load(x), h, prices, h, x, own, count)

    def step(self, players: Players, exchange: Exchange, state: BNGState) -> BNGState:
        u, y, z = exchange.mix(state.u, state.y, state.z)
        gradient = players.sum.gradient(state.x, players.n_players * u) + players.shared.charge(z)
        xt, own = players.project_own(state.x - self.alpha * gradient, 1 / self.alpha)
        h = reflected_excess(players, state.x, xt)
        prices = state.multipliers
        y = y + h - state.h
        lt = np.maximum(prices + self.beta * (y - prices + z), players.shared.floor)
        gamma = (state.iteration + 1) ** -self.decay
        move = gamma[players.layout.owner, 0] * (xt - state.x)
        rise = gamma * (lt - prices)
        u = u + players.sum.load(move)
        z = z + rise
        return BNGState(state.x + move, prices + rise, u, y, z, h, xt, own, state.iteration + 1)

    def read(self, players: Players, state: BNGState) -> Iterate:
        return Iterate(state.answer, state.multipliers, private=players.own_set.listed(state.own))
