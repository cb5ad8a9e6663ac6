"""Many settings of one method on one instance, run side by side until the fastest arrives."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

import solvers
from replication.bench.copies import Method, as_one, exchange_on_copies, players_on_copies
from replication.config.build import links_from
from replication.runs.measure import Goal, solution_of
from solvers.arrays import Array
from solvers.games.base import BaseGame
from solvers.network.exchange import Backend
from solvers.run.observer import Observer
from solvers.run.setup import stepper_of
from solvers.run.start import start_of, starting_point

Settings = dict[str, Any]
# For each stretch of iterations: the rounds at each record, and each run's squared distances.
Records = Iterator[tuple[Array, Array]]

# The score of a run that does not approach the answer. Slower growth scores less above this.
DIVERGED = 1e12
_BLOWN_UP = 1e4
_RECORD_EVERY = 5
_STRETCH = 25
_COMPILED_STRETCH = 250
# Copies are grouped so that their estimates stay in the processor's cache.
_CACHED_FLOATS = 60_000


class Race:
    """It only guides a search. Every published cost comes from an ordinary, audited run."""

    def __init__(
        self, game: BaseGame, network: solvers.Network, kind: type[Method], goal: Goal
    ) -> None:
        self._game = game
        self._network = network
        self._kind = kind
        self._goal = goal
        self._reference = solution_of(game, goal.check).x
        self._links = links_from(goal.links)
        self._players: dict[int, solvers.Players] = {}
        self._group_size = 0
        has_kernel = kind in (solvers.PrimalDual, solvers.ForwardBackward)
        self._is_compiled = (
            has_kernel and goal.compiled and game.is_affine and self._links.is_perfect
        )

    def exchanges(self, settings: list[Settings], horizon: float, patience: float = 1.0) -> Array:
        """Return what each needs to reach the target; extrapolated where it had not yet arrived.

        The race ends at `horizon` exchanges, or at `patience` times those of the winner.
        """
        needed = np.full(len(settings), 1e3 * DIVERGED)
        methods = {}
        for k, each in enumerate(settings):
            try:
                methods[k] = self._kind(**each).prepare(self._game, self._network)
            except ValueError:
                continue
        if not methods:
            return needed
        with np.errstate(all="ignore"):
            if not self._group_size and len(methods) > 1:
                self._group_size = self._largest_group(list(methods.values()))
            try:
                needed[list(methods)] = self._run(list(methods.values()), horizon, patience)
            except Exception:  # The copies may have come to a branch that they cannot share.
                if self._group_size <= 1:
                    raise
                self._group_size = 1
                return self.exchanges(settings, horizon, patience)
        return needed

    def _run(self, methods: list[Method], horizon: float, patience: float) -> Array:
        groups = np.array_split(
            np.arange(len(methods)), -(-len(methods) // max(self._group_size, 1))
        )
        curves = [_Curves(self._records([methods[k] for k in group])) for group in groups]
        going = curves
        target = self._goal.target
        while going:
            for each in going:
                each.extend()
                if (each.least <= target).any():
                    horizon = min(horizon, patience * each.rounds[-1][-1])
            going = [each for each in going if each.is_open(target, horizon)]
        return np.concatenate([each.needed(target) for each in curves])

    def _largest_group(self, methods: list[Method]) -> int:
        """Return how many runs may go as one.

        It is one, unless copies give the iterates of separate runs and Numba has no loop for them.
        """
        if not self._links.is_perfect or self._is_compiled:
            return 1
        pair = [methods[0], methods[-1]]
        alone = np.hstack([_first_records(self._alone(method)) for method in pair])
        try:
            together = _first_records(self._together(pair))
        except Exception:  # A method is free to treat its settings as plain numbers.
            return 1
        if not np.allclose(together, alone, 1e-6, 0, equal_nan=True):
            return 1
        players = self._players[2]
        exchange = exchange_on_copies(self._network, 2)
        state = pair[0].init(players, exchange, self._start(pair[0], players))
        width = self._game.n_players if pair[0].read(players, state).estimates is not None else 1
        return max(1, _CACHED_FLOATS // (width * self._game.n_variables))

    def _records(self, methods: list[Method]) -> Records:
        return self._together(methods) if len(methods) > 1 else self._alone(methods[0])

    def _start(self, method: Method, players: solvers.Players) -> solvers.Start:
        return start_of(players, starting_point(self._game, method, None, None))

    @cached_property
    def _observer(self) -> Observer:
        players = solvers.Players(self._game, self._game.layout.ids)
        return Observer(self._game, players, Backend(), 0 * self._reference, self._reference)

    def _alone(self, method: Method) -> Records:
        observer = self._observer
        exchange = solvers.Exchange(self._network, links=self._links)
        players = observer.players
        done = 0
        state = method.init(players, exchange, self._start(method, players))
        advance = stepper_of(
            method, self._network, exchange, observer, _RECORD_EVERY, self._goal.compiled
        )
        between = np.zeros((0, 5))
        stretch = _COMPILED_STRETCH if self._is_compiled else _STRETCH
        while True:
            squared = observer.squared_distance(method.read(players, state))
            yield (
                np.append(between[:, 1], exchange.rounds),
                np.append(between[:, 4], squared)[:, None],
            )
            state, between = advance(state, done, done + stretch)
            done = done + stretch

    def _together(self, methods: list[Method]) -> Records:
        count = len(methods)
        game = self._game
        method = as_one(methods)
        if count not in self._players:
            self._players[count] = players_on_copies(game, count)
        players = self._players[count]
        exchange = exchange_on_copies(self._network, count)
        state = method.init(players, exchange, self._start(methods[0], players))

        def squared() -> Array:
            x, _, estimates, *_ = method.read(players, state)
            rows = (x if estimates is None else estimates).reshape(-1, game.n_variables)
            error = (rows - self._reference).reshape(count, -1)
            return np.asarray(np.einsum("ij,ij->i", error, error))

        yield np.array([exchange.rounds]), squared()[None]
        while True:
            rounds = []
            squares = []
            for _ in range(_STRETCH // _RECORD_EVERY):
                for _ in range(_RECORD_EVERY):
                    state = method.step(players, exchange, state)
                rounds.append(exchange.rounds)
                squares.append(squared())
            yield np.array(rounds), np.array(squares)


def _first_records(records: Records) -> Array:
    return np.vstack([squares for _, squares in islice(records, 3)])


class _Curves:
    """Some runs' distances so far, relative to their first."""

    def __init__(self, records: Records) -> None:
        self._records = records
        rounds, self._first = next(records)
        self.rounds = [rounds]
        self._distances = [np.ones_like(self._first)]
        self.least = self._distances[0][0]

    def extend(self) -> None:
        rounds, squares = next(self._records)
        self.rounds.append(rounds)
        self._distances.append(np.sqrt(squares / self._first))
        self.least = np.fmin(self.least, self._distances[-1].min(axis=0))

    def is_open(self, target: float, horizon: float) -> bool:
        """Return whether some run has neither arrived nor blown up.

        One that sends nothing ends too.
        """
        is_going = (self.least > target) & (self._distances[-1][-1] < _BLOWN_UP)
        return bool(is_going.any() and max(self.rounds[-1][-1], len(self.rounds)) < horizon)

    def needed(self, target: float) -> Array:
        rounds = np.concatenate(self.rounds)
        logs = np.log(np.vstack(self._distances))
        return np.array([_extrapolated(rounds, each, math.log(target)) for each in logs.T])


def _extrapolated(rounds: Array, logs: Array, goal: float) -> float:
    """Return when the logarithm of a distance reaches `goal`, if its upper envelope keeps its
    slope.
    """
    reached = np.flatnonzero(logs <= goal)
    if reached.size:
        last = slice(reached[0], reached[0] - 2 if reached[0] > 1 else None, -1)
        return max(float(np.interp(goal, np.maximum(logs[last], -700), rounds[last])), 1.0)
    blown = np.flatnonzero(~(logs < math.log(_BLOWN_UP)))
    if blown.size:
        return float(DIVERGED * (2 + 100 / max(rounds[blown[0]], 1)))
    window = max(len(logs) // 6, 1)
    middle = 2 * len(logs) // 3
    before = logs[max(middle - window, 0) : middle].max()
    now = logs[-window:].max()
    slope = (now - before) / max(rounds[-1] - rounds[middle - 1], 1)
    if slope >= 0:
        return float(DIVERGED * (1 + min(slope, 1)))
    # The late slope alone is noisy where the distance oscillates, so the mean slope counts too.
    slope = -math.sqrt(slope * min(now / max(rounds[-window], 1), slope))
    return float(min(max(rounds[-window] + (goal - now) / slope, rounds[-1]), DIVERGED))
