"""A model's answer, and its contradictions, in the terms in which it was written."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.compiler.chain import Compiled
from solvers.errors import Conflict, InfeasibleError
from solvers.written.expressions.cones import expression_of, is_cone
from solvers.written.expressions.evaluation import Evaluation, dense
from solvers.written.expressions.wording import index_text, shown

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
    """From each `.value`."""
    owner = compiled.problem.owner
    for variable in compiled.ownership.variables.values():
        name, owners = shown(variable), owner[compiled.places(variable).ravel()]
        for k, value in enumerate(np.ravel(variable.value).tolist()):
            yield Decision(names[owners[k]], name, index_text(k, variable.shape), value)


def prices_of(compiled: Compiled, names: list[str]) -> Iterator[Price]:
    """From each `.value` and `.dual_value`."""
    evaluation = Evaluation()
    places = [[evaluation.add(side) for side in _sides(each)] for each in compiled.constraints]
    found = evaluation.at({key: each.value for key, each in compiled.ownership.variables.items()})
    rows, seen = iter(compiled.copies.row.tolist()), {-1}
    for constraint, sides in zip(compiled.constraints, places, strict=True):
        text, shape = shown(constraint), constraint.shape
        if is_cone(constraint):
            player = _player(
                compiled, names, [next(rows) for _ in range(expression_of(constraint).size)]
            )
            for k, (place, dual) in enumerate(zip(sides, constraint.dual_variables, strict=True)):
                pairs = zip(
                    dense(found[place]).ravel().tolist(), np.ravel(dual.value).tolist(), strict=True
                )
                for j, (level, price) in enumerate(pairs):
                    position = f"argument {k}{index_text(j, constraint.args[k].shape)}"
                    yield Price(player, text, position, level, np.nan, price, True)
            continue
        columns: list[Any] = [*(dense(found[k]) for k in sides), 0.0][:2]
        table = (
            np.broadcast_to(each, shape).ravel().tolist()
            for each in (*columns, constraint.dual_value)
        )
        for k, (level, limit, price) in enumerate(zip(*table, strict=True)):
            row = next(rows)
            player = _player(compiled, names, [row])
            yield Price(player, text, index_text(k, shape), level, limit, price, row in seen)
            seen.add(row)


def _player(compiled: Compiled, names: list[str], rows: list[int]) -> str:
    binds = compiled.distinct.rows.binds
    bound = {
        i for k in rows if k >= 0 for i in binds.indices[binds.indptr[k] : binds.indptr[k + 1]][:2]
    }
    return names[bound.pop()] if len(bound) == 1 else SHARED * bool(bound)


def _sides(constraint: Any) -> list[Any]:
    """The side with the variables comes first, as in `x >= 1`, which CVXPY stores as `1 <= x`."""
    return list(
        constraint.args[
            :: -1 if constraint.args[0].is_constant() and not is_cone(constraint) else 1
        ]
    )


@contextmanager
def in_written_terms(compiled: Compiled) -> Iterator[None]:
    """Rewords a proof that the game's constraints are infeasible."""
    try:
        yield
    except InfeasibleError as error:
        if error.conflict is None:
            raise
        raise InfeasibleError(_contradiction(compiled, error.conflict)) from None


def _contradiction(compiled: Compiled, conflict: Conflict) -> str:
    """The message for rows and bounds of the game that no point can meet together."""
    problem, bounds = compiled.problem, compiled.problem.bounds
    limits = -problem.rows.forms.constants[bounds.rows] / bounds.slopes
    at_bounds = bounds.rows[conflict.bounds[bounds.variables] == limits]
    rows = np.append(np.unique(compiled.assembly.rows_of(conflict.rows)), at_bounds)
    by_origin: dict[int, list[int]] = {}
    for row in rows.tolist():
        by_origin.setdefault(problem.rows.origin[row], []).append(row)
    named = list(by_origin.values())[:_MOST_NAMED]
    texts = dict.fromkeys(problem.row_name(group[0]) for group in named)
    more = len(by_origin) - len(named)
    lines = [_line(compiled, np.array(group)) for group in named] + [f"and {more} more"] * (
        more > 0
    )
    listed = ", ".join([*texts, *["..."] * (more > 0)])
    opening = f"the constraints are infeasible: no point satisfies {listed}. Relax one of these."
    return "\n  ".join([opening + conflict.premise, *lines])


def _line(compiled: Compiled, rows: Array) -> str:
    """Some rows of one constraint: who wrote it, which entries, and the first one's limit."""
    problem, first = compiled.problem, rows[0]
    origin, entry = problem.origins[problem.rows.origin[first]], problem.rows.entry[first]
    others = f" and {len(rows) - 1} more" * bool(len(rows) > 1 and entry >= 0)
    text = f"{problem.row_place(first)}{others}: {problem.row_name(first)}"
    if (
        entry < 0
        or is_cone(origin)
        or len(origin.args) < 2
        or not (limit := _sides(origin)[1]).is_constant()
    ):
        return text
    value = np.broadcast_to(dense(limit.value), origin.shape).flat[entry]
    return f"{text}, whose limit there is {value:.6g}"
