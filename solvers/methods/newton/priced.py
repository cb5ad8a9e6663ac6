"""The players of a game whose constraints `g` are solved for as variables."""

from __future__ import annotations

import numpy as np

from solvers.methods.base import Iterate, Start
from solvers.methods.players import Players


class PricedPlayers(Players):
    """The same players. Each also holds the multipliers of some entries of `g` that bind it."""

    def __init__(self, players: Players) -> None:
        assert players.priced is not None
        super().__init__(players.priced.game, players.ids)
        self._plain, self._form = players, players.priced

    def start_from(self, start: Start) -> Start:
        """The multipliers of `g` take the priced game's own start."""
        x = self._form.start(self._plain.own(start.estimates), self._plain.variables)
        estimates = np.broadcast_to(x, (self.count, len(x)))
        return Start(estimates, start.multipliers[:, : self.n_constraints])

    def reported(self, iterate: Iterate) -> Iterate:
        """An answer, as one of the plain game."""
        assert iterate.private is not None
        x, form, (index, values) = np.zeros(self.n_variables), self._form, iterate.private
        x[self.variables], self._plain.evaluations = iterate.x, self.evaluations
        held = np.flatnonzero(np.isin(form.prices, self.variables))
        index = np.append(index, self.n_constraints + held)
        private = index, np.append(values, form.multipliers(x)[held])
        return iterate._replace(x=x[form.decisions[self._plain.variables]], private=private)
