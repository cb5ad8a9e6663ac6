"""A model's answer, and its contradictions, in the terms in which it was written."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.compiler.compiled import Compiled
from solvers.errors import Conflict, InfeasibleError
from solvers.written.expressions.cones import is_cone
from solvers.written.expressions.evaluation import Evaluation, dense
from solvers.written.expressions.wording import index_text, index_texts, shown

SHARED = "shared"
_MOST_NAMED = 8


class Decision(NamedTuple):
    """One entry of a variable."""

    player: str
    variable: str
    position: str
    value: float


class Price(NamedTuple):
    """One entry of a constraint. `level` and `limit` are its two sides, as they were written.

    `player` is `SHARED` if it binds several. `is_copy` says that an earlier entry is the same.
    """

    player: str
    constraint: str
    position: str
    level: float
    limit: float
    price: float
    is_copy: bool


def decisions_of(compiled: Compiled, names: list[str]) -> Iterator[Decision]:
    """Yield each entry of each variable, at its `.value`. `names` are the players'."""
    name_of = np.array(names, object)
    for variable in compiled.ownership.variables.values():
        players = name_of[compiled.problem.owner[compiled.places(variable).ravel()]]
        values = np.ravel(variable.value).tolist()
        yield from map(
            Decision, players, repeat(shown(variable)), index_texts(variable.shape), values
        )


def prices_of(compiled: Compiled, names: list[str]) -> Iterator[Price]:
    """Yield each entry of each constraint, at the present `.value` and `.dual_value`."""
    evaluation = Evaluation()
    constraints = list(compiled.reading.rows_of_constraints())
    places = [[evaluation.add(side) for side in _sides(each)] for each, _ in constraints]
    found = evaluation.at({key: each.value for key, each in compiled.ownership.variables.items()})
    rows = compiled.row_numbers
    players = _bound_players(compiled, names)[rows]
    is_copy = np.ones(len(rows), bool)
    is_copy[np.unique(rows, return_index=True)[1]] = False
    is_copy |= rows < 0
    for (constraint, written), of_sides in zip(constraints, places, strict=True):
        own = slice(written.start, written.stop)
        sides = [dense(found[place]) for place in of_sides]
        if is_cone(constraint):
            bound = set(players[own]) - {""}
            player = SHARED if len(bound) > 1 else min(bound, default="")
            yield from _cone_prices(constraint, sides, player)
            continue
        limit = sides[1] if len(sides) > 1 else 0.0
        numbers = (
            np.broadcast_to(each, constraint.shape).ravel().tolist()
            for each in (sides[0], limit, constraint.dual_value)
        )
        texts = players[own], repeat(shown(constraint)), index_texts(constraint.shape)
        yield from map(Price, *texts, *numbers, is_copy[own].tolist())


def _cone_prices(constraint: Any, arguments: list[Array], player: str) -> Iterator[Price]:
    """Yield each entry of each argument of a cone constraint. None has a limit of its own."""
    text = shown(constraint)
    for k, (levels, dual) in enumerate(zip(arguments, constraint.dual_variables, strict=True)):
        pairs = zip(levels.ravel().tolist(), np.ravel(dual.value).tolist(), strict=True)
        for j, (level, price) in enumerate(pairs):
            position = f"argument {k}{index_text(j, constraint.args[k].shape)}"
            yield Price(player, text, position, level, np.nan, price, is_copy=True)


def _bound_players(compiled: Compiled, names: list[str]) -> Array:
    """Name the one player whom each merged row binds, or `SHARED`. A last "" is for no row."""
    binds = compiled.merging.problem.rows.binds
    first = np.array(names, object)[binds.indices[binds.indptr[:-1]]]
    return np.append(np.where(np.diff(binds.indptr) > 1, SHARED, first), "")


def _sides(constraint: Any) -> list[Any]:
    """Return the two sides of a constraint.

    The side with the variables comes first, as in `x >= 1`, which CVXPY stores as `1 <= x`.
    """
    sides = list(constraint.args)
    if sides[0].is_constant() and not is_cone(constraint):
        sides.reverse()
    return sides


@contextmanager
def in_written_terms(compiled: Compiled) -> Iterator[None]:
    """Reword a proof that the game is infeasible, in terms of the constraints as written."""
    try:
        yield
    except InfeasibleError as error:
        if error.conflict is None:
            raise
        raise InfeasibleError(_contradiction(compiled, error.conflict)) from None


def _contradiction(compiled: Compiled, conflict: Conflict) -> str:
    """Return the message for rows and bounds of the game that no point can meet together."""
    problem = compiled.problem
    bounds = problem.bounds
    limits = -problem.rows.forms.constants[bounds.rows] / bounds.slopes
    at_bounds = bounds.rows[conflict.bounds[bounds.variables] == limits]
    rows = np.append(np.unique(compiled.assembly.rows_of(conflict.rows)), at_bounds)
    by_origin: dict[int, list[int]] = {}
    for row in rows.tolist():
        by_origin.setdefault(problem.rows.origin[row], []).append(row)
    named = list(by_origin.values())[:_MOST_NAMED]
    texts = list(dict.fromkeys(problem.row_name(group[0]) for group in named))
    lines = [_line(compiled, group) for group in named]
    if len(by_origin) > len(named):
        texts.append("...")
        lines.append(f"and {len(by_origin) - len(named)} more")
    listed = ", ".join(texts)
    opening = f"the constraints are infeasible: no point satisfies {listed}. Relax one of these."
    return "\n  ".join([opening + conflict.premise, *lines])


def _line(compiled: Compiled, rows: list[int]) -> str:
    """Describe some rows of one constraint: who wrote it, which entries, and the first's limit."""
    problem = compiled.problem
    first = rows[0]
    origin = problem.origins[problem.rows.origin[first]]
    entry = problem.rows.entry[first]
    others = f" and {len(rows) - 1} more" if len(rows) > 1 and entry >= 0 else ""
    text = f"{problem.row_place(first)}{others}: {problem.row_name(first)}"
    if entry < 0 or is_cone(origin) or len(origin.args) < 2:
        return text
    limit = _sides(origin)[1]
    if not limit.is_constant():
        return text
    value = np.broadcast_to(dense(limit.value), origin.shape).flat[entry]
    return f"{text}, whose limit there is {value:.6g}"
