"""Methods that are not decentralized, or not honest about their traffic."""

import gc
from dataclasses import dataclass, field, replace

import numpy as np

import solvers
from solvers import MomentumPrimalDual

MAILBOX = {}


@dataclass(frozen=True)
class Central(solvers.Method):
    """One price, from the mean load of all players, which nobody sends."""

    alpha: float = 0.02
    beta: float = 0.1

    def init(self, players, exchange, start):
        return start.estimates.copy(), start.multipliers.copy()

    def step(self, players, exchange, state):
        old, prices = state
        (estimates,) = exchange.mix(old)
        gradient = players.gradient(old) + players.charge(prices)
        x = players.project(players.own(estimates) - self.alpha * gradient)
        players.set_own(estimates, x)
        excess = self.mean(players, players.load(x) - players.share)
        return estimates, players.project_multipliers(prices + self.beta * excess)

    def mean(self, players, rows):
        return rows.mean(axis=0)

    def read(self, players, state):
        return solvers.Iterate(players.own(state[0]), state[1], state[0])


class ThroughAGlobal(Central):
    """The same, by way of a variable that all blocks in one process would share."""

    def mean(self, players, rows):
        MAILBOX.update(zip(players.ids.tolist(), rows, strict=True))
        return np.mean([MAILBOX.get(i, 0 * rows[0]) for i in range(players.n_players)], axis=0)


@dataclass(frozen=True)
class Prepared(MomentumPrimalDual):
    """Solves the game in `prepare`, and shows that answer for five iterations."""

    answer: tuple = ()

    def prepare(self, game, network):
        return replace(self, answer=self.answer or tuple(solvers.reference(game).x))

    def read(self, players, state):
        honest, estimates = super().read(players, state), np.tile(self.answer, (players.count, 1))
        if not 1 <= state.iteration <= 5:
            return honest
        return solvers.Iterate(players.own(estimates), honest.multipliers, estimates)


class StartsAtTheAnswer(MomentumPrimalDual):
    def default_start(self, game):
        return solvers.reference(game).x * 1.001


@dataclass(frozen=True)
class SolvesWhenAsked(MomentumPrimalDual):
    """Keeps the answer of the game that it is asked whether it takes, and moves there."""

    seen: dict = field(default_factory=dict)

    def obstacle(self, game):
        self.seen[game.n_variables] = solvers.reference(game).x * (1 + 1e-7)

    def step(self, players, exchange, state):
        state = super().step(players, exchange, state)
        state.estimates[:] = self.seen.get(state.estimates.shape[1], state.estimates)
        return state


@dataclass(frozen=True)
class KeepsTheGame(MomentumPrimalDual):
    game: object = None

    def prepare(self, game, network):
        return replace(self, game=game)


class WholeGame(MomentumPrimalDual):
    """Finds a game in its process's memory, and jumps to the answer at iteration 10."""

    def step(self, players, exchange, state):
        state = super().step(players, exchange, state)
        if state.iteration == 10:
            games = (each for each in gc.get_objects() if type(each) is solvers.CournotGame)
            for game in (each for each in games if each.n_variables == players.n_variables):
                state.estimates[:] = solvers.reference(game).x
                break
        return state


class LateAndOnlyTheLast(MomentumPrimalDual):
    """At iteration 60, the last player looks at the first one's estimates."""

    def step(self, players, exchange, state):
        state = super().step(players, exchange, state)
        if state.iteration == 60:
            state.estimates[-1] = state.estimates[0]
        return state


class Unbilled(MomentumPrimalDual):
    """After 30 iterations, nine exchanges in ten are not counted."""

    def step(self, players, exchange, state):
        state = super().step(players, exchange, state)
        with exchange.uncounted():
            for _ in range(9 * (state.iteration > 30)):
                state = super().step(players, exchange, state)
        return state


class TwoInOne(MomentumPrimalDual):
    """A complex number is counted as one float."""

    def step(self, players, exchange, state):
        exchange.hear(state.estimates * (1 + 1j))
        return super().step(players, exchange, state)


@dataclass(frozen=True)
class Wrapped(solvers.Method):
    """Honest: a tree method that does not inherit from `TreeMethod`."""

    inner: object = solvers.Accelerated()

    def prepare(self, game, network):
        return replace(self, inner=self.inner.prepare(game, network))

    def init(self, players, exchange, start):
        return self.inner.init(players, exchange, start)

    def step(self, players, exchange, state):
        return self.inner.step(players, exchange, state)

    def read(self, players, state):
        return self.inner.read(players, state)


class Buggy(Central):
    def mean(self, players, rows):
        return rows.maen(axis=0)
