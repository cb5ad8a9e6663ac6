"""A second opinion on an answer: each player's best reply, by CVXPY alone."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.text import as_text
from solvers.written.checks.final.derivatives import Derivatives
from solvers.written.checks.final.feasibility import violations
from solvers.written.checks.final.sizes import RESOLVED, Accuracy, Sizes
from solvers.written.checks.final.views import Views
from solvers.written.checks.freezing import Freezer, Frozen, NotJudgedError
from solvers.written.checks.replies import gains_of
from solvers.written.expressions.evaluation import Values
from solvers.written.expressions.player import Player
from solvers.written.expressions.problems import Problems


class PlayerReport(NamedTuple):
    """`gain` is what the player's best reply saves of `cost`. It is NaN if `note` says why.

    `violation` is the most by which one of its constraints, bounds or domains is missed, and
    `broken` describes those that are missed by more than the tolerance.
    """

    name: str
    cost: float
    gain: float
    violation: float
    broken: tuple[str, ...]
    note: str


@dataclass(frozen=True, repr=False)
class Verification:
    """One report a player. It prints as a table.

    `allowed_gains` has `tol` times the size of each player's cost, plus its rounding.
    """

    players: tuple[PlayerReport, ...]
    tol: float
    allowed_gains: tuple[float, ...] = ()

    @property
    def ok(self) -> bool:
        """Return whether all were judged, and none breaks a limit or gains more than is allowed."""
        allowed = self.allowed_gains or [self.tol * (1 + abs(p.cost)) for p in self.players]
        pairs = zip(self.players, allowed, strict=True)
        return all(not report.broken and report.gain <= most for report, most in pairs)

    def __bool__(self) -> bool:
        return self.ok

    def __iter__(self) -> Iterator[PlayerReport]:
        return iter(self.players)

    def __repr__(self) -> str:
        cells = [["player", "cost", "possible gain", "largest violation", "remarks"]]
        for each in self.players:
            gain = "not judged" if np.isnan(each.gain) else f"{each.gain:.3g}"
            more = [f"and {len(each.broken) - 1} more"] if len(each.broken) > 1 else []
            remarks = "; ".join(filter(None, [*each.broken[:1], *more, each.note]))
            cells.append([each.name, f"{each.cost:.6g}", gain, f"{each.violation:.3g}", remarks])
        return as_text(cells)


def verification(players: list[Player], values: Values, tol: float) -> Verification:
    """Return each player's report at these values. None of the user's objects changes."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        judge = _Replies(players, values, tol)
        worst, broken = _broken_limits(judge.problems, judge.views, judge.sizes, judge.is_waived)
        gains, notes = judge.gains()
        # Where a group cannot be judged at once, each of its rows gets a problem of its own.
        again = np.isnan(gains) & [player.group.is_matrix for player in players]
        if again.any():
            gains[again], notes[again] = _one_by_one(players, again, values, tol)
    names = (player.name for player in players)
    numbers = (each.tolist() for each in (judge.point.costs, gains, worst))
    reports = map(PlayerReport, names, *numbers, map(tuple, broken), notes)
    graph = judge.views.graph
    allowed = tol * judge.cost_sizes + graph.rounding[graph.costs]
    return Verification(tuple(reports), tol, tuple(allowed.tolist()))


def _one_by_one(
    players: list[Player], is_wanted: Array, values: Values, tol: float
) -> tuple[Array, Array]:
    """Return the gains and the notes of the wanted players, each from a problem of its own."""
    groups = {id(players[k].group) for k in np.flatnonzero(is_wanted)}
    apart = [each.set_apart() if id(each.group) in groups else each for each in players]
    gains, notes = _Replies(apart, values, tol).gains(is_wanted)
    return gains[is_wanted], notes[is_wanted]


class _Replies:
    """The players' problems at a point, with their sizes. `cost_sizes` is (N,)."""

    def __init__(self, players: list[Player], values: Values, tol: float) -> None:
        self.problems = Problems(players)
        self.point, self.is_waived = self.problems.judged_at(values)
        self.views = views = Views(Derivatives(self.problems, self.point))
        self.sizes = sizes = Sizes(views, np.zeros(len(views.rows)), Accuracy(tol, RESOLVED))
        worth = sizes.force * sizes.reach[views.decisions]
        self.cost_sizes = np.bincount(views.player[views.decisions], worth)

    def gains(self, is_wanted: Array | None = None) -> tuple[Array, Array]:
        """Return what each best reply saves, as (N,); or NaN, and why CVXPY cannot tell."""
        freezer = Freezer(self.views, self.sizes, self.point)
        gains = np.full(len(self.cost_sizes), np.nan)
        notes = np.full(len(gains), "", object)
        for number, (_, players) in enumerate(self.problems.groups):
            if is_wanted is not None and not is_wanted[players.start]:
                continue
            try:
                frozen = Frozen(freezer, players)
                gains[players] = gains_of(frozen, number, self.cost_sizes[players])
            except NotJudgedError as reason:
                notes[players] = f"CVXPY cannot judge this player: {reason}"
            except RecursionError:
                notes[players] = "CVXPY cannot judge this player: its atoms nest too deeply"
        return gains, notes


def _broken_limits(
    problems: Problems, views: Views, sizes: Sizes, is_waived: Array
) -> tuple[Array, list[list[str]]]:
    """Return each player's largest violation (N,), and the words for each that is too large."""
    players = problems.players
    missed = violations(views, sizes, is_waived)
    worst = np.zeros(len(players))
    np.maximum.at(worst, missed.players, np.nan_to_num(missed.amounts, nan=np.inf))
    broken: list[list[str]] = [[] for _ in players]
    faults = np.flatnonzero(~(missed.multiples <= 1))
    for k in faults[missed.numbers[faults].argsort()]:
        text = problems.described(missed.numbers[k], players[missed.players[k]])
        broken[missed.players[k]].append(f"{text} is broken by {missed.amounts[k]:.3g}")
    return worst, broken
