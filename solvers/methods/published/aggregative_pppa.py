"""The aggregative version of PPPA: Bianchi, Belgioioso and Grammatico, arXiv:2003.09335."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.methods.base import Iterate, Start
from solvers.methods.published.common import Reconstructed, first_multipliers, reflected_excess
from solvers.network.exchange import Exchange
from solvers.players.players import Players


class AggregativePPPAState(NamedTuple):
    x: Array
    e: Array
    z: Array
    multipliers: Array  # alpha times the game's
    own: Array


@dataclass(frozen=True)
class AggregativePPPA(Reconstructed[AggregativePPPAState]):
    """Reconstructed, and extended from C_i = I. u_i = C_i x_i + e_i estimates the mean load.

        e_i+   = e_i - kappa (Lap u)_i
        x_i+   = the y with y = project(x_i - tau (alpha g_i(y, N (C_i y + e_i+))
                                                   + A_i' lam_i + C_i' (Lap u)_i))
        z_i+   = z_i + nu (Lap lam)_i
        lam_i+ = max(0, lam_i + sigma (A_i (2 x_i+ - x_i) - b_i - (2 z_i+ - z_i)))

    One exchange an iteration carries u_i and lam_i.
    """

    needs_aggregate: ClassVar[bool] = True

    alpha: float
    tau: float
    nu: float
    sigma: float
    kappa: float

    reveals: ClassVar[str] = "sums and prices"

    def init(self, players: Players, exchange: Exchange, start: Start) -> AggregativePPPAState:
        x = players.own(start.estimates)
        prices, own = first_multipliers(players, start)
        return AggregativePPPAState(
            x, 0 * players.sum.load(x), 0 * prices, self.alpha * prices, own
        )

    def step(
        self, players: Players, exchange: Exchange, state: AggregativePPPAState
    ) -> AggregativePPPAState:
        u = players.sum.load(state.x) + state.e
        mixed, mixed_multipliers = exchange.mix(u, state.multipliers)
        e = state.e - self.kappa * (u - mixed)
        charge = players.shared.charge(state.multipliers) + players.sum.charge(u - mixed)
        x, own = players.sum.proximal(e, state.x, self.alpha * self.tau, charge / self.alpha)

        z = state.z + self.nu * (state.multipliers - mixed_multipliers)
        drive = reflected_excess(players, state.x, x) - (2 * z - state.z)
        multipliers = np.maximum(state.multipliers + self.sigma * drive, players.shared.floor)
        return AggregativePPPAState(x, e, z, multipliers, own)

    def read(self, players: Players, state: AggregativePPPAState) -> Iterate:
        private = players.own_set.listed(state.own)
        return Iterate(state.x, state.multipliers / self.alpha, private=private)
