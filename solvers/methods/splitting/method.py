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
_MOST_FACTOR = 10.0
_OF_GROUP = 0.3
# If the error has not halved in the first number of iterations, the run has slowed. After the
# second, or after half of the run if that is more, it has stalled.
_SLOWED = 12
_STALLED = 150


class Evaluated(NamedTuple):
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
    last: Evaluated
    best: Evaluated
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
        x = players.project(players.own(start.estimates))
        prices = start.multipliers[:, own.shared]
        w = own.M @ x
        w[own.n_read :] -= prices[own.player[own.n_read :], own.row] / own.weight[own.n_read :]
        held = np.zeros(sum(len(each.rows) for each in own.programs))
        point = Evaluated(w, x, held, np.zeros(len(own.shared)), 0 * w, np.inf)
        anchor = own.M @ x, own.weight * (w - own.M @ x)
        return SplittingWork(
            Resolvents(own, tree), w, own.weight, point, point, anchor, Memory.empty(len(w))
        )

    def stage(self, players: Players, tree: SpanningTree, work: SplittingWork) -> Steps[None]:
        resolvents = work.resolvents
        # A conic solver's x is good to about the root of its duality gap.
        accuracy = min(1e-4 * work.best.error**2, 1e-7)
        x, multipliers, failure = resolvents.replies(work.w, work.metric, accuracy)
        step, prices, excess = yield from resolvents.cleared(x, work.w, work.metric)
        own = _OwnTerms.of(work, x, step)
        sums = yield from _added_up(players, tree, work, own, failure)

        work.iteration += 1
        players.evaluations += players.count
        if work.is_extrapolated and (sums.is_bad or sums.step_norm > _WORSE * work.norm):
            _restart_at(work, work.last.w + work.last.step)
            return
        if sums.is_bad:
            work.failure = sums.failure
            work.ending = Ending.NAN_GRADIENT
            return
        error = sums.step_norm / sums.size if sums.step_norm else 0.0
        work.last = Evaluated(work.w, x, multipliers, prices, step, max(float(error), excess))
        _note_progress(work)
        if own.is_update:
            _update_metric(work, own, sums)
        else:
            _extrapolate(work, own, sums)

    def answer(self, players: Players, work: SplittingWork) -> Iterate:
        own = work.resolvents.own
        point = work.best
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


class _OwnTerms(NamedTuple):
    """What a block knows of one iteration before its last sum. All vectors are (outputs,).

    `y` are the outputs, and `gradient` is that of the players' costs in them. `moved` (2, outputs)
    has the squared change of each since the last update of the metric, which `is_update` repeats.
    """

    y: Array
    gradient: Array
    step: Array
    moved: Array
    memory: Memory
    is_update: bool

    @classmethod
    def of(cls, work: SplittingWork, x: Array, step: Array) -> _OwnTerms:
        y = work.resolvents.own.M @ x
        gradient = work.metric * (work.w - y)
        old_y, old_gradient = work.anchor
        of_y = work.metric * (y - old_y) ** 2
        of_gradient = (gradient - old_gradient) ** 2 / work.metric
        memory = work.memory
        if np.isfinite(work.norm):
            last = work.last
            memory = memory.with_change(work.w - last.w + step - last.step, step - last.step)
        is_update = work.iteration + 1 >= work.update_at
        return cls(y, gradient, step, np.stack([of_y, of_gradient]), memory, is_update)


class _InnerProducts(NamedTuple):
    """What the last sum of an iteration tells every player. Products are in the metric.

    `gram_column` and `right_side` are those of Anderson's least squares. `moved` (2,) and
    `moved_by_row` (2, rows) add up `_OwnTerms.moved`. `failure` encodes a kind and a player.
    """

    gram_column: Array
    right_side: Array
    step_norm: float
    size: float
    moved: Array
    moved_by_row: Array
    failure: int
    is_bad: bool


def _added_up(
    players: Players, tree: SpanningTree, work: SplittingWork, own: _OwnTerms, failure: Array
) -> Steps[_InnerProducts]:
    """Make the sum of an iteration's inner products. It also brings the gravest local failure."""
    changes = own.memory.changes
    size = own.y**2 + (work.w - own.y) ** 2
    products = np.vstack([changes * changes[-1:], changes * own.step, own.step**2, size])
    terms = np.vstack([work.metric * products, own.moved])
    parts = [_by_player(work.resolvents.own.player, players.count, terms)]
    if own.is_update:
        parts += [work.resolvents.by_row(each) for each in own.moved]
    failed = np.where(failure > 0, failure * players.n_players + players.ids, 0)
    total = yield from tree.total(as_rows([*parts, failed]), peaks=1)

    sums, *by_row = as_parts(total[:-1], [part.shape[1:] for part in parts])
    column, side, squares, moved = np.split(sums, np.cumsum([len(changes), len(changes), 2]))
    step_norm, norm_of_size = np.sqrt(squares)
    return _InnerProducts(
        gram_column=column,
        right_side=side,
        step_norm=step_norm,
        size=norm_of_size,
        moved=moved,
        moved_by_row=np.array(by_row),
        failure=int(total[-1]),
        is_bad=bool(total[-1]) or not np.isfinite(sums).all(),
    )


def _restart_at(work: SplittingWork, w: Array) -> None:
    """Go on from `w` with a plain step, and forget the steps before it."""
    work.w = w
    work.is_extrapolated = False
    work.memory = Memory.empty(len(w))


def _update_metric(work: SplittingWork, own: _OwnTerms, sums: _InnerProducts) -> None:
    """Rebalance the metric, and move `w` so that it stands for the same outputs and gradient."""
    programs = work.resolvents.own
    work.metric = work.metric * _rebalancing(programs, own.moved, sums.moved_by_row, sums.moved)
    work.anchor = own.y, own.gradient
    work.update_at = 2 * work.iteration
    work.norm = np.inf
    _restart_at(work, own.y + own.step + own.gradient / work.metric)


def _extrapolate(work: SplittingWork, own: _OwnTerms, sums: _InnerProducts) -> None:
    """Move `work.w` by a step of Anderson's acceleration."""
    work.norm = float(sums.step_norm)
    work.memory = own.memory.with_products(sums.gram_column)
    work.w = work.w + own.step - work.memory.correction(sums.right_side)
    work.is_extrapolated = bool(len(sums.right_side))


def _by_player(player: Array, count: int, rows: Array) -> Array:
    """Return each row's sum over each player's outputs, as one row a player."""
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
    """Return the factor for each output's metric, from the squared changes of `y` and of its
    gradient.

    An output's group is its coupling row, or its player's variables. A group leans on the whole.
    """
    read = slice(own.n_read)
    group = np.empty(moved.shape)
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
