"""From what the players wrote to a `Problem`."""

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
from solvers.compiler.ir.problem import Problem, ProblemRows
from solvers.compiler.ir.tape import Tape
from solvers.compiler.read.expressions import EntryError, Form, Translator, entries_of
from solvers.compiler.read.ownership import SIGNS, Ownership
from solvers.errors import InfeasibleError
from solvers.limits import TooLargeError
from solvers.written.expressions.cones import CONE_CONSTRAINTS, expression_of
from solvers.written.expressions.evaluation import dense
from solvers.written.expressions.player import Player, groups_of, name_of
from solvers.written.expressions.wording import index_text, shown


class ConstraintKind(NamedTuple):
    """Whether a constraint is an equality, and the `sign` that makes its expression `<= 0`."""

    is_equality: bool
    sign: float = 1.0


KINDS = {
    "Inequality": ConstraintKind(is_equality=False),
    "NonPos": ConstraintKind(is_equality=False),
    "NonNeg": ConstraintKind(is_equality=False, sign=-1.0),
    "Equality": ConstraintKind(is_equality=True),
    "Zero": ConstraintKind(is_equality=True),
    **dict.fromkeys(CONE_CONSTRAINTS, ConstraintKind(is_equality=False)),
}


def is_equality(constraint: Any) -> bool:
    """Return whether a constraint of one of the `KINDS` is an equality."""
    return KINDS[type(constraint).__name__].is_equality


@contextmanager
def blamed(name: str) -> Iterator[None]:
    """Let a `ValueError` in the block begin with the name of this player."""
    try:
        yield
    except ValueError as error:
        kind = type(error) if isinstance(error, InfeasibleError | TooLargeError) else ValueError
        raise kind(f"{name}: {error}") from None


class Reading(NamedTuple):
    """A model in scalar form, read for a game of this `form`. Each cost is times its weight.

    The `constraints` have the problem's first rows, in turn. `parameters` are those that were met.
    """

    problem: Problem
    ownership: Ownership
    form: Form
    constraints: list[Any]
    parameters: list[Any]

    def rows_of_constraints(self) -> Iterator[tuple[Any, range]]:
        """Yield each constraint with the numbers of its rows."""
        first = 0
        for constraint in self.constraints:
            size = expression_of(constraint).size
            yield constraint, range(first, first + size)
            first += size


class _Listed(NamedTuple):
    """A constraint with its rows, and the numbers of the players who list it."""

    constraint: Any
    forms: Forms
    listers: list[int]


def new_translator(ownership: Ownership, form: Form) -> Translator:
    """Return a translator that knows the players' variables, and nothing else yet."""
    build = Builder()
    build.variables(ownership.owner)
    return Translator(build, ownership.nodes_of, form)


@np.errstate(all="ignore")
def read(players: list[Player], ownership: Ownership, translate: Translator) -> Reading:
    """Read the players' problems. The translator may know some of their expressions already."""
    costs, listed = _costs_and_constraints(players, ownership, translate)
    # Rows that nobody listed follow from a variable or an atom, which is then their origin.
    variables = list(ownership.variables.values())
    implied = _rows_of_variables(players, ownership, translate)
    atoms = []
    if translate.form is Form.CONIC:
        functions = [*costs, *(each.forms for each in listed)]
        atoms = [translate.origins[k] for k in _dropped_atoms(translate.build, functions)]
        implied += [_rows_of_domain(translate, atom) for atom in atoms]

    constraints = [each.constraint for each in listed]
    origins = [*translate.origins, *constraints, *variables, *atoms]
    problem = Problem(
        graph=translate.build.graph(),
        costs=Forms.stacked(costs),
        rows=_unbound_rows(listed, implied, first_origin=len(translate.origins)),
        players=players,
        origins=origins,
        domain_users=_domain_users(players, translate, len(origins)),
    )
    problem = _with_constants_folded(problem)
    binds = _binds(problem, problem.rows.origin - len(translate.origins), listed)
    problem = replace(problem, rows=problem.rows._replace(binds=binds))
    problem = _with_definitions(problem, translate.build)
    return Reading(problem, ownership, translate.form, constraints, translate.parameters)


def _costs_and_constraints(
    players: list[Player], ownership: Ownership, translate: Translator
) -> tuple[list[Forms], list[_Listed]]:
    """Return each group's weighted costs, and each constraint once."""
    costs = []
    listed: dict[int, _Listed] = {}
    factors = np.array([player.sense * player.weight for player in players])
    for group, numbers in groups_of(players):
        with _blamed_in_group(players, numbers, None):
            cost = entries_of(translate, group.costs).without_constants
        costs.append(cost.scaled(factors[numbers.start : numbers.stop]))
        with _blamed_in_group(players, numbers, ownership):
            for constraint in group.constraints:
                if id(constraint) not in listed:
                    listed[id(constraint)] = _Listed(constraint, rows_of(translate, constraint), [])
                listed[id(constraint)].listers.extend(numbers)
    return costs, list(listed.values())


@contextmanager
def _blamed_in_group(
    players: list[Player], numbers: range, ownership: Ownership | None
) -> Iterator[None]:
    """Blame a fault in one entry on that entry's player, and any other on the whole group.

    With no `ownership`, the entries are the players' costs. Else an entry is the one player's
    whose variables stand in it.
    """
    try:
        yield
    except ValueError as error:
        culprits = numbers
        if isinstance(error, EntryError) and ownership is None:
            culprits = numbers[error.entry : error.entry + 1]
        elif isinstance(error, EntryError) and ownership is not None:
            owner = ownership.owner
            inside = set(owner[error.nodes[(error.nodes > 0) & (error.nodes <= len(owner))] - 1])
            if len(inside) == 1 and min(inside) in numbers:
                culprits = range(min(inside), min(inside) + 1)
        with blamed(name_of(players, culprits)):
            raise


def _rows_of_variables(
    players: list[Player], ownership: Ownership, translate: Translator
) -> list[Forms]:
    """Return the rows of each variable's attributes."""
    owner = ownership.owner
    rows = []
    for variable in ownership.variables.values():
        nodes = ownership.nodes_of(variable)
        with blamed(players[owner[nodes[0] - 1]].name) if nodes.size else nullcontext():
            rows.append(_attributes(translate, variable, nodes))
    return rows


def _unbound_rows(listed: list[_Listed], implied: list[Forms], first_origin: int) -> ProblemRows:
    """Stack the listed and the implied rows. Whom they bind is found later, from the graph."""
    parts = [*(each.forms for each in listed), *implied]
    part = np.arange(len(parts)).repeat(list(map(len, parts)))
    are_equalities = np.zeros(len(parts), bool)
    are_equalities[: len(listed)] = [is_equality(each.constraint) for each in listed]
    entry = np.arange(len(part)) - part.searchsorted(part)
    return ProblemRows(
        forms=Forms.stacked(parts),
        is_equality=are_equalities[part],
        binds=None,
        origin=first_origin + part,
        entry=np.where(part < len(listed), entry, -1),
    )


def _domain_users(players: list[Player], translate: Translator, n_origins: int) -> Sparse:
    """Return `Problem.domain_users` (origins, N)."""
    groups = list(groups_of(players))
    domains = [frozenset().union(*map(translate.domains_in, each.roots)) for each, _ in groups]
    used = np.fromiter(chain.from_iterable(domains), int)
    by_group = Forms(np.cumsum([0, *map(len, domains)]), used, np.ones(len(used)))
    group_of_player = np.arange(len(groups)).repeat([len(numbers) for _, numbers in groups])
    return by_group.take(group_of_player).matrix(n_origins).T


def _with_definitions(problem: Problem, build: Builder) -> Problem:
    """Add the equalities that define the partial sums."""
    if not build.definitions:
        return problem
    forms = Forms.stacked([forms for forms, _ in build.definitions])
    origin = np.concatenate([np.full(len(forms), origin) for forms, origin in build.definitions])
    rows = ProblemRows.inequalities(forms, problem.touched(forms), origin)
    return problem.with_rows(rows._replace(is_equality=np.ones(len(forms), bool)))


def _dropped_atoms(build: Builder, functions: list[Forms]) -> list[int]:
    """Return the origins of the whole atoms that a zero weight or a slice has dropped."""
    graph = build.graph()
    is_dropped = graph.op == Op.ATOM
    for reached in graph.depths(Forms.stacked(functions)):
        is_dropped[reached.indices] = False
    return list(np.unique(graph.origin[is_dropped]).tolist())


def _rows_of_domain(translate: Translator, atom: Any) -> Forms:
    """Return the rows of an atom's domain, with each equality as two inequalities."""
    translate.may_update = False
    inequalities = []
    for each in atom._domain():
        inequalities += [each.expr <= 0, each.expr >= 0] if is_equality(each) else [each]
    return Forms.stacked([rows_of(translate, each) for each in inequalities])


def _with_constants_folded(problem: Problem) -> Problem:
    """Replace each operation that has no variable under it by its value.

    Weights of zero can leave a row with operations, and with no variable under them.
    """
    if not problem.curved.size:
        return problem
    forms = problem.rows.forms
    tape = Tape(problem.graph, forms.take(problem.curved))
    is_constant = ~np.isin(np.arange(len(problem.curved)), tape.function[tape.inputs])
    if not is_constant.any():
        return problem
    values = (tape.outputs @ tape.at_zero().values)[is_constant]
    folded = forms.replaced(problem.curved[is_constant], Forms.constant(values))
    return problem.with_row_forms(folded)


def rows_of(translate: Translator, constraint: Any) -> Forms:
    """Return a constraint's entries, as `forms <= 0` or `= 0`. One with no limit has no terms."""
    kind = KINDS[type(constraint).__name__]
    forms = entries_of(translate, expression_of(constraint))
    if kind.sign < 0:
        forms = -forms
    if np.isfinite(forms.weights).all():
        return forms
    is_unmet = np.isinf(forms.weights) if kind.is_equality else np.isposinf(forms.weights)
    if is_unmet.any():
        index = index_text(forms.form_of_term[is_unmet.argmax()], expression_of(constraint).shape)
        place = f", in its entry {index}" if index else ""
        raise InfeasibleError(
            f"{shown(constraint)} has an infinite limit that nothing can meet{place}"
        )
    return forms.only(np.isfinite(forms.constants)[forms.form_of_term])


def _attributes(translate: Translator, variable: Any, nodes: Array) -> Forms:
    """Return the rows that a variable's sign, bounds and definiteness stand for."""
    attributes = variable.attributes
    lower, upper = attributes.get("bounds") or (None, None)
    limits: list[tuple[float, Any]] = [(SIGNS[name], 0.0) for name in SIGNS if attributes.get(name)]
    rows = []
    for sign, given in [*limits, (1.0, lower), (-1.0, upper)]:
        if given is None:
            continue
        value = dense(translate(given) if hasattr(given, "args") else given)
        limit = np.broadcast_to(value, variable.shape).ravel()
        is_finite = np.isfinite(limit)
        rows.append(Forms.constant(sign * limit[is_finite]) + Forms.of(nodes[is_finite], -sign))
    for name, sign in (("PSD", 1), ("NSD", -1)):
        if attributes.get(name):
            translate.may_update = False
            rows.append(rows_of(translate, sign * variable >> 0))
    return Forms.stacked(rows)


def _binds(problem: Problem, source: Array, listed: list[_Listed]) -> Sparse:
    """Return whom each row binds, as (rows, N). `source` is its place in `listed`, or beyond.

    A row that one player lists binds that player. Of several listers, it binds those whose
    variables are in it. A row that nobody lists binds all whose variables are in it.
    """
    n_players = problem.n_players
    counts = np.array([*(len(each.listers) for each in listed), 0])
    count = counts[np.minimum(source, len(listed))]
    alone = np.flatnonzero(count == 1)
    sole_lister = np.array([each.listers[0] for each in listed], int)[source[alone]]

    others = np.flatnonzero(count != 1)
    touched = problem.touched(problem.rows.forms.take(others)).tocoo()
    rows = others[touched.row]
    listers = np.fromiter(chain.from_iterable(each.listers for each in listed), int)
    listings = np.arange(len(listed)).repeat(counts[:-1]) * n_players + listers
    is_bound = (count[rows] == 0) | np.isin(source[rows] * n_players + touched.col, listings)
    places = np.append(alone, rows[is_bound]), np.append(sole_lister, touched.col[is_bound])
    return as_csr(sparse.coo_array((np.ones(len(places[0])), places), (len(source), n_players)))
