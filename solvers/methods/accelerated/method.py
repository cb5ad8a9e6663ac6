"""An accelerated method for any strongly monotone game."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum
from typing import ClassVar

import numpy as np

from solvers.arrays import Array, as_count, norm
from solvers.games.base import BaseGame
from solvers.methods.accelerated.search import SecantSearch
from solvers.methods.base import Iterate, Start
from solvers.methods.tree import Ending, SpanningTree, TreeMethod
from solvers.players.players import Players
from solvers.steps import Steps

# New units restart the safeguard, and its proof needs that to happen only finitely often.
_MAX_RESCALINGS = 20
# Probes with an undefined gradient, since the error last halved, before the run gives up.
_MAX_UNDEFINED = 200
# A residual this small beside z is rounding.
_ROUNDING = 1e-13

# Fields of format 1 that have moved since.
_MOVED = {
    "stuck": "ending",
    "own_multipliers": "first_multipliers",
    "search.probe": "search.target",
    "search.best": "search.best.point",
    "search.best_value": "search.best.value",
    "search.best_error": "search.best.error",
    **{f"search.{n}": f"search.watch.{n}" for n in ("milestone", "idle", "failures", "safe_steps")},
}


class SumPurpose(StrEnum):
    """What the next sum is for."""

    GATHER = "gather"  # the start and the bounds
    SCALE = "scale"  # the curvatures and row weights
    SEARCH = "search"  # the operator's value at the target


@dataclass
class AcceleratedWork:
    """The best z and its box, in the user's units, and the search for a better one."""

    z: Array
    lower: Array
    upper: Array
    first_multipliers: Array
    private_multipliers: Array
    search: SecantSearch
    phase: SumPurpose = SumPurpose.GATHER
    scaled_at_error: float = np.inf
    rescalings: int = 0
    undefined: int = 0
    ending: Ending = Ending.NONE


@dataclass(frozen=True)
class Accelerated(TreeMethod[AcceleratedWork]):
    """Subspace (Anderson-type) acceleration with an extragradient safeguard.

    With z = (x, lam), one network sum gives every player Phi(z) = (F(x) + A' lam, b - A x).
    Each fits the same secant model of Phi to the last `memory` directions, and moves to

        u, Phi_u = the model's point of least complementarity residual
        z+         = project(u - t Phi_u)

    When that stops halving the best residual, extragradient steps take over for a while. They
    converge on any monotone game, however skewed. A game of up to 1,000 variables and
    constraints then has its model completed. The answer is the best point so far.

    Local constraints stay out of z. Their owners first project each point, in a second sum.
    """

    takes_nonlinear_constraints: ClassVar[bool] = True

    memory: int = field(default=100, kw_only=True)

    reveals: ClassVar[str] = "all gradients, to all"

    def __post_init__(self) -> None:
        object.__setattr__(self, "memory", as_count("memory", self.memory))

    def floats_needed(self, game: BaseGame, players: int) -> float:
        shared = game.n_constraints - np.count_nonzero(game.row_reach == 1)
        return (6.0 * players + 6 * self.memory) * float(game.n_variables + shared)

    def begin(self, players: Players, tree: SpanningTree, start: Start) -> AcceleratedWork:
        own = players.own_set
        common = _common_multipliers(players)
        z = np.zeros(players.n_variables + len(common))
        z[players.variables] = players.project(players.own(start.estimates))
        private = own.taken_from(start.multipliers)
        search = SecantSearch.at(z, z + 1, z, z)
        return AcceleratedWork(z, z, z, start.multipliers[:, common], private, search)

    def stage(self, players: Players, tree: SpanningTree, work: AcceleratedWork) -> Steps[None]:
        if work.phase is SumPurpose.GATHER:
            return _gather(players, tree, work)
        if work.phase is SumPurpose.SCALE:
            return _scale(players, tree, work)
        return _search(players, tree, work, self.memory)

    def answer(self, players: Players, work: AcceleratedWork) -> Iterate:
        rows = np.broadcast_to(work.z, (players.count, len(work.z)))
        estimates = rows[:, : players.n_variables]
        multipliers = rows[:, players.n_variables :]
        if work.phase is SumPurpose.GATHER:  # Nobody has heard from the others yet.
            estimates = _placed(players, work.z[players.variables])
        private = players.own_set.listed(work.private_multipliers)
        return Iterate(
            work.z[players.variables], multipliers, estimates, work.ending.status, private
        )

    def migrate(
        self, players: Players, version: int, stored: dict[str, Array]
    ) -> Start | dict[str, Array]:
        if _has_own_rows(players):  # Format 1 had them in z, and in its model.
            z = np.tile(stored["state.work.z"], (players.count, 1))
            return Start(*np.hsplit(z, [players.n_variables]))
        moved = {f"state.work.{old}": f"state.work.{new}" for old, new in _MOVED.items()}
        return {moved.get(name, name): value for name, value in stored.items()}


def _gather(players: Players, tree: SpanningTree, work: AcceleratedWork) -> Steps[None]:
    # A player with local constraints keeps its bounds too: it alone projects onto its set.
    hidden = np.repeat(players.own_set.present.any(axis=1), players.layout.dims)
    x, lower, upper, multipliers, count = yield from tree.totals(
        _placed(players, work.z[players.variables]),
        _placed(players, np.where(hidden, -np.inf, players.lower)),
        _placed(players, np.where(hidden, np.inf, players.upper)),
        work.first_multipliers,
        np.ones(players.count),
    )
    floor = players.multiplier_floor[_common_multipliers(players)]
    work.z = np.append(x, np.maximum(multipliers / count, floor))
    work.lower = np.append(lower, floor)
    work.upper = np.append(upper, np.full(len(floor), np.inf))
    work.phase = SumPurpose.SCALE


def _scale(players: Players, tree: SpanningTree, work: AcceleratedWork) -> Steps[None]:
    x, _, prices = np.split(work.z, np.cumsum([players.n_variables, players.shared.count]))
    curvature, curved = players.nonlinear_scales(x, prices)
    squares = yield from tree.total(
        np.hstack([_placed(players, curvature), players.shared.weight(curvature), curved])
    )
    scale = np.sqrt(np.where(squares > 0, squares, 1.0))
    work.search = SecantSearch.at(work.z, scale, work.lower, work.upper)
    work.phase = SumPurpose.SEARCH


def _search(
    players: Players, tree: SpanningTree, work: AcceleratedWork, memory: int
) -> Steps[None]:
    search = work.search
    n = players.n_variables
    own = players.variables
    unprojected = z = np.clip(search.target / search.scale, work.lower, work.upper)
    private = work.private_multipliers
    if _has_own_rows(players):
        nearest, private = players.project_own(unprojected[own], search.scale[own] ** 2)
        z = np.append((yield from tree.total(_placed(players, nearest))), unprojected[n:])
        private = private / search.stride
    value = yield from tree.total(_operator(players, z))

    probe = search.probe(value / search.scale, (unprojected - z) * search.scale)
    if not np.isfinite(value).all():
        work.undefined += 1
        if search.is_new or work.undefined > _MAX_UNDEFINED:
            work.ending = Ending.NAN_GRADIENT if np.isfinite(z).all() else Ending.STALLED
            return
    if search.is_new:
        work.scaled_at_error = probe.error
    outcome = search.absorb(probe, memory, players.is_affine and not _has_own_rows(players))
    if outcome.improved:
        work.z = z
        work.private_multipliers = private
    if outcome.halved:
        work.undefined = 0
    if outcome.failed:
        _after_failure(players, work)


def _operator(players: Players, z: Array) -> Array:
    """Return each player's part of Phi(z)."""
    shared = players.shared
    x, linear, curved = np.split(z, np.cumsum([players.n_variables, shared.count]))
    g, slopes = players.nonlinear_limits(x)
    gradient = players.gradient(x) + shared.charge(linear) + curved @ slopes
    slack = shared.share - shared.load(x[players.variables])
    return np.hstack([_placed(players, gradient), slack, -g])


def _common_multipliers(players: Players) -> Array:
    """Return the numbers of the multipliers in z: those of the coupling constraints, and of g."""
    return np.append(players.shared.index, np.arange(len(players.share), players.n_constraints))


def _has_own_rows(players: Players) -> bool:
    return bool(players.shared.count < len(players.share))


def _after_failure(players: Players, work: AcceleratedWork) -> None:
    """End at rounding; or take new units, if a nonlinear game has moved on since the last."""
    best = work.search.best
    if best.error <= _ROUNDING * norm(best.point):
        work.ending = Ending.STALLED
    moved_on = best.error < work.scaled_at_error / 2
    if not players.is_affine and moved_on and work.rescalings < _MAX_RESCALINGS:
        work.phase = SumPurpose.SCALE
        work.rescalings = work.rescalings + 1


def _placed(players: Players, own: Array) -> Array:
    """Return each player's own entries in a row of zeros, so that adding rows gathers them."""
    rows = np.zeros((players.count, players.n_variables))
    players.set_own(rows, own)
    return rows
