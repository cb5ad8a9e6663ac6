"""The conic reduction: each convex node becomes variables in cones of one player."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr
from solvers.compiler.analysis.analysis import Analysis
from solvers.compiler.ir.forms import Forms, substituted
from solvers.compiler.ir.graph import Builder
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.problem import Problem, ProblemRows
from solvers.compiler.ir.tape import Step
from solvers.compiler.ir.templates import COPY, ConicForm, form_of
from solvers.compiler.reductions.base import Extension
from solvers.compiler.reductions.cost_terms import NotConicError, SplitCosts, misplaced, split_costs
from solvers.conic.cones import Cone, Cones


@dataclass(frozen=True, eq=False, kw_only=True)
class ConicProblem(Problem):
    """A problem whose rows are all linear, and whose `cone_entries` must lie in the `cones`.

    Its `costs` are the smooth terms of the `split`. Beside them, the players pay its linear terms,
    and `linear @ (1, x) + curvature @ x**2 / 2` for the convex ones.

    `row_of_entry` is the row that each entry of a cone serves, or -1 for a cost. `cone_of_row` has
    the cone of each row that was written as a cone constraint.
    """

    split: SplitCosts
    linear: Forms
    curvature: Forms
    cones: Cones
    cone_entries: Forms
    row_of_entry: Array
    cone_of_row: dict[int, int]


class IntoCones(Extension):
    """Replaces each curved row, and each convex term of a cost, by its conic form."""

    def extended(self, problem: Problem) -> ConicProblem:
        split = split_costs(problem)
        return _ConicLifting(split).result()


class _ConicLifting:
    """The work of `IntoCones`, on a tape of the convex terms and then the curved rows.

    `_table` has the affine form that stands for each node of that tape.
    """

    def __init__(self, split: SplitCosts) -> None:
        self._split = split
        self._problem = problem = split.smooth
        rows = problem.rows.take(problem.curved)
        self._movers = sparse.vstack([split.payers, rows.binds], format="csr")
        self._analysis = Analysis(problem, Forms.stacked([split.terms, rows.forms]), self._movers)
        self._tape = tape = self._analysis.tape
        self._row_of_function = np.append(np.full(len(split.terms), -1), problem.curved)
        self._require_conic(np.append(np.zeros(len(split.terms), bool), rows.is_equality))

        self._build = Builder(problem.graph)
        self._owner = problem.graph.owner
        self._rows: list[ProblemRows] = []
        self._cones: list[Cone] = []
        self._cone_entries: list[Forms] = []
        self._row_of_entry = [np.zeros(0, int)]
        self._cone_of_row: dict[int, int] = {}

        # A square at the top of a cost needs no cone: its argument stands in the table.
        self._top = top = tape.outputs.indices[: len(split.terms)]
        is_square = (tape.op[top] == Op.POWER) & (tape.parameter[top] == 2)
        self._is_square = np.isin(np.arange(len(tape.op)), top[is_square])
        inputs = Forms.from_matrix(as_csr(problem.graph.expansion[tape.input_nodes]))
        inputs = replace(inputs, nodes=problem.graph.variables[inputs.nodes])
        self._table = Forms.stacked([Forms.constant(np.ones(1)), inputs])

    def _require_conic(self, is_equality: Array) -> None:
        function = self._tape.function
        in_equality = (self._tape.op > Op.SUM) & np.append(is_equality, False)[function]
        wrong = function[misplaced(self._analysis) | in_equality]
        if not wrong.size:
            return
        row = self._row_of_function[wrong[0]]
        raise NotConicError(
            f"{self._problem.row_place(row)}: {self._problem.row_name(row)} cannot be written with "
            "cones. It must follow CVXPY's rules, have no given part, and be linear in the "
            "variables of any player whom it does not bind."
        )

    def result(self) -> ConicProblem:
        """Lift every step of the tape, and return the problem that this leaves."""
        for step in self._tape.steps:
            self._table = Forms.stacked([self._table, self._lifted(step)])
        problem = self._problem
        graph = self._build.graph()
        outputs = substituted(Forms.from_matrix(self._tape.outputs), self._table)
        curved = outputs.take(np.flatnonzero(self._row_of_function >= 0))
        rows = problem.rows._replace(forms=problem.rows.forms.replaced(problem.curved, curved))
        linear, curvature = self._convex_terms()
        return ConicProblem(
            graph=graph,
            costs=problem.costs,
            rows=ProblemRows.stacked([rows, *self._rows]),
            players=problem.players,
            origins=problem.origins,
            domain_users=problem.domain_users,
            split=self._split,
            linear=linear,
            curvature=curvature,
            cones=Cones(self._cones),
            cone_entries=Forms.stacked(self._cone_entries),
            row_of_entry=np.concatenate(self._row_of_entry),
            cone_of_row=self._cone_of_row,
        )

    def _convex_terms(self) -> tuple[Forms, Forms]:
        """Return each term's linear part and curvature. A square is `weight * (a x + c)**2`."""
        paid = self._table.take(self._top)
        weight = self._split.terms.weights
        is_square = self._is_square[self._top]
        a = paid.without_constants
        c = paid.constants
        linear = a.scaled(np.where(is_square, 2 * c, 1.0) * weight)
        linear += Forms.constant(weight * np.where(is_square, c**2, c))
        return linear, replace(a, weights=a.weights**2).scaled(2 * weight * is_square)

    def _lifted(self, step: Step) -> Forms:
        """Return the form that stands for each node of a step. Like nodes are lifted together."""
        tape = self._tape
        nodes = np.arange(step.nodes.start, step.nodes.stop)
        arguments, holder = self._held_arguments(step)
        arity = tape.arity[nodes]
        firsts = np.cumsum(arity) - arity
        is_constant = self._analysis.nodes.degree[nodes] == 0  # by weights of zero
        keys = np.column_stack([tape.parameter[nodes], arity, self._is_square[nodes], is_constant])
        kinds, kind = np.unique(keys, axis=0, return_inverse=True)
        kind = kind.ravel()
        values = []
        for k in range(len(kinds)):
            members = np.flatnonzero(kind == k)
            own = arguments.take((firsts[members, None] + np.arange(arity[members[0]])).ravel())
            values.append(self._lifted_alike(nodes[members], own, holder))
        return Forms.stacked(values).take(kind.argsort(kind="stable").argsort())

    def _held_arguments(self, step: Step) -> tuple[Forms, Array]:
        """Return a step's arguments in the variables of each node's holder, and those holders.

        A node of one player's variables is that player's. Another is held by one who moves it, and
        who gets a copy of each argument with others' variables. A square takes a single variable.
        """
        arguments = substituted(Forms.from_matrix(step.matrix), self._table)
        node_of_argument = self._tape.node_of_argument[step.arguments]
        terms = arguments.without_constants
        node = node_of_argument[terms.form_of_term]
        owner = self._owner[terms.nodes]
        holder = np.zeros(len(self._tape.op), int)
        holder[node] = owner
        shared = node[owner != holder[node]]
        holder[shared] = self._analysis.nodes.mover[shared] - 1

        is_foreign = terms.totals(owner != holder[node]) > 0
        is_long = self._is_square[node_of_argument] & (terms.lengths > 1)
        copied = np.flatnonzero(is_foreign | is_long)
        copies = self._instances(COPY, arguments.take(copied), node_of_argument[copied], holder)
        return arguments.replaced(copied, copies), holder

    def _lifted_alike(self, nodes: Array, arguments: Forms, holder: Array) -> Forms:
        """Return what stands for some nodes that have one operation, parameter and arity."""
        tape = self._tape
        first = nodes[0]
        if self._is_square[first]:
            return arguments
        if self._analysis.nodes.degree[first] == 0:
            return Forms.constant(tape.at_zero().values[nodes])
        if tape.op[first] != Op.ATOM:
            form = form_of(
                int(tape.op[first]), float(tape.parameter[first]), int(tape.arity[first])
            )
            return self._instances(form, arguments, nodes, holder)
        template = tape.templates[int(tape.parameter[first])]
        if template.cone:
            rows = self._row_of_function[tape.function[nodes]].tolist()
            self._cone_of_row |= {row: len(self._cones) + k for k, row in enumerate(rows)}
        return self._instances(template.form, arguments, nodes, holder)

    def _instances(self, form: ConicForm, arguments: Forms, nodes: Array, holder: Array) -> Forms:
        """Add the variables, rows and cones of a form for each node, and return their values."""
        count = len(nodes)
        if not count:
            return arguments
        columns = self._columns(len(form.value), arguments, holder[nodes])

        def repeated(rows: Sparse) -> Forms:
            blocks = as_csr(sparse.kron(sparse.eye_array(count), rows))
            return substituted(Forms.from_matrix(blocks), columns)

        n_linear = form.rows.shape[0] - form.cones.size
        function = self._tape.function[nodes]
        if form is COPY:  # Its price passes the node's slope on to all who pay for the node.
            binds = self._movers[function]
        else:
            binds = self._problem.just(holder[nodes].repeat(n_linear))
        origin = self._problem.graph.origin[self._tape.source[nodes]].repeat(n_linear)
        rows = ProblemRows.inequalities(-repeated(form.rows[:n_linear]), binds, origin)
        is_equality = np.tile(np.arange(n_linear) < form.n_equalities, count)
        self._rows.append(rows._replace(is_equality=is_equality))
        self._cones += form.cones.cones * count
        self._cone_entries.append(repeated(form.rows[n_linear:]))
        self._row_of_entry.append(self._row_of_function[function].repeat(form.cones.size))
        return repeated(sparse.csr_array(form.value[None]))

    def _columns(self, width: int, arguments: Forms, holder: Array) -> Forms:
        """Return `(1, a, u)` for one node after another, with new variables `u` of its holder."""
        count = len(holder)
        arity = len(arguments) // count
        owner = holder.repeat(width - 1 - arity)
        self._owner = np.append(self._owner, owner)
        parts = Forms.constant(np.ones(count)), arguments, self._build.variables(owner)
        places = np.split(np.arange(count * width), [count, count * (1 + arity)])
        by_node = np.hstack([each.reshape(count, -1) for each in places])
        return Forms.stacked(parts).take(by_node.ravel())
