"""`ConicSplitting`: the iteration, its acceleration and its metric."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.games.base import BaseGame
from solvers.games.conic import ConicGame
from solvers.methods.base import REBUILT_BY_INIT, Iterate, Start
from solvers.methods.splitting.anderson import DEPTH, Memory
from solvers.methods.splitting.resolvents import FAILURES, NO_LEAST_COST, Resolvents
from solvers.methods.tree import Ending, SpanningTree, TreeMethod, as_parts, as_rows
from solvers.players.own_programs import OwnPrograms
from solvers.players.players import Players
from solvers.status import Status
from solvers.steps import Steps

# An extrapolation is undone if it lengthens the step by this factor.
_WORSE = 5.0
# The metric is updated after this many iterations, and again whenever their number has doubled.
_FIRST_UPDATE = 4
# An output's metric becomes the ratio of its gradient's change to its own, but changes by at
# most this factor. The ratio of its group counts with this weight, in case it has not moved.
_MOST_FACTOR, _OF_GROUP = 10.0, 0.3
# If the error has not halved in the first number of iterations, the run has slowed. After the
# second, or after half of the run if that is more, it has stalled.
_SLOWED, _STALLED = 12, 150


class Point(NamedTuple):
    """The players' replies to `w`, the prices, the step `v - y`, and a relative error."""

    w: Array
    x: Array
    multipliers: Array
    prices: Array
    step: Array
    error: float


@dataclass
class SplittingWork:
    """`last` is the newest point that was kept, and `best` the one with the least error.

    `anchor` has the outputs and their gradient at the last update of the metric. `halved` is the
    iteration at which the error last halved, with that error.
    """

    resolvents: Resolvents = field(metadata=REBUILT_BY_INIT)
    w: Array
    metric: Array
    last: Point
    best: Point
    anchor: tuple[Array, Array]
    memory: Memory
    norm: float = np.inf
    iteration: int = 0
    update_at: int = _FIRST_UPDATE
    halved: tuple[int, float] = (0, np.inf)
    is_extrapolated: bool = False
    failure: int = 0
    ending: Ending = Ending.NONE


@dataclass(frozen=True)
class ConicSplitting(TreeMethod[SplittingWork]):
    """Douglas-Rachford splitting, in which each player's step is its own conic problem.

    Only the aggregate, the loads on the coupling constraints and inner products are summed.
    An iteration takes two network sums, or three if smooth costs couple the players.
    """

    reveals: ClassVar[str] = "loads and smooth costs' slopes"
    reconstructed: ClassVar[bool] = True
    takes_cones: ClassVar[bool] = True
    state_version: ClassVar[int] = 4

    def obstacle(self, game: BaseGame) -> str | None:
        if game.aggregate_reach is None and not isinstance(game, ConicGame):
            return "it needs an aggregative game, or one whose costs couple few variables"
        return super().obstacle(game)

    def floats_needed(self, game: BaseGame, players: int) -> float:
        coupling = game.coupling if isinstance(game, ConicGame) else (game,)
        reach = coupling[0].aggregate_reach if coupling else None
        side = 0 if not coupling or reach is None else len(reach) + coupling[0].dims.max()
        outputs = side + np.count_nonzero(game.row_reach > 1)
        return float(players * (4 * side**2 + 3 * DEPTH * outputs + 300 * game.dims.max()))

    def begin(self, players: Players, tree: SpanningTree, start: Start) -> SplittingWork:
        own = players.own_programs
        x, prices = players.project(players.own(start.estimates)), start.multipliers[:, own.shared]
        w = own.M @ x
        w[own.n_read :] -= prices[own.player[own.n_read :], own.row] / own.weight[own.n_read :]
        held = np.zeros(sum(len(each.rows) for each in own.programs))
        point = Point(w, x, held, np.zeros(len(own.shared)), 0 * w, np.inf)
        anchor = own.M @ x, own.weight * (w - own.M @ x)
        return SplittingWork(
            Resolvents(own, tree), w, own.weight, point, point, anchor, Memory.empty(len(w))
        )

    def stage(self, players: Players, tree: SpanningTree, work: SplittingWork) -> Steps[None]:
        resolvents, own, metric, w = work.resolvents, work.resolvents.own, work.metric, work.w
        # A conic solver's x is good to about the root of its duality gap.
        x, multipliers, failure = resolvents.replies(
            w, metric, min(1e-4 * work.best.error**2, 1e-7)
        )
        step, prices, excess = yield from resolvents.cleared(x, w, metric)

        y, memory = own.M @ x, work.memory
        if np.isfinite(work.norm):
            memory = memory.with_change(
                w - work.last.w + step - work.last.step, step - work.last.step
            )
        gradient = metric * (w - y)
        is_update = work.iteration + 1 >= work.update_at
        moved = np.stack(
            [metric * (y - work.anchor[0]) ** 2, (gradient - work.anchor[1]) ** 2 / metric]
        )
        products = [
            memory.changes * memory.changes[-1:],
            memory.changes * step,
            step**2,
            y**2 + (w - y) ** 2,
        ]
        parts = [
            _by_player(own.player, players.count, np.vstack([metric * np.vstack(products), moved]))
        ]
        parts += [resolvents.by_row(each) for each in moved] * is_update
        failed = (failure * players.n_players + players.ids) * (failure > 0)
        total = yield from tree.total(as_rows([*parts, failed]), peaks=1)
        sums, *by_row = as_parts(total[:-1], [part.shape[1:] for part in parts])
        (column, side), (norm, size) = np.split(sums[:-4], 2), np.sqrt(sums[-4:-2])

        work.iteration += 1
        players.evaluations += players.count
        is_bad = bool(total[-1]) or not np.isfinite(sums).all()
        if work.is_extrapolated and (is_bad or norm > _WORSE * work.norm):
            work.w, work.is_extrapolated = work.last.w + work.last.step, False
            work.memory = Memory.empty(len(w))
            return
        if is_bad:
            work.failure, work.ending = int(total[-1]), Ending.NAN_GRADIENT
            return
        work.last = Point(w, x, multipliers, prices, step, max(float(norm and norm / size), excess))
        _note_progress(work)
        if is_update:
            work.metric = metric * _rebalancing(own, moved, np.array(by_row), sums[-2:])
            work.w = y + step + gradient / work.metric
            work.anchor = (y, gradient)
            work.update_at = 2 * work.iteration
            work.norm, work.memory, work.is_extrapolated = np.inf, Memory.empty(len(w)), False
            return
        work.norm, work.memory = float(norm), memory.with_products(column)
        work.w = w + step - work.memory.correction(side)
        work.is_extrapolated = bool(len(side))

    def answer(self, players: Players, work: SplittingWork) -> Iterate:
        own, point = work.resolvents.own, work.best
        index = np.concatenate([*(each.rows for each in own.programs), own.empty])
        private = index, np.append(point.multipliers, np.zeros(len(own.empty)))
        prices = np.broadcast_to(point.prices, (players.count, len(point.prices)))
        has_slowed = work.iteration - work.halved[0] > _SLOWED
        found = Iterate(point.x, prices, None, work.ending.status, private, None, has_slowed)
        if not work.failure:
            return found
        kind, player = divmod(work.failure, players.n_players)
        stuck = Status.UNBOUNDED if FAILURES[kind] == NO_LEAST_COST else Status.LOCAL_FAILURE
        return found._replace(stuck=stuck, failure=(player, FAILURES[kind]))


def _by_player(player: Array, count: int, rows: Array) -> Array:
    """Each row's sum over each player's outputs, as one row a player."""
    return np.column_stack([np.bincount(player, row, count) for row in rows]).astype(float)


def _note_progress(work: SplittingWork) -> None:
    if work.last.error <= work.best.error:
        work.best = work.last
    since, error = work.halved
    if work.last.error < error / 2:
        work.halved = work.iteration, work.last.error
    elif work.iteration - since > max(_STALLED, since):
        work.ending = Ending.STALLED


def _rebalancing(own: OwnPrograms, moved: Array, by_row: Array, whole: Array) -> Array:
    """The factor for each output's metric, from the squared changes of `y` and of its gradient.

    An output's group is its coupling row, or its player's variables. A group leans on the whole.
    """
    read, group = slice(own.n_read), np.empty(moved.shape)
    group[:, own.n_read :] = by_row[:, own.row]
    group[:, read] = _by_player(own.player[read], own.layout.count, moved[:, read])[
        own.player[read]
    ].T
    estimate = whole[:, None] + 1e-300
    for own_changes in (group, moved):
        weight = _OF_GROUP * (own_changes.sum(axis=0) + 1e-300)
        estimate = own_changes + weight * (estimate / estimate.sum(axis=0))
    ratio = np.nan_to_num(np.sqrt(estimate[1] / estimate[0]), nan=1.0)
    return np.asarray(np.clip(ratio, 1 / _MOST_FACTOR, _MOST_FACTOR))
