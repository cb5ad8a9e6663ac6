"""Primal-Dual TRADES: Carnevale, Fabiani, Fele, Margellos and Notarstefano, arXiv:2210.14547."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from solvers.arrays import Array
from solvers.games.base import BaseGame
from solvers.methods.base import Iterate, Start
from solvers.methods.published.common import Reconstructed
from solvers.network.exchange import Exchange
from solvers.players.players import Players


class TRADESState(NamedTuple):
    x: Array
    multipliers: Array
    s: Array
    r: Array


@dataclass(frozen=True)
class TRADES(Reconstructed[TRADESState]):
    """Reconstructed. s_i tracks the aggregate from N C_i x_i, and r_i the excess likewise.

        q_i    = max(0, lam_i + rho r_i)            (no maximum for an equality)
        x_i+   = x_i - delta (g_i(x_i, s_i) + A_i' q_i)
        lam_i+ = (W lam)_i + (delta / rho) (q_i - lam_i)
        s_i+   = (W s)_i + N C_i (x_i+ - x_i)
        r_i+   = (W r)_i + N A_i (x_i+ - x_i)

    One exchange an iteration. It has no projection, so every row counts as shared.
    """

    needs_aggregate: ClassVar[bool] = True
    needs_symmetry: ClassVar[bool] = False

    delta: float
    rho: float

    reveals: ClassVar[str] = "sums and prices"

    def obstacle(self, game: BaseGame) -> str | None:
        return super().obstacle(game) or ("it takes no bounds on x" if game.has_bounds else None)

    def init(self, players: Players, exchange: Exchange, start: Start) -> TRADESState:
        x = players.own(start.estimates)
        N = players.n_players
        excess = players.load(x) - players.share
        return TRADESState(x, start.multipliers.copy(), N * players.sum.load(x), N * excess)

    def step(self, players: Players, exchange: Exchange, state: TRADESState) -> TRADESState:
        mixed, s, r = exchange.mix(state.multipliers, state.s, state.r)
        q = players.project_multipliers(state.multipliers + self.rho * state.r)
        move = -self.delta * (players.sum.gradient(state.x, state.s) + players.charge(q))
        multipliers = mixed + self.delta / self.rho * (q - state.multipliers)
        N = players.n_players
        s = s + N * players.sum.load(move)
        r = r + N * players.load(move)
        return TRADESState(state.x + move, multipliers, s, r)

    def read(self, players: Players, state: TRADESState) -> Iterate:
        return Iterate(state.x, state.multipliers)
