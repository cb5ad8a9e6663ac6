"""Watches a run from outside: certificate, distance and history. No update depends on it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Array, norm
from solvers.certificate.conic import ConicCertifier
from solvers.certificate.portion import Portion
from solvers.certificate.residuals import Certificate, Certifier
from solvers.games.base import BaseGame
from solvers.games.conic import ConicGame
from solvers.methods.base import Iterate
from solvers.network.exchange import Backend, Exchange
from solvers.network.traffic import Meter
from solvers.players.players import Players
from solvers.result import History
from solvers.status import Status

# A larger table of multipliers that all players share is one row, broadcast.
_MOST_COPIED = 1_000_000


class Progress(NamedTuple):
    """What a callback is told at each stopping check."""

    iteration: int
    rounds: int
    residual: float
    distance: float


class Answer(NamedTuple):
    """All players' decisions (n,) and mean multipliers (m,), and how far they disagree.

    `common` (m,) says whether every player holds each multiplier. `gap` (n,) is the largest error
    in an estimate of each decision, and `spread` (m,) the range of each multiplier.
    """

    x: Array
    multipliers: Array
    gap: Array | float
    spread: Array
    common: Array
    stuck: Status | None
    failure: tuple[int, str] | None
    has_slowed: bool


class Check(NamedTuple):
    """The whole network at one stopping check."""

    x: Array
    multipliers: Array
    common: Array  # whether every player holds each multiplier
    certificate: Certificate
    stuck: Status | None
    failure: tuple[int, str] | None
    has_slowed: bool


@dataclass
class Log:
    """This process's rows of iteration, rounds, floats, residual, squared distance and packets."""

    chunks: list[Array] = field(default_factory=list)

    def table(self) -> Array:
        """All rows, as one array."""
        self.chunks = [np.concatenate([np.zeros((0, 6)), *self.chunks])]
        return self.chunks[0]


class Observer:
    """The only code in a run that sees all players at once, or the reference solution."""

    def __init__(
        self,
        game: BaseGame,
        players: Players,
        backend: Backend,
        start: Array,
        reference: Array | None,
        tol: float = 0.0,
    ) -> None:
        """`start` is one vector, or has a row for each player."""
        starts = _distinct(np.atleast_2d(start))
        self.game, self.players, self.backend, self.reference = game, players, backend, reference
        self._portion = Portion(game, players.layout, backend.share)
        self.certifier = (
            ConicCertifier(game)
            if isinstance(game, ConicGame)
            else Certifier(game, self._portion, tol=tol, start=starts.mean(axis=0))
        )
        self._last: tuple[tuple[Any, ...], Certificate] | None = None
        self.natural_size = max(self.certifier.natural_size, norm(np.abs(starts).max(axis=0)))

    def saw_undefined_gradient(self) -> bool:
        """Whether a user's gradient was not finite at a point of ordinary size."""
        return min(self.backend.share(self.players.undefined_at)) < 1e6 * self.natural_size

    def notices_noise(self, x: Array) -> bool:
        """Whether the game's gradient is too noisy for a certificate."""
        if not isinstance(self.certifier, Certifier) or not self.certifier.notices_noise(x):
            return False
        self._last = None
        return True

    def squared_distance(self, iterate: Iterate) -> float:
        """This block's part of the squared distance to the reference."""
        if self.reference is None:
            return np.nan
        if iterate.estimates is None:
            error = iterate.x - self.reference[self.players.variables]
        else:
            error = (iterate.estimates - self.reference).ravel()
        return float(error @ error)

    def check(self, iterate: Iterate) -> Check:
        """Assemble the decisions and certify them."""
        answer = self.assemble(iterate)
        return Check(
            answer.x,
            answer.multipliers,
            answer.common,
            self.certified(answer),
            answer.stuck,
            answer.failure,
            answer.has_slowed,
        )

    def assemble(self, iterate: Iterate) -> Answer:
        """The whole network's answer, from this block's."""
        rows = _distinct(iterate.multipliers)
        span = np.stack([rows.min(axis=0), rows.max(axis=0), rows.mean(axis=0)])
        private = iterate.private or (np.zeros(0, int), np.zeros(0))
        mine = (
            span,
            self.players.count,
            (iterate.stuck, iterate.failure, iterate.has_slowed),
            private,
        )
        spans, counts, stuck, privates = zip(*self.backend.share(mine), strict=True)
        x = self._portion.joined(np.array(iterate.x, float))  # A step may reuse the state's memory.
        lows, highs, means = np.stack(spans, axis=1)
        low, high = lows.min(axis=0), highs.max(axis=0)
        multipliers, spread = np.zeros((2, self.game.n_constraints))
        common = np.ones(len(multipliers), dtype=bool)
        for index, values in privates:
            multipliers[index], common[index] = values, False
        multipliers[common] = np.where(low == high, low, np.array(counts) @ means / sum(counts))
        spread[common] = high - low
        gap: Array | float = 0.0
        if iterate.estimates is not None:
            apart = np.abs(_distinct(iterate.estimates) - x).max(axis=0)
            gap = np.max(self.backend.share(apart), axis=0)
        stopped = next((each for each in stuck if each[0]), stuck[0])
        return Answer(x, multipliers, gap, spread, common, *stopped)

    def certified(self, answer: Answer) -> Certificate:
        """The answer's certificate."""
        point = answer.x, answer.multipliers, answer.gap, answer.spread
        # A method that takes several sums to move shows the same point at several checks.
        if self._last is None or not all(map(np.array_equal, point, self._last[0])):
            self._last = point, self.certifier(*point)
        return self._last[1]

    def local_multipliers(self, iterate: Iterate, check: Check, order: Array) -> Array:
        """One row a player. A multiplier that only some hold stands in every row."""
        shape = (self.game.n_players, self.game.n_constraints)
        blocks = self.backend.share(_distinct(iterate.multipliers))
        if shape[0] * shape[1] > _MOST_COPIED and all(len(block) == 1 for block in blocks):
            return np.broadcast_to(check.multipliers, shape)
        rows = np.tile(check.multipliers, (shape[0], 1))
        rows[:, check.common] = np.concatenate(self.backend.share(iterate.multipliers))[order]
        return rows

    def metered(self, rows: Array, exchange: Exchange, meter: Meter) -> Array:
        """Rows with the exchange's own counts, made since the last call, as rows of the log."""
        totals = meter.advance(self.backend.share(exchange.take_sent()))
        ago = np.clip(exchange.rounds - rows[:, 1].astype(int), 0, len(totals) - 1)
        clock, floats, packets = totals[-1 - ago].T
        rows = np.column_stack([rows, packets])
        if meter.resends:  # The processes' floats are added up later.
            rows[:, 1], rows[:, 2] = clock, floats * (self.backend.rank == 0)
        return rows

    def history(self, log: Log) -> History:
        """Every process's log, combined."""
        tables = np.stack(self.backend.share(log.table()))
        iterations, rounds, _, residual, _, packets = tables[0].T
        _, _, floats, _, squares, _ = tables.sum(axis=0).T
        return History(
            iterations.astype(np.int64),
            rounds.astype(np.int64),
            floats.astype(np.int64),
            residual.copy(),
            np.sqrt(squares),
            None if np.isnan(packets).any() else packets.astype(np.int64),
        )


def _distinct(rows: Array) -> Array:
    """One row of an array that repeats it by broadcasting; else all rows."""
    return rows[:1] if rows.strides[0] == 0 else rows
