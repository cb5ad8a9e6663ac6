"""The single-timescale method of Gadjov and Pavel, arXiv:1908.00107."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.methods.base import Iterate, Start
from solvers.methods.published.common import Reconstructed, first_multipliers, reflected_excess
from solvers.network.exchange import Exchange
from solvers.players.players import Players


class GadjovPavelState(NamedTuple):
    x: Array
    u: Array
    z: Array
    z_spread: Array  # Lap z, kept from the exchange that sent z
    multipliers: Array
    own: Array


@dataclass(frozen=True)
class GadjovPavel(Reconstructed[GadjovPavelState]):
    """Reconstructed, and extended from C_i = I. u_i estimates the mean load, from C_i x_i.

        x_i+   = project(x_i - tau (g_i(x_i, N u_i) + A_i' lam_i + c C_i' (Lap u)_i))
        u_i+   = u_i - kappa c (Lap u)_i + C_i (x_i+ - x_i)
        z_i+   = z_i + nu (Lap lam)_i
        lam_i+ = max(0, lam_i + sigma (A_i (2 x_i+ - x_i) - b_i - (Lap (2 z+ - z + lam))_i))

    Two exchanges an iteration: u_i with lam_i, then z_i+.
    """

    needs_aggregate: ClassVar[bool] = True

    tau: float
    c: float
    kappa: float
    nu: float
    sigma: float

    reveals: ClassVar[str] = "sums and prices"

    def init(self, players: Players, exchange: Exchange, start: Start) -> GadjovPavelState:
        x = players.own(start.estimates)
        prices, own = first_multipliers(players, start)
        return GadjovPavelState(x, players.sum.load(x), 0 * prices, 0 * prices, prices, own)

    def step(
        self, players: Players, exchange: Exchange, state: GadjovPavelState
    ) -> GadjovPavelState:
        mixed, mixed_multipliers = exchange.mix(state.u, state.multipliers)
        consensus = self.c * (state.u - mixed)
        spread = state.multipliers - mixed_multipliers
        gradient = players.sum.gradient(state.x, players.n_players * state.u)
        gradient = (
            gradient + players.shared.charge(state.multipliers) + players.sum.charge(consensus)
        )
        x, own = players.project_own(state.x - self.tau * gradient, 1 / self.tau)
        u = state.u - self.kappa * consensus + players.sum.load(x - state.x)

        z = state.z + self.nu * spread
        z_spread = z - exchange.mix(z)[0]
        drive = reflected_excess(players, state.x, x) - (2 * z_spread - state.z_spread) - spread
        multipliers = np.maximum(state.multipliers + self.sigma * drive, players.shared.floor)
        return GadjovPavelState(x, u, z, z_spread, multipliers, own)

    def read(self, players: Players, state: GadjovPavelState) -> Iterate:
        return Iterate(state.x, state.multipliers, private=players.own_set.listed(state.own))
