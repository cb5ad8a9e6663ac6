"""A model's expressions as one graph of scalar operations."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr, ranges
from solvers.compiler.ir.forms import Forms, interleaved
from solvers.compiler.ir.operations import Op, needs_no_negatives
from solvers.compiler.ir.templates import Template
from solvers.kept import kept

# A form that adds the variables of this many players gets a node, which all its users then share.
_PLAYERS_IN_A_SUM = 3


@dataclass(frozen=True, eq=False)
class Graph:
    """One entry a node, and `arity` forms for each in `arguments`.

    `owner` is a variable's player, and else -1. `origin` numbers the expression that a node came
    from, for messages.
    """

    op: Array
    parameter: Array
    arity: Array
    owner: Array
    origin: Array
    arguments: Forms
    templates: tuple[Template, ...] = ()

    def __len__(self) -> int:
        return len(self.op)

    @cached_property
    def structure(self) -> list[Array]:
        """Return arrays that say all of the nodes but their parameters and constant terms.

        They are those of the last compile if they equal them, so later keys match at a glance.
        """
        arrays = [self.op, self.arity, self.owner, *self.arguments.structure]
        return kept("structure", lambda: arrays, lambda: arrays)

    @cached_property
    def variables(self) -> Array:
        """Return the nodes of `x`, player after player."""
        nodes = np.flatnonzero(self.op == Op.VARIABLE)
        return np.asarray(nodes[self.owner[nodes].argsort(kind="stable")])

    @cached_property
    def places(self) -> Array:
        """Return where each node that is a variable lies in `x`."""
        places = np.zeros(len(self), int)
        places[self.variables] = np.arange(len(self.variables))
        return places

    @cached_property
    def totals(self) -> Array:
        """Return the sums that an `Agent` declared, in order.

        Their parameter counts them from 1.
        """
        return np.flatnonzero((self.op == Op.SUM) & (self.parameter > 0))

    @cached_property
    def expansion(self) -> Sparse:
        """Return each variable and sum as a row over `x`. Other nodes have empty rows."""
        return kept("expansion", lambda: self.structure, self._expansion)

    def _expansion(self) -> Sparse:
        n = len(self.variables)
        sums = np.flatnonzero(self.op == Op.SUM)
        plain = sparse.csr_array((np.ones(n), (self.variables, np.arange(n))), (len(self), n))
        placed = Forms.of(sums).matrix(len(self)).T @ self.arguments_of(sums).matrix(len(self))
        return as_csr(plain + placed @ plain)

    @cached_property
    def uses(self) -> Sparse:
        """Return the nodes in each operation's arguments, some perhaps twice.

        Variables and sums use none.
        """
        starts = self.arguments.starts[np.append(0, self.arity.cumsum())]
        by_node = replace(self.arguments, starts=starts)
        used = by_node.only((self.op > Op.SUM).repeat(by_node.lengths) & (by_node.nodes > 0))
        parts = np.ones(len(used.nodes), bool), used.nodes, used.starts
        return sparse.csr_array(parts, (len(self), len(self)))

    def arguments_of(self, nodes: Array) -> Forms:
        """Return the arguments of these nodes, in turn."""
        firsts = np.cumsum(self.arity) - self.arity
        return self.arguments.take(ranges(firsts[nodes], self.arity[nodes]))

    def depths(self, forms: Forms) -> list[Sparse]:
        """Return, for each depth, which nodes the forms reach at it, as (forms, nodes)."""
        found = [forms.only(forms.nodes > 0).matrix(len(self)).astype(bool)]
        deeper = found[0] @ self.uses
        while deeper.nnz:
            found.append(deeper)
            deeper = deeper @ self.uses
        return found

    def with_arguments(self, arguments: Forms) -> Graph:
        """Return a graph of the same nodes, with other arguments."""
        return replace(self, arguments=arguments)


def sole_owner_of(forms: Forms, owner: Array) -> Array:
    """Return the one player among the owners (nodes,) of each form's nodes, or else -1."""
    beyond = owner.max() + 1
    last = forms.largest(owner + 1) - 1
    first = beyond - forms.largest(np.where(owner >= 0, beyond - owner, 0))
    return np.where(first == last, last, -1).astype(int)


@lru_cache(maxsize=64)
def _may_confine(op: Any, parameter: Any) -> bool:
    """Return whether any of these operations may have a domain."""
    return bool(np.any(needs_no_negatives(op, parameter) | (op == Op.ATOM)))


class Mark(NamedTuple):
    """A builder's count of its calls of `nodes`, and of the nodes."""

    parts: int
    size: int


class Builder:
    """Adds nodes to a graph, as forms. `confined` counts the additions that may have a domain."""

    def __init__(self, graph: Graph | None = None) -> None:
        self._parts: list[Graph] = [] if graph is None else [graph]
        self._owner = np.zeros(0, int) if graph is None else graph.owner
        self.size = len(self._owner)
        self.origin = -1
        self.confined = 0
        self._templates = list(graph.templates if graph else ())
        self._numbers = dict[Hashable, int]()
        self.definitions: list[tuple[Forms, int]] = []
        if graph is None:
            self.nodes(Op.ONE, Forms.stacked([]), np.zeros(1, int))

    def graph(self) -> Graph:
        """Return the graph of all that was added."""
        names = ("op", "parameter", "arity", "owner", "origin")
        columns = {n: np.concatenate([getattr(part, n) for part in self._parts]) for n in names}
        arguments = Forms.stacked([part.arguments for part in self._parts])
        return Graph(**columns, arguments=arguments, templates=tuple(self._templates))

    @property
    def mark(self) -> Mark:
        """Return how much has been added."""
        return Mark(len(self._parts), self.size)

    def redo(self, first: Mark, last: Mark, add: Callable[[], None]) -> bool:
        """Replace the nodes between two marks by those that `add` adds.

        False says that their operations differ or are variables, and then the builder is of no
        further use.
        """
        parts = self._parts
        old = parts[first.parts : last.parts]
        if any((part.op == Op.VARIABLE).any() for part in old):
            return False
        size = self.size
        confined = self.confined
        self._parts = []
        self.size = first.size
        add()
        new = self._parts
        parts[first.parts : last.parts] = new
        self._parts = parts
        self.size = size
        self.confined = confined
        return len(old) == len(new) and all(
            np.array_equal(a.op, b.op) and np.array_equal(a.parameter, b.parameter)
            for a, b in zip(old, new, strict=True)
        )

    def template(self, key: Hashable, make: Callable[[], Template]) -> int:
        """Return the number of the template with this key, which is made if there is none."""
        if key not in self._numbers:
            self._numbers[key] = len(self._templates)
            self._templates.append(make())
        return self._numbers[key]

    def nodes(
        self,
        op: Any,
        arguments: Forms,
        arity: Any = 1,
        parameter: Any = 0.0,
        owner: Any = -1,
        origin: Any = None,
    ) -> Forms:
        """Add nodes, each of which takes the next `arity` arguments, and return them as forms."""
        count = len(arity) if isinstance(arity, np.ndarray) else len(arguments) // arity
        origin = self.origin if origin is None else origin
        is_one_kind = isinstance(op, Op) and isinstance(parameter, int | float)
        confines = _may_confine if is_one_kind else _may_confine.__wrapped__
        self.confined += count > 0 and confines(op, parameter)
        added = Graph(
            op=np.full(count, op, int),
            parameter=np.full(count, parameter, float),
            arity=np.full(count, arity, int),
            owner=np.full(count, owner, int),
            origin=np.full(count, origin, int),
            arguments=arguments,
        )
        self._parts.append(added)
        self.size += count
        return Forms.of(np.arange(self.size - count, self.size))

    def variables(self, owner: Array) -> Forms:
        """Add one variable for each entry of `owner`, and return them as forms."""
        gap = np.full(self.size - len(self._owner), -1)
        self._owner = np.concatenate([self._owner, gap, owner])
        return self.nodes(Op.VARIABLE, Forms.stacked([]), np.zeros(len(owner), int), owner=owner)

    def sole_owners(self, forms: Forms, count: int) -> Array:
        """Return the player in whose variables alone the forms are affine, or else -1.

        The forms are `count` lists of one length, and each list gets an answer.
        """
        owner = np.append(self._owner, np.full(self.size - len(self._owner), -1))
        lists = Forms(forms.starts[:: len(forms) // count].copy(), forms.nodes, forms.weights)
        is_other = owner < 0
        is_other[0] = False
        return np.where(lists.has(is_other), -1, sole_owner_of(lists, owner))

    def define(self, variables: Forms, forms: Forms) -> None:
        """Let new variables equal the forms. The rows that say so wait in `definitions`."""
        self.definitions.append((forms - variables, self.origin))

    def products(self, left: Forms, right: Forms) -> Forms:
        """Add a node for the product of each form of `left` with that of `right`."""
        return self.nodes(Op.PRODUCT, interleaved([left, right]), 2)

    def with_sums(self, forms: Forms) -> Forms:
        """Return equal forms, in which each sum over several players is one new node."""
        if forms.lengths.max(initial=0) < _PLAYERS_IN_A_SUM:
            return forms
        # Nodes after the last variable have no owner, and neither has node 0.
        owner = self._owner[np.where(forms.nodes < len(self._owner), forms.nodes, 0)]
        players = owner[owner >= 0]
        if not (players != players[:1]).any():
            return forms
        form = forms.form_of_term
        own_form = form[owner >= 0]
        changes = (players[1:] != players[:-1]) & (own_form[1:] == own_form[:-1])
        is_sum = np.bincount(own_form[1:][changes], minlength=len(forms)) + 1 >= _PLAYERS_IN_A_SUM
        if not is_sum.any():
            return forms
        is_inside = is_sum[form] & (owner >= 0)
        places = np.flatnonzero(is_sum)
        sums = self.nodes(Op.SUM, forms.only(is_inside).take(places))
        return forms.only(~is_inside) + sums.added(places, len(forms))
