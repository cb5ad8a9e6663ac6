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
from solvers.compiler.ir.graph import Graph, sole_owner_of
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.sizing import Sizing
from solvers.compiler.ir.tape import Tape
from solvers.errors import InfeasibleError
from solvers.kept import kept
from solvers.written.expressions.cones import expression_of
from solvers.written.expressions.player import Player
from solvers.written.expressions.wording import index_text, shown

# Bounds that cross by less than this share are one fixed value.
_ROUNDING = 1e-14


class ProblemRows(NamedTuple):
    """`forms <= 0`, or `= 0`. Each `binds` some players, and came from the expression `origin`.

    `entry` is its place in a constraint, in row-major order; or -1 if it is none's.
    """

    forms: Forms
    is_equality: Array
    binds: Sparse
    origin: Array
    entry: Array

    @classmethod
    def stacked(cls, parts: list[ProblemRows]) -> ProblemRows:
        """Join these lists of rows into one."""
        return cls(
            forms=Forms.stacked([part.forms for part in parts]),
            is_equality=np.concatenate([part.is_equality for part in parts]),
            binds=sparse.vstack([part.binds for part in parts], format="csr"),
            origin=np.concatenate([part.origin for part in parts]),
            entry=np.concatenate([part.entry for part in parts]),
        )

    @classmethod
    def inequalities(cls, forms: Forms, binds: Sparse, origin: Array) -> ProblemRows:
        """Make the rows `forms <= 0`, which are no entries of a constraint as written."""
        return cls(forms, np.zeros(len(forms), bool), binds, origin, np.full(len(forms), -1))

    def take(self, index: Array) -> ProblemRows:
        """Return the rows with these numbers."""
        return ProblemRows(
            forms=self.forms.take(index),
            is_equality=self.is_equality[index],
            binds=self.binds[index],
            origin=self.origin[index],
            entry=self.entry[index],
        )


class Bounds(NamedTuple):
    """The bounds on `x`; and for each row that is one, its number, variable and coefficient."""

    lower: Array
    upper: Array
    rows: Array
    variables: Array
    slopes: Array


class Lift(NamedTuple):
    """How a problem arose from one with nonsmooth terms.

    `point` gives the lifted `x` from the earlier one: each new variable takes the value that it
    stands for. The earlier rows come first. `has_cones` says that a row holds a norm that is more
    than a ball. `written_sizing` is that of the earlier variables, and `sizing` that of all.
    """

    point: Callable[[Array], Array]
    n_written_rows: int
    has_cones: bool
    written_sizing: Sizing
    sizing: Sizing


@dataclass(frozen=True, eq=False)
class Problem:
    """Player i minimises `costs[i]` under the rows that bind it.

    `domain_users` has a row for each origin. For an atom with a domain, it marks the players in
    whose problems the atom stands outside `given`.
    """

    graph: Graph
    costs: Forms
    rows: ProblemRows
    players: list[Player]
    origins: list[Any]
    domain_users: Sparse
    lift: Lift | None = None

    @property
    def n_players(self) -> int:
        return len(self.players)

    @cached_property
    def names(self) -> list[str]:
        """Return the names of the players, in order."""
        return [player.name for player in self.players]

    @cached_property
    def curved(self) -> Array:
        """Return the numbers of the rows that are not linear."""
        return np.flatnonzero(~self.is_linear)

    @cached_property
    def functions(self) -> Forms:
        """Return the costs, and then the rows that are not linear."""
        return Forms.stacked([self.costs, self.rows.forms.take(self.curved)])

    @cached_property
    def tape(self) -> Tape:
        """Return the tape of the costs and of the rows that are not linear."""
        return Tape(self.graph, self.functions)

    @property
    def cost_tape(self) -> Tape:
        """Return the tape of the costs alone."""
        return Tape(self.graph, self.costs) if self.curved.size else self.tape

    @cached_property
    def movers(self) -> Sparse:
        """Return the players who allow for their effect on each of the `functions`."""
        everyone = self.just(np.arange(self.n_players))
        return sparse.vstack([everyone, self.rows.binds[self.curved]], format="csr")

    @cached_property
    def owner(self) -> Array:
        """Return the player of each entry of `x`."""
        return np.asarray(self.graph.owner[self.graph.variables])

    def just(self, players: Array) -> Sparse:
        """Return the matrix (len(players), N) that has a one for each of these players in turn."""
        return Forms.of(players).matrix(self.n_players)

    def with_rows(self, *more: ProblemRows) -> Problem:
        """Return the problem with more rows. The earlier ones keep their numbers."""
        return replace(self, rows=ProblemRows.stacked([self.rows, *more]))

    def with_row_forms(self, forms: Forms) -> Problem:
        """Return the problem with other forms in the same rows."""
        return replace(self, rows=self.rows._replace(forms=forms))

    def over_x(self, forms: Forms) -> Sparse:
        """Return the coefficients (forms, n) of the forms' variables and sums."""
        graph = self.graph
        return kept(
            "coefficients",
            lambda: [*graph.structure, *forms.structure],
            lambda: as_csr(forms.matrix(len(graph)) @ graph.expansion),
        )

    def from_owned(self, of_owned: Array) -> Array:
        """Lay out a number for each owned entry as `x`, and complete its partial sums."""
        x = np.zeros(len(self.owner))
        x[self.graph.places[1 : 1 + len(of_owned)]] = of_owned
        return self._completed(x)

    def touched(self, forms: Forms) -> Sparse:
        """Return which players' variables each form depends on, as ones in (forms, N)."""

        def key() -> list[Array]:
            return [np.array(self.n_players), *self.graph.structure, *forms.structure]

        return kept("touched", key, lambda: self._touched(forms))

    def _touched(self, forms: Forms) -> Sparse:
        forms = forms.only(forms.weights != 0)
        # Most forms have only the variables of one player.
        sole = sole_owner_of(forms, self.graph.owner)
        is_own = (sole >= 0) & ~forms.has(self.graph.op > Op.VARIABLE)
        others = np.flatnonzero(~is_own)
        found = Forms.of(sole).only(is_own)
        found = found.replaced(others, Forms.from_matrix(self._reached(forms.take(others))))
        return as_csr(found.matrix(self.n_players))

    def _reached(self, forms: Forms) -> Sparse:
        """Return what `touched` does, by following each sum and operation to its variables."""
        graph = self.graph
        if not len(forms):
            return sparse.csr_array((0, self.n_players))
        is_linear = ~forms.has(graph.op > Op.SUM)
        # In a linear form, a player's own term may cancel its part of a sum.
        found = abs(forms.scaled(1.0 * is_linear).matrix(len(graph)) @ graph.expansion)
        if not is_linear.all():
            depths = graph.depths(forms.scaled(1.0 * ~is_linear))
            found = found + sum(depths[1:], depths[0]) @ abs(graph.expansion)
        return as_csr(found @ self.just(self.owner)).sign()

    @cached_property
    def is_linear(self) -> Array:
        """Return whether each row has only variables and their sums."""
        return ~self.rows.forms.has(self.graph.op > Op.SUM)

    @cached_property
    def coefficients(self) -> Sparse:
        """Return the linear part of each row, over `x`."""
        return self.over_x(self.rows.forms)

    @cached_property
    def is_ordinary(self) -> Array:
        """Return whether each row is linear, and binds all whose variables are in it or the
        stand-in.
        """
        forms = self.rows.forms
        touched = self.touched(forms.scaled(1.0 * self.is_linear) if self.curved.size else forms)
        bound = as_csr(touched.multiply(self.rows.binds))
        is_stand_in = np.arange(self.n_players) == self.n_players - 1
        is_agreed = self.has_total & (bound @ is_stand_in > 0)
        binds_all = np.diff(bound.indptr) == np.diff(touched.indptr)
        return np.asarray(self.is_linear & (binds_all | is_agreed))

    @cached_property
    def has_total(self) -> Array:
        """Return whether each row has one of an `Agent`'s totals among its linear terms."""
        is_total = np.zeros(len(self.graph), bool)
        is_total[self.graph.totals] = True
        return self.rows.forms.has(is_total)

    def charges(self, matrix: Sparse, rows: Array) -> Sparse:
        """Return the `matrix` of these rows, less the entries of players whom a row leaves free."""
        entries = matrix.tocoo()
        if not entries.nnz:
            return as_csr(entries)
        is_bound = self.rows.binds[rows[entries.row], self.owner[entries.col]]
        return as_csr(sparse.coo_array((entries.data * is_bound, entries.coords), entries.shape))

    @cached_property
    def bounds(self) -> Bounds:
        """Return the bounds that ordinary rows with one variable set.

        A row on totals stays shared.
        """
        matrix = self.coefficients
        has_one_variable = np.diff(matrix.indptr) == 1
        rows = np.flatnonzero(self.is_ordinary & has_one_variable & ~self.has_total)
        variables = matrix.indices[matrix.indptr[rows]]
        slopes = matrix.data[matrix.indptr[rows]]
        limits = -self.rows.forms.constants[rows] / slopes + 0.0  # The zero turns -0.0 into 0.0.
        is_equality = self.rows.is_equality[rows]
        lower = np.full(len(self.owner), -np.inf)
        upper = np.full(len(self.owner), np.inf)
        np.maximum.at(lower, variables, np.where(is_equality | (slopes < 0), limits, -np.inf))
        np.minimum.at(upper, variables, np.where(is_equality | (slopes > 0), limits, np.inf))
        for j in np.flatnonzero(lower - upper > _ROUNDING * np.abs(lower)):
            ends = [rows[(variables == j) & (limits == end)][0] for end in (lower[j], upper[j])]
            is_zero = upper[j] <= 0 <= lower[j] and all(map(self.has_zero_limit, ends))
            if not is_zero:
                raise InfeasibleError(
                    f"the constraints of {self.names[self.owner[j]]} are infeasible: "
                    f"{' contradicts '.join(map(self.row_name, ends))} "
                    f"({'; '.join(map(self.row_place, ends))}). They ask for at least "
                    f"{lower[j]:.6g} and at most {upper[j]:.6g}."
                )
            lower[j] = upper[j] = 0.0
        return Bounds(np.minimum(lower, upper), upper, rows, variables, slopes)

    @cached_property
    def definitions(self) -> Array:
        """Return the rows `partial sum - its variable = 0`.

        No other row that was added is an equality.
        """
        return np.flatnonzero(self.rows.is_equality & (self.rows.entry < 0))

    def _completed(self, x: Array) -> Array:
        """Return `x` with each partial sum at the value that it stands for."""
        forms = self.rows.forms.take(self.definitions)
        x = x.copy()
        for k in range(len(forms)):  # Each has only earlier variables, and its own comes last.
            terms = slice(forms.starts[k], forms.starts[k + 1])
            nodes = forms.nodes[terms]
            weights = forms.weights[terms]
            values = np.where(nodes > 0, x[self.graph.places[nodes]], 1.0)
            x[self.graph.places[nodes[-1]]] = weights[:-1] @ values[:-1]
        return x

    def has_zero_limit(self, row: Any) -> bool:
        """Return whether a row's limit is what rounding leaves of zero, as in 0.1 + 0.2 - 0.3."""
        limits = np.abs(self.rows.forms.constants)
        origin = self.rows.origin
        return bool(limits[row] <= _ROUNDING * limits[origin == origin[row]].max(initial=1.0))

    def row_name(self, row: Any) -> str:
        """Return the constraint that a row came from, or the variable or atom that implies it."""
        origin = self.origins[self.rows.origin[row]]
        if self.rows.entry[row] >= 0:
            return shown(origin)
        if origin.args:
            return f"the limits that come with {shown(origin)}"
        return f"the bounds of {shown(origin)}"

    def row_place(self, row: Any) -> str:
        """Return who wrote a row, and where."""
        origin = self.origins[self.rows.origin[row]]
        entry = self.rows.entry[row]
        if entry < 0:
            return " and ".join(self.names[i] for i in self.rows.binds[[row]].indices[:2])
        # Where many list one matrix constraint, an entry is best known by a player whom it binds.
        bound = [self.players[i] for i in np.sort(self.rows.binds[[row]].indices)]
        lists = ((p.name, list(map(id, p.constraints))) for p in (*bound, *self.players))
        name, listed = next(each for each in lists if id(origin) in each[1])
        shape = expression_of(origin).shape
        index = f", entry {index_text(entry, shape)}" if shape else ""
        return f"{name}, constraint {listed.index(id(origin))}{index}"
