"""Algorithm 1 as it is printed in the paper, with the first step that never reads b."""

from __future__ import annotations

import solvers
from solvers.methods.published.primal_dual import PrimalDualState


class AsPrinted(solvers.PrimalDual):
    """Letter for letter: v moves by beta A_i (x+ - x) in the first step too, so b is never read."""

    def step(
        self, players: solvers.Players, exchange: solvers.Exchange, state: PrimalDualState
    ) -> PrimalDualState:
        assert self.beta is not None
        new = super().step(players, exchange, state)
        change = state.multipliers - state.previous_multipliers
        moved = players.load(players.own(new.estimates) - players.own(state.estimates))
        v = state.v + change - (new.correction - state.correction) + self.beta * moved
        return new._replace(v=v, multipliers=players.project_multipliers(v))
