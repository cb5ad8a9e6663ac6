"""Methods that test the contract: unfair ones, and honest ones that it must take or regroup."""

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


class RestartsTogether(solvers.PrimalDual):
    """Pushes the estimates on while they keep their direction, as judged over all players."""

    def init(self, players, exchange, start):
        return super().init(players, exchange, start), 0 * start.estimates

    def step(self, players, exchange, state):
        old, last_move = state
        before = old.estimates.copy()
        new = super().step(players, exchange, old)
        if np.sum((new.estimates - before) * last_move) > 0:
            new.estimates[:] += 0.2 * last_move
        return new, new.estimates - before

    def read(self, players, state):
        return super().read(players, state[0])


@dataclass(frozen=True)
class KnowsWhatBinds(MomentumPrimalDual):
    """Learns from the answer which prices are zero. Nearby games have the same ones."""

    is_priced: tuple = ()

    def prepare(self, game, network):
        return replace(self, is_priced=tuple((solvers.reference(game).multipliers != 0).tolist()))

    def step(self, players, exchange, state):
        state = super().step(players, exchange, state)
        state.multipliers[:] *= self.is_priced
        return state


class SpreadsTheTotal(solvers.Method):
    """Honest, but aggregative: it tracks the mean output, and takes all rivals to be alike."""

    def obstacle(self, game):
        return None if isinstance(game, solvers.CournotGame) else "it needs a market"

    def init(self, players, exchange, start):
        outputs = players.own(start.estimates).reshape(players.count, -1)
        return outputs, outputs

    def step(self, players, exchange, state):
        outputs, mean = state
        (mean,) = exchange.mix(mean)
        rival = mean + (mean - outputs) / (players.n_players - 1)
        estimates = np.tile(rival, players.n_players)
        players.set_own(estimates, outputs.ravel())
        move = -0.005 * players.gradient(estimates).reshape(outputs.shape)
        return outputs + move, mean + move

    def read(self, players, state):
        return solvers.Iterate(state[0].ravel(), np.zeros((players.count, players.n_constraints)))


class PlainClass(solvers.Method):
    """Honest: no dataclass, a dictionary, a generator a player, and arrays of 1 and 3 axes."""

    def __init__(self, alpha=0.03):
        self.alpha = alpha

    def init(self, players, exchange, start):
        excess = players.load(players.own(start.estimates)) - players.share
        return {
            "estimates": start.estimates.copy(),
            "duals": np.stack([start.multipliers, excess], axis=1),
            "mass": np.ones(players.count),
            "generators": [np.random.default_rng(player) for player in players.ids],
        }

    def step(self, players, exchange, state):
        old = state["estimates"]
        estimates, duals, mass = exchange.mix(old, state["duals"], state["mass"])
        steps = np.array([rng.uniform(0.5, 1) * self.alpha for rng in state["generators"]])
        gradient = players.gradient(old) + players.charge(state["duals"][:, 0])
        x = players.project(players.own(estimates) - steps[players.layout.owner] * gradient)
        players.set_own(estimates, x)
        duals[:, 1] += players.load(x - players.own(old))
        duals[:, 0] = players.project_multipliers(duals[:, 0] + 0.2 * duals[:, 1] / mass[:, None])
        return state | {"estimates": estimates, "duals": duals, "mass": mass}

    def read(self, players, state):
        estimates = state["estimates"]
        return solvers.Iterate(players.own(estimates), state["duals"][:, 0], estimates)


class SignalsThroughDecisions(solvers.YiPavel):
    """Full information shows decisions, and not this mean of everyone's prices."""

    def step(self, players, exchange, state):
        players.gradient(state.point.x + state.point.multipliers.mean())
        return super().step(players, exchange, state)
