"""The first reduction: from what the players wrote to a `Problem`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.graph import Builder
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.problem import Problem, Rows
from solvers.compiler.ir.tape import Tape
from solvers.compiler.read.expressions import Form, Translator, entries_of
from solvers.compiler.read.ownership import SIGNS, Ownership
from solvers.compiler.read.totals import Totals
from solvers.errors import InfeasibleError
from solvers.limits import TooLargeError
from solvers.written.expressions.cones import CONE_CONSTRAINTS, expression_of
from solvers.written.expressions.evaluation import dense
from solvers.written.expressions.player import Player, roots_of
from solvers.written.expressions.wording import shown

# For each kind of constraint: whether it is an equality, and the sign that makes it `<= 0`.
KINDS = {
    "Inequality": (False, 1.0),
    "NonPos": (False, 1.0),
    "NonNeg": (False, -1.0),
    "Equality": (True, 1.0),
    "Zero": (True, 1.0),
    **dict.fromkeys(CONE_CONSTRAINTS, (False, 1.0)),
}


@contextmanager
def blamed(name: str) -> Iterator[None]:
    """An error then names the player."""
    try:
        yield
    except ValueError as error:
        kind = type(error) if isinstance(error, InfeasibleError | TooLargeError) else ValueError
        raise kind(f"{name}: {error}") from None


class Reading(NamedTuple):
    """The `constraints` have the problem's first rows, in turn. Each cost is times its weight."""

    problem: Problem
    constraints: list[Any]
    parameters: list[Any]
    is_conic: bool


def new_translator(ownership: Ownership, form: Form) -> Translator:
    """One that knows the players' variables, and nothing else yet."""
    build = Builder()
    build.variables(ownership.owner)
    return Translator(build, ownership.nodes_of, form)


@np.errstate(all="ignore")
def read(
    players: list[Player],
    ownership: Ownership,
    is_conic: bool = False,
    totals: Totals | None = None,
    translate: Translator | None = None,
) -> Reading:
    """The players' problems in scalar form. A given translator may know them already."""
    translate = translate or new_translator(ownership, Form.CONIC if is_conic else Form.SMOOTH)
    build, names, owner = translate.build, [player.name for player in players], ownership.owner
    if totals:
        totals.declare(build, translate)
    costs: list[Forms] = []
    domains: list[frozenset[int]] = []
    listed: dict[int, tuple[Any, Forms, list[int]]] = {}
    for number, player in enumerate(players):
        with blamed(player.name):
            cost = entries_of(translate, player.objective.args[0])
            costs.append(cost.only(cost.nodes > 0).scaled(player.sense * player.weight))
            for constraint in player.constraints:
                if id(constraint) not in listed:
                    listed[id(constraint)] = constraint, rows_of(translate, constraint), []
                listed[id(constraint)][2].append(number)
        domains.append(frozenset().union(*map(translate.domains_in, roots_of(player))))
    attributes = []
    for variable in ownership.variables.values():
        nodes = ownership.nodes_of(variable)
        with blamed(names[owner[nodes[0] - 1]]) if nodes.size else nullcontext():
            attributes.append(_attributes(translate, variable, nodes))

    dropped = (
        _dropped_atoms(build, [*costs, *(forms for _, forms, _ in listed.values())])
        if is_conic
        else []
    )
    atoms = [translate.origins[origin] for origin in dropped]
    attributes += [
        Forms.stacked([rows_of(translate, each) for each in _inequalities_of(atom)])
        for atom in atoms
    ]

    constraints = [constraint for constraint, _, _ in listed.values()]
    parts = [forms for _, forms, _ in listed.values()] + attributes
    forms, source = Forms.stacked(parts), np.arange(len(parts)).repeat(list(map(len, parts)))
    is_equality = np.array([KINDS[type(each).__name__][0] for each in constraints], bool)
    is_equality = np.append(is_equality, np.zeros(len(attributes), bool))[source]
    origins = [*translate.origins, *constraints, *ownership.variables.values(), *atoms]
    entry = np.where(source < len(listed), np.arange(len(source)) - source.searchsorted(source), -1)
    rows = Rows(forms, is_equality, None, source + len(translate.origins), entry)
    used = np.fromiter(chain.from_iterable(domains), int)
    users = Forms(np.cumsum([0, *map(len, domains)]), used, np.ones(len(used)))
    problem = Problem(
        build.graph(), Forms.stacked(costs), rows, players, origins, users.matrix(len(origins)).T
    )
    problem = _with_constants_folded(problem)
    listers = [players for _, _, players in listed.values()]
    rows = problem.rows._replace(binds=_binds(problem, source, listers))
    problem = replace(problem, rows=rows)
    if build.definitions:
        parts, sources = [each for each, _ in build.definitions], [k for _, k in build.definitions]
        forms, origin = Forms.stacked(parts), np.repeat(sources, list(map(len, parts)))
        added = Rows.inequalities(forms, problem.touched(forms), origin)
        problem = problem.with_rows(added._replace(is_equality=~added.is_equality))
    return Reading(problem, constraints, translate.parameters, is_conic)


def _dropped_atoms(build: Builder, functions: list[Forms]) -> list[int]:
    """The origins of whole atoms that a zero weight or a slice has dropped, with their domains."""
    graph = build.graph()
    is_dropped = graph.op == Op.ATOM
    for reached in graph.depths(Forms.stacked(functions)):
        is_dropped[reached.indices] = False
    return list(np.unique(graph.origin[is_dropped]).tolist())


def _inequalities_of(atom: Any) -> list[Any]:
    """An atom's domain, with each equality as two inequalities."""
    found = []
    for each in atom._domain():
        found += [each.expr <= 0, each.expr >= 0] if KINDS[type(each).__name__][0] else [each]
    return found


def _with_constants_folded(problem: Problem) -> Problem:
    """Weights of zero can leave a row with operations, and with no variable under them."""
    if not problem.curved.size:
        return problem
    forms, tape = problem.rows.forms, Tape(problem.graph, problem.rows.forms.take(problem.curved))
    is_constant = ~np.isin(np.arange(len(problem.curved)), tape.function[tape.inputs])
    if not is_constant.any():
        return problem
    values = tape.outputs @ tape.at(np.zeros(tape.inputs.stop - 1)).values
    index = np.arange(len(forms))
    index[problem.curved[is_constant]] = len(forms) + np.flatnonzero(is_constant)
    forms = Forms.stacked([forms, Forms.constant(values)]).take(index)
    return replace(problem, rows=problem.rows._replace(forms=forms))


def rows_of(translate: Translator, constraint: Any) -> Forms:
    """A constraint's entries, as `forms <= 0` or `= 0`. One with no limit has no terms."""
    is_equality, sign = KINDS[type(constraint).__name__]
    forms = entries_of(translate, expression_of(constraint))
    forms = -forms if sign < 0 else forms
    if np.isfinite(forms.weights).all():
        return forms
    if is_equality or np.isposinf(forms.weights).any():
        raise InfeasibleError(f"{shown(constraint)} has an infinite limit that nothing can meet")
    return forms.only(np.isfinite(forms.constants)[forms.form_of_term])


def _attributes(translate: Translator, variable: Any, nodes: Array) -> Forms:
    """The rows that a variable's sign and bounds stand for."""
    limits = [(sign, 0.0) for name, sign in SIGNS.items() if variable.attributes.get(name)]
    limits += zip((1.0, -1.0), variable.attributes.get("bounds") or (), strict=False)
    rows = []
    for sign, given in ((sign, given) for sign, given in limits if given is not None):
        value = dense(translate(given) if hasattr(given, "args") else given)
        limit = np.broadcast_to(value, variable.shape).ravel()
        kept = np.isfinite(limit)
        rows.append(Forms.constant(sign * limit[kept]) + Forms.of(nodes[kept], -sign))
    signs = [sign for name, sign in (("PSD", 1), ("NSD", -1)) if variable.attributes.get(name)]
    rows += [rows_of(translate, sign * variable >> 0) for sign in signs]
    return Forms.stacked(rows)


def _binds(problem: Problem, source: Array, listers: list[list[int]]) -> Sparse:
    """Whom each row binds. Of several listers, only those whose variables are in it count.

    An attribute binds the variable's owner.
    """
    N, counts = problem.n_players, np.array([*map(len, listers), 0])
    count = counts[np.minimum(source, len(listers))]
    alone, others = np.flatnonzero(count == 1), np.flatnonzero(count != 1)
    first = np.array([players[0] for players in listers], int)[source[alone]]
    touched = problem.touched(problem.rows.forms.take(others)).tocoo()
    rows, keys = others[touched.row], [k * N + i for k, each in enumerate(listers) for i in each]
    is_listed = (count[rows] == 0) | np.isin(source[rows] * N + touched.col, keys)
    places = np.append(alone, rows[is_listed]), np.append(first, touched.col[is_listed])
    return as_csr(sparse.coo_array((np.ones(len(places[0])), places), (len(source), N)))
