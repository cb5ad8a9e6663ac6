"""The players' problems in scalar form: what each reduction takes and gives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.graph import Graph
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.tape import Pass, Tape
from solvers.errors import InfeasibleError
from solvers.written.expressions.cones import expression_of
from solvers.written.expressions.player import Player
from solvers.written.expressions.wording import index_text, shown

# Bounds that cross by less than this share are one fixed value.
_ROUNDING = 1e-14


class Rows(NamedTuple):
    """`forms <= 0`, or `= 0`. Each `binds` some players, and came from the expression `origin`.

    `entry` is its place in a constraint, in row-major order; or -1 if it is none's.
    """

    forms: Forms
    is_equality: Array
    binds: Sparse
    origin: Array
    entry: Array

    @classmethod
    def stacked(cls, parts: list[Rows]) -> Rows:
        """All of them."""
        forms, is_equality, binds, *sources = zip(*parts, strict=True)
        joined = Forms.stacked(forms), np.concatenate(is_equality)
        return cls(*joined, sparse.vstack(binds, format="csr"), *map(np.concatenate, sources))

    @classmethod
    def inequalities(cls, forms: Forms, binds: Sparse, origin: Array) -> Rows:
        """With no equality among them."""
        return cls(forms, np.zeros(len(forms), bool), binds, origin, np.full(len(forms), -1))

    def take(self, index: Array) -> Rows:
        """The rows with these numbers."""
        kept = self.forms.take(index), self.is_equality[index]
        return Rows(*kept, self.binds[index], self.origin[index], self.entry[index])


class Bounds(NamedTuple):
    """The bounds on `x`; and for each row that is one, its number, variable and coefficient."""

    lower: Array
    upper: Array
    rows: Array
    variables: Array
    slopes: Array


class Lift(NamedTuple):
    """How a problem arose from one with nonsmooth terms.

    `point` gives the lifted `x` from the earlier one and a pass of the earlier `tape`: each new
    variable takes the value that it stands for. `balls` are the rows that were squared.
    `has_cones` says that a row has some other norm.
    """

    point: Callable[[Array, Pass], Array]
    balls: Array
    has_cones: bool


@dataclass(frozen=True, eq=False)
class Problem:
    """Player i minimises `costs[i]` under the rows that bind it.

    `domain_users` has a row for each origin. For an atom with a domain, it marks the players in
    whose problems the atom stands outside `given`.
    """

    graph: Graph
    costs: Forms
    rows: Rows
    players: list[Player]
    origins: list[Any]
    domain_users: Sparse
    lift: Lift | None = None

    @property
    def n_players(self) -> int:
        return len(self.players)

    @cached_property
    def names(self) -> list[str]:
        """The players' names."""
        return [player.name for player in self.players]

    @cached_property
    def curved(self) -> Array:
        """The numbers of the rows that are not linear."""
        return np.flatnonzero(~self.is_linear)

    @cached_property
    def functions(self) -> Forms:
        """The costs, and then the rows that are not linear."""
        return Forms.stacked([self.costs, self.rows.forms.take(self.curved)])

    @cached_property
    def tape(self) -> Tape:
        """Of the `functions`."""
        return Tape(self.graph, self.functions)

    @property
    def cost_tape(self) -> Tape:
        """Of the costs alone."""
        return Tape(self.graph, self.costs) if self.curved.size else self.tape

    @cached_property
    def movers(self) -> Sparse:
        """The players who allow for their effect on each of the `functions`."""
        everyone = self.just(np.arange(self.n_players))
        return sparse.vstack([everyone, self.rows.binds[self.curved]], format="csr")

    @cached_property
    def owner(self) -> Array:
        """The player of each entry of `x`."""
        return np.asarray(self.graph.owner[self.graph.variables])

    def just(self, players: Array) -> Sparse:
        """The `binds` of rows that each bind one player."""
        return Forms.of(players).matrix(self.n_players)

    def with_rows(self, *more: Rows) -> Problem:
        """Later rows leave the numbers of earlier ones as they are."""
        return replace(self, rows=Rows.stacked([self.rows, *more]))

    def touched(self, forms: Forms) -> Sparse:
        """The players whose variables each form depends on."""
        graph = self.graph
        reached = sum((depths := graph.depths(forms))[1:], depths[0])
        leaves = sparse.diags_array(1.0 * (graph.op <= Op.SUM))
        is_linear = forms.totals(graph.op[forms.nodes] > Op.SUM) == 0
        # In a linear form, a player's own term may cancel its part of a sum.
        exact = abs(forms.scaled(1.0 * is_linear).matrix(len(graph)) @ graph.expansion)
        others = sparse.diags_array(1.0 * ~is_linear) @ reached @ leaves @ abs(graph.expansion)
        return as_csr((exact + others) @ self.just(self.owner)).sign()

    @cached_property
    def is_linear(self) -> Array:
        """Whether each row has only variables and their sums."""
        forms = self.rows.forms
        return np.asarray(forms.totals(self.graph.op[forms.nodes] > Op.SUM) == 0)

    @cached_property
    def coefficients(self) -> Sparse:
        """The linear part of each row, over `x`."""
        return as_csr(self.rows.forms.matrix(len(self.graph)) @ self.graph.expansion)

    @cached_property
    def is_ordinary(self) -> Array:
        """Whether each row is linear, and binds all whose variables are in it or the stand-in."""
        touched = as_csr(abs(self.coefficients) @ self.just(self.owner))
        bound = as_csr(touched.multiply(self.rows.binds))
        is_agreed = self.has_total & (bound @ (np.arange(self.n_players) == self.n_players - 1) > 0)
        binds_all = np.diff(bound.indptr) == np.diff(touched.indptr)
        return np.asarray(self.is_linear & (binds_all | is_agreed))

    @cached_property
    def has_total(self) -> Array:
        """Whether each row has one of an `Agent`'s totals among its linear terms."""
        return np.asarray(
            self.rows.forms.totals(np.isin(self.rows.forms.nodes, self.graph.totals)) > 0
        )

    def charges(self, matrix: Sparse, rows: Array) -> Sparse:
        """The coefficients of these rows, without those of the players whom a row does not bind."""
        entries = matrix.tocoo()
        is_bound = (
            self.rows.binds[rows[entries.row], self.owner[entries.col]] if entries.nnz else 1.0
        )
        return as_csr(sparse.coo_array((entries.data * is_bound, entries.coords), entries.shape))

    @cached_property
    def bounds(self) -> Bounds:
        """From the ordinary rows with one variable. A row on totals is shared all the same."""
        matrix = self.coefficients
        rows = np.flatnonzero(self.is_ordinary & (np.diff(matrix.indptr) == 1) & ~self.has_total)
        variables, slopes = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
        limits, is_equality = -self.rows.forms.constants[rows] / slopes, self.rows.is_equality[rows]
        lower, upper = np.full(len(self.owner), -np.inf), np.full(len(self.owner), np.inf)
        np.maximum.at(lower, variables, np.where(is_equality | (slopes < 0), limits + 0.0, -np.inf))
        np.minimum.at(upper, variables, np.where(is_equality | (slopes > 0), limits + 0.0, np.inf))
        for j in np.flatnonzero(lower - upper > _ROUNDING * np.abs(lower)):
            ends = [rows[(variables == j) & (limits == end)][0] for end in (lower[j], upper[j])]
            if upper[j] <= 0 <= lower[j] and all(map(self.has_zero_limit, ends)):
                lower[j] = upper[j] = 0.0
                continue
            raise InfeasibleError(
                f"the constraints of {self.names[self.owner[j]]} are infeasible: "
                f"{' contradicts '.join(map(self.row_name, ends))} "
                f"({'; '.join(map(self.row_place, ends))}). They ask for at least "
                f"{lower[j]:.6g} and at most {upper[j]:.6g}."
            )
        return Bounds(np.minimum(lower, upper), upper, rows, variables, slopes)

    @cached_property
    def definitions(self) -> Array:
        """The rows `partial sum - its variable = 0`. No other row that was added is an equality."""
        return np.flatnonzero(self.rows.is_equality & (self.rows.entry < 0))

    def completed(self, x: Array) -> Array:
        """With each partial sum at its value."""
        forms, x = self.rows.forms.take(self.definitions), x.copy()
        for k in range(len(forms)):  # Each has only earlier variables, and its own comes last.
            nodes, weights = (
                part[forms.starts[k] : forms.starts[k + 1]] for part in (forms.nodes, forms.weights)
            )
            values = np.where(nodes > 0, x[self.graph.places[nodes]], 1.0)
            x[self.graph.places[nodes[-1]]] = weights[:-1] @ values[:-1]
        return x

    def has_zero_limit(self, row: Any) -> bool:
        """Whether a row's limit is what rounding leaves of zero, as in 0.1 + 0.2 - 0.3."""
        limits, origin = np.abs(self.rows.forms.constants), self.rows.origin
        return bool(limits[row] <= _ROUNDING * limits[origin == origin[row]].max(initial=1.0))

    def row_name(self, row: Any) -> str:
        """The constraint that a row came from, or the variable or atom that implies it."""
        origin = self.origins[self.rows.origin[row]]
        if self.rows.entry[row] >= 0:
            return shown(origin)
        return f"the {'limits that come with' if origin.args else 'bounds of'} {shown(origin)}"

    def row_place(self, row: Any) -> str:
        """Who wrote a row, and where."""
        origin, entry = self.origins[self.rows.origin[row]], self.rows.entry[row]
        if entry < 0:
            return " and ".join(self.names[i] for i in self.rows.binds[[row]].indices[:2])
        lists = ((p.name, list(map(id, p.constraints))) for p in self.players)
        name, listed = next(each for each in lists if id(origin) in each[1])
        shape = expression_of(origin).shape
        index = f", entry {index_text(entry, shape)}" * bool(shape)
        return f"{name}, constraint {listed.index(id(origin))}{index}"
