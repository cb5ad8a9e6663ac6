"""The players of a game whose constraints `g` are solved for as variables."""

from __future__ import annotations

import numpy as np

from solvers.methods.base import Iterate, Start
from solvers.players.players import Players


class PricedPlayers(Players):
    """The same players. Each also holds the multipliers of some entries of `g` that bind it."""

    def __init__(self, players: Players) -> None:
        assert players.priced is not None
        self._hold(players.priced.block)
        self._plain = players
        self._form = players.priced

    def start_from(self, start: Start, is_warm: bool) -> Start:
        """Return the priced game's start.

        Unless the start is warm, the multipliers of `g` take the priced game's own start.
        """
        x = self._block.start.copy()
        form = self._form
        if is_warm:
            held = start.multipliers[self.layout.owner[form.prices], self.n_constraints + form.held]
            x[self.variables[form.prices]] = 0.0
            np.add.at(x, self.variables[form.prices], form.signs * held)
        x[self.variables[self._form.decisions]] = self._plain.own(start.estimates)
        estimates = np.broadcast_to(x, (self.count, len(x)))
        return Start(estimates, start.multipliers)

    def reported(self, iterate: Iterate) -> Iterate:
        """Return an answer, as one of the plain game."""
        assert iterate.private is not None
        x = iterate.x
        form = self._form
        index, values = iterate.private
        self._plain.evaluations = self.evaluations
        index = np.append(index, self.n_constraints + form.held)
        values = np.append(values, np.maximum(form.signs * x[form.prices], 0.0))
        return iterate._replace(x=x[form.decisions], private=(index, values))
