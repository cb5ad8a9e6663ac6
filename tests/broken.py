"""Wrong methods, which the checks must catch."""

import itertools

import numpy as np

from solvers import PrimalDual


class FlippedSign(PrimalDual):
    """Prices fall when a constraint is violated."""

    def step(self, players, exchange, state):
        new = super().step(players, exchange, state)
        v = new.v - 2 * self.beta * (players.load(players.own(new.estimates)) - players.share)
        return new._replace(v=v, multipliers=players.project_multipliers(v))


class DroppedTerm(PrimalDual):
    """No B y: nothing makes the players' multipliers agree exactly."""

    def step(self, players, exchange, state):
        return super().step(players, exchange, PrimalDual.init(self, players, exchange, state))


class Eavesdropper(PrimalDual):
    """Averages over all players without an exchange."""

    def step(self, players, exchange, state):
        new = super().step(players, exchange, state)
        return new._replace(estimates=0.5 * new.estimates + 0.5 * np.mean(new.estimates, axis=0))


class Undercounting(PrimalDual):
    """Takes its floats off the bill."""

    def step(self, players, exchange, state):
        with exchange.uncounted():
            return super().step(players, exchange, state)


class Restless(PrimalDual):
    """Keeps state outside its state."""

    calls = itertools.count()

    def step(self, players, exchange, state):
        new = super().step(players, exchange, state)
        return new._replace(estimates=new.estimates + 1e-12 * next(self.calls))
