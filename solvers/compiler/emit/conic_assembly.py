"""From a `Problem` to a conic game: each convex node becomes variables in cones of one player."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr
from solvers.compiler.analysis.analysis import Analysis
from solvers.compiler.emit.assembly import with_bounds_multipliers
from solvers.compiler.emit.game import ModelGame
from solvers.compiler.emit.gradients import Gradients
from solvers.compiler.ir.forms import Forms, substituted
from solvers.compiler.ir.graph import Builder
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.problem import Problem, Rows
from solvers.compiler.ir.tape import Step, Tape
from solvers.compiler.ir.templates import COPY, ConicForm, form_of
from solvers.compiler.reductions.cost_terms import (
    NotConicError,
    misplaced,
    split_costs,
)
from solvers.conic.cones import Cone, Cones
from solvers.games.conic import ConicGame, Coupling
from solvers.games.constraints import ConeRows, Constraints


class ConicAssembly:
    """`problem` has only linear rows: first those of the model, and then those that were added.

    `row` says which of them each of the game's linear multipliers belongs to.
    """

    def __init__(self, written: Problem) -> None:
        self.split = split = split_costs(written)
        lifting = _Lifting(split.smooth, split.terms, split.payers)
        self.problem = problem = lifting.problem()
        self.paid, self._cone_of_row = lifting.paid, lifting.cone_of_row
        rows, bounds, graph = problem.rows, problem.bounds, problem.graph
        is_row = ~np.isin(np.arange(len(rows.forms)), bounds.rows)
        kinds = [np.flatnonzero(is_row & (rows.is_equality == on)) for on in (False, True)]
        self.row = np.concatenate(kinds)

        def over_x(forms: Forms) -> Sparse:
            return as_csr(forms.matrix(len(graph)) @ graph.expansion)

        parts = [
            (problem.coefficients[k], 0.0 - rows.forms.constants[k]) if k.size else (None, None)
            for k in kinds
        ]
        (A, b), (A_eq, b_eq) = parts
        constraints = Constraints.parse(len(problem.owner), A, b, A_eq, b_eq, *bounds[:2])
        entries = Forms.stacked(lifting.cone_entries)
        self._cones = Cones(lifting.cones)
        cones = ConeRows(-over_x(entries), entries.constants, self._cones)
        self._row_of_entry = np.concatenate([self.row, *lifting.cone_rows])
        charges = problem.charges(constraints.rows, self.row)
        constraints = replace(constraints, cones=cones, linear_charges=charges, names=self._name)

        linear = over_x(self.paid.linear).sum(axis=0)
        linear[graph.places[written.graph.variables]] += split.linear
        curvature = over_x(self.paid.curvature).sum(axis=0)
        self.game = ConicGame(
            np.bincount(problem.owner), constraints, curvature, linear, self._coupling()
        )

    def _coupling(self) -> Coupling | None:
        smooth = self.split.smooth
        if not len(smooth.costs.nodes) and not smooth.graph.totals.size:
            return None
        gradients, (lower, upper) = Gradients(smooth), smooth.bounds[:2]
        game = ModelGame(gradients, Constraints.parse(len(lower), lower=lower, upper=upper))
        is_read = np.isin(
            np.arange(len(lower)), np.append(gradients.own.indices, gradients.C.indices)
        )
        places = self.problem.graph.places[smooth.graph.variables]
        return Coupling(game, places, is_read, gradients.is_affine)

    def _name(self, multiplier: int) -> str:
        return self.problem.row_name(self.row[multiplier])

    def row_multipliers(self, x: Array, multipliers: Array) -> Array:
        """One for each of the problem's rows."""
        found = np.bincount(self.row, multipliers[: len(self.row)], len(self.problem.is_linear))
        found = found.astype(float)
        for row, number in self._cone_of_row.items():
            found[row] = self._cones.cones[number].direction @ self.cone_multipliers(
                row, multipliers
            )
        residual = self.game.dual_residual(self._tightened(x), multipliers)
        residual *= self.game.is_judged(self.game.layout)
        return with_bounds_multipliers(self.problem, found, residual)

    def _tightened(self, x: Array) -> Array:
        """With each variable `t >= h` that a rival reads set to `h`.

        Where the rival's weight on it is zero, `t` may be slack, and would misprice that bound.
        """
        smooth = self.split.smooth
        if not len(self.split.epigraphs):
            return x
        rows = smooth.rows.forms.take(self.split.epigraphs)
        t = rows.only(smooth.graph.owner[rows.nodes] >= 0)
        tape = Tape(smooth.graph, rows)
        nodes = smooth.graph.expansion @ x[self.problem.graph.places[smooth.graph.variables]]
        excess = tape.outputs @ tape.at(nodes[tape.source[tape.inputs]]).values
        tight = x.copy()
        tight[self.problem.graph.places[t.nodes]] -= np.nan_to_num(excess) / t.weights
        return tight

    def rows_of(self, multipliers: Array) -> Array:
        """The problem's rows that these belong to."""
        return np.asarray((rows := self._row_of_entry[multipliers])[rows >= 0])

    def cone_multipliers(self, row: int, multipliers: Array) -> Array:
        """Those of the cone that a row of a cone constraint stands for."""
        cones, number = self._cones, self._cone_of_row[row]
        return multipliers[len(self.row) + cones.starts[number] :][: cones.sizes[number]]


class Paid(NamedTuple):
    """The convex terms of the costs, each as `linear @ (1, x) + curvature @ x**2 / 2`."""

    linear: Forms
    curvature: Forms


class _Lifting:
    """Each function has its own copy of the nodes, and `table` has what stands for each."""

    def __init__(self, problem: Problem, terms: Forms, payers: Sparse) -> None:
        self._problem, self._build, graph = problem, Builder(problem.graph), problem.graph
        rows, self._n_terms = problem.rows.take(problem.curved), len(terms)
        self._movers = sparse.vstack([payers, rows.binds], format="csr")
        self._analysis = Analysis(problem, Forms.stacked([terms, rows.forms]), self._movers)
        tape = self._tape = self._analysis.tape
        self._require_conic(np.append(np.zeros(len(terms), bool), rows.is_equality))
        self._owner, self._rows = graph.owner, list[Rows]()
        self.cones: list[Cone] = []
        self.cone_entries: list[Forms] = []
        self.cone_rows: list[Array] = []  # for each entry, the row that it serves; or -1, in a cost
        self.cone_of_row: dict[int, int] = {}

        # A square at the top of a cost needs no cone: its argument stands in the table.
        top = tape.outputs.indices[: len(terms)]
        is_square = (tape.op[top] == Op.POWER) & (tape.parameter[top] == 2)
        self._is_square = np.isin(np.arange(len(tape.op)), top[is_square])
        leaves = Forms.from_matrix(as_csr(graph.expansion[tape.source[tape.inputs]]))
        leaves = replace(leaves, nodes=graph.variables[leaves.nodes])
        self._table = Forms.stacked([Forms.constant(np.ones(1)), leaves])
        for step in tape.steps:
            self._table = Forms.stacked([self._table, self._lifted(step)])

        paid, weight = self._table.take(top), terms.weights
        base, constant = paid.only(paid.nodes > 0), paid.constants
        linear = base.scaled(np.where(is_square, 2 * constant, 1.0) * weight)
        linear += Forms.constant(weight * np.where(is_square, constant**2, constant))
        self.paid = Paid(
            linear, replace(base, weights=base.weights**2).scaled(2 * weight * is_square)
        )

    def _require_conic(self, is_equality: Array) -> None:
        problem, function = self._problem, self._tape.function
        in_equality = (self._tape.op > Op.SUM) & np.append(is_equality, False)[function]
        is_wrong = misplaced(self._analysis) | in_equality
        for row in problem.curved[function[is_wrong] - self._n_terms]:
            raise NotConicError(
                f"{problem.row_place(row)}: {problem.row_name(row)} cannot be written with cones. "
                "It must follow CVXPY's rules, have no given part, and be linear in the variables "
                "of any player whom it does not bind."
            )

    def problem(self) -> Problem:
        problem, outputs = self._problem, Forms.from_matrix(self._tape.outputs)
        index = np.arange(len(problem.rows.forms))
        index[problem.curved] = len(index) + self._n_terms + np.arange(len(problem.curved))
        forms = Forms.stacked([problem.rows.forms, substituted(outputs, self._table)]).take(index)
        rows = Rows.stacked([problem.rows._replace(forms=forms), *self._rows])
        return replace(problem, graph=self._build.graph(), rows=rows)

    def _lifted(self, step: Step) -> Forms:
        tape, nodes = self._tape, np.arange(step.nodes.start, step.nodes.stop)
        arguments = substituted(Forms.from_matrix(step.matrix), self._table)
        arity = tape.arity[nodes]
        of_argument, firsts = tape.node_of_argument[step.arguments], np.cumsum(arity) - arity
        terms = arguments.only(arguments.nodes > 0)
        # A node of one player's variables is that player's. Another is held by one who moves it.
        holder, owners = np.zeros(len(tape.op), int), self._owner[terms.nodes]
        node = of_argument[terms.form_of_term]
        holder[node] = owners
        shared = node[owners != holder[node]]
        holder[shared] = self._analysis.nodes.mover[shared] - 1
        is_foreign = terms.totals(owners != holder[node]) > 0
        is_long = self._is_square[of_argument] & (terms.lengths > 1)
        copied = np.flatnonzero(is_foreign | is_long)
        copies = self._instances(COPY, arguments.take(copied), of_argument[copied], holder)
        index = np.arange(len(arguments))
        index[copied] = len(arguments) + np.arange(len(copied))
        arguments = Forms.stacked([arguments, copies]).take(index)

        is_constant = self._analysis.nodes.degree[nodes] == 0  # by weights of zero
        keys = np.column_stack([tape.parameter[nodes], arity, self._is_square[nodes], is_constant])
        kinds, kind = np.unique(keys, axis=0, return_inverse=True)
        values = []
        for k, (parameter, count, is_square, has_no_variable) in enumerate(kinds):
            members = np.flatnonzero(kind.ravel() == k)
            own = arguments.take((firsts[members, None] + np.arange(int(count))).ravel())
            if is_square:
                values.append(own)
                continue
            if has_no_variable:
                values.append(
                    Forms.constant(tape.at(np.zeros(tape.inputs.stop - 1)).values[nodes[members]])
                )
                continue
            if step.op != Op.ATOM:
                form = form_of(int(step.op), float(parameter), int(count))
            else:
                form = (template := tape.templates[int(parameter)]).form
                if template.cone:
                    rows = self._problem.curved[tape.function[nodes[members]] - self._n_terms]
                    self.cone_of_row |= {
                        row: len(self.cones) + j for j, row in enumerate(rows.tolist())
                    }
            values.append(self._instances(form, own, nodes[members], holder))
        return Forms.stacked(values).take(kind.ravel().argsort(kind="stable").argsort())

    def _instances(self, form: ConicForm, arguments: Forms, nodes: Array, holder: Array) -> Forms:
        """Adds the variables and rows of a form for each node, and gives their values."""
        if not (count := len(nodes)):
            return arguments
        arity, width = len(arguments) // count, len(form.value)
        owner = holder[nodes].repeat(width - 1 - arity)
        new, self._owner = self._build.variables(owner), np.append(self._owner, owner)
        parts = Forms.constant(np.ones(count)), arguments, new
        places = np.split(np.arange(count * width), [count, count * (1 + arity)])
        columns = Forms.stacked(parts).take(
            np.hstack([each.reshape(count, -1) for each in places]).ravel()
        )

        def repeated(rows: Sparse) -> Forms:
            return substituted(
                Forms.from_matrix(as_csr(sparse.kron(sparse.eye_array(count), rows))), columns
            )

        n_linear = form.rows.shape[0] - form.cones.size
        origin = self._problem.graph.origin[self._tape.source[nodes]]
        rows = Rows.inequalities(
            -repeated(form.rows[:n_linear]),
            self._problem.just(holder[nodes].repeat(n_linear)),
            origin.repeat(n_linear),
        )
        if form is COPY:  # Its price passes the node's slope on to all who pay for the node.
            rows = rows._replace(binds=self._movers[self._tape.function[nodes]])
        self._rows.append(
            rows._replace(is_equality=np.tile(np.arange(n_linear) < form.n_equalities, count))
        )
        self.cones += form.cones.cones * count
        self.cone_entries.append(repeated(form.rows[n_linear:]))
        row = np.append(np.full(self._n_terms, -1), self._problem.curved)[
            self._tape.function[nodes]
        ]
        self.cone_rows.append(row.repeat(form.cones.size))
        return repeated(sparse.csr_array(form.value[None]))
