"""The epigraph reduction: each nonsmooth term that a player moves becomes variables and rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr
from solvers.compiler.analysis.analysis import Analysis
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.graph import Builder
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.problem import Lift, Problem, ProblemRows
from solvers.compiler.ir.sizing import Sizing, extension_order
from solvers.compiler.ir.tape import Pass
from solvers.compiler.reductions.base import Extension
from solvers.written.expressions.wording import shown

_NONSMOOTH = (Op.LARGEST, Op.NORM)


class NotSmoothError(ValueError):
    """A nonsmooth term cannot be replaced by variables and smooth constraints."""


class Epigraphs(Extension):
    """A player's new variables follow its old ones. `sizing_of` sizes the old ones, if needed.

    A nonsmooth term that a player cannot move, or takes as given, leaves its gradient continuous,
    and stays.
    """

    def __init__(self, sizing_of: Callable[[Problem], Sizing]) -> None:
        self._sizing_of = sizing_of

    def extended(self, problem: Problem) -> Problem:
        if not np.isin(problem.graph.op, _NONSMOOTH).any():
            return problem
        written_sizing = self._sizing_of(problem)
        lifting = _EpigraphLifting(problem, written_sizing)
        lifted = lifting.result()
        added = lifting.added
        order = extension_order(problem.graph, lifted.graph)

        def point(x: Array) -> Array:
            now = problem.tape.at((problem.graph.expansion @ x)[problem.tape.input_nodes])
            return np.concatenate([x, *(each.value(now) for each in added)])[order]

        sizing = written_sizing.extended(
            problem.graph,
            lifted.graph,
            start=np.concatenate([each.start for each in added]),
            size=np.concatenate([each.size for each in added]),
        )
        lift = Lift(point, len(problem.rows.forms), lifting.has_cones, written_sizing, sizing)
        return replace(lifted, lift=lift)


class _NewVariables(NamedTuple):
    """Some new variables. `value` gives what they stand for, from a pass of the earlier tape."""

    start: Array
    size: Array
    value: Callable[[Pass], Array]


class _EpigraphLifting:
    """The work of `Epigraphs`. Its `nodes` are those of the problem's tape.

    Each function gets its own copy of the operations in the new graph, since a term is replaced
    only in the functions whose players move it.
    """

    def __init__(self, problem: Problem, sizing: Sizing) -> None:
        self.problem = problem
        self.analysis = Analysis(problem, problem.tape, problem.movers)
        self.tape = tape = problem.tape
        self.owner = self.analysis.nodes.mover.astype(int) - 1
        self.origin = problem.graph.origin[tape.source]
        self.is_lifted = np.isin(tape.op, _NONSMOOTH) & self.analysis.is_moved
        self.value, self.spread = self._measured(sizing)

        self.build = Builder(problem.graph)
        inner = tape.operations
        self.copy = tape.source.copy()
        self.copy[inner] = self.build.size + np.arange(len(tape.op) - inner.start)
        self.arguments = self._copied(tape.arguments)
        self.outputs = self._copied(tape.outputs)
        self.build.nodes(
            tape.op[inner],
            self.arguments,
            tape.arity[inner],
            tape.parameter[inner],
            origin=self.origin[inner],
        )
        self.rows: list[ProblemRows] = []
        self.added: list[_NewVariables] = []
        self.has_cones = False

    def _measured(self, sizing: Sizing) -> tuple[Array, Array]:
        """Return each lifted node's value at the start, and how far its arguments move there."""
        graph = self.problem.graph
        nodes = np.flatnonzero(self.is_lifted)
        sources = self.tape.source[nodes]
        value, spread = np.zeros((2, len(self.tape.op)))
        at_start = self.tape.at((graph.expansion @ sizing.start)[self.tape.input_nodes]).values
        value[nodes] = np.where(np.isfinite(at_start[nodes]), at_start[nodes], 0.0)
        _, of_arguments = sizing.spread(graph, graph.arguments_of(sources))
        np.maximum.at(spread, nodes.repeat(self.tape.arity[nodes]), of_arguments)
        return value, spread

    def _copied(self, matrix: Sparse) -> Forms:
        forms = Forms.from_matrix(matrix)
        return Forms(forms.starts, self.copy[forms.nodes], forms.weights)

    def result(self) -> Problem:
        """Return the problem with a smooth form in place of each lifted node."""
        self._require_convex()
        nodes, stand_ins = self._stand_ins()
        graph = self.build.graph()
        table = Forms.of(np.arange(len(graph))).replaced(self.copy[nodes], stand_ins)
        substitution = table.matrix(len(graph))

        is_lifted = np.zeros(len(graph), bool)
        is_lifted[self.copy[nodes]] = True

        def smooth(forms: Forms) -> Forms:
            if not forms.has(is_lifted).any():
                return forms.added(np.arange(len(forms)), len(forms))
            return Forms.from_matrix(as_csr(forms.matrix(len(graph)) @ substitution))

        problem = self.problem
        costs = self.outputs.take(np.arange(problem.n_players))
        curved = self.outputs.take(np.arange(problem.n_players, len(self.outputs)))
        written = problem.rows._replace(forms=problem.rows.forms.replaced(problem.curved, curved))
        rows = ProblemRows.stacked([written, *self.rows])
        return replace(
            problem,
            graph=graph.with_arguments(smooth(graph.arguments)),
            costs=smooth(costs),
            rows=rows._replace(forms=smooth(rows.forms)),
        )

    def _stand_ins(self) -> tuple[Array, Forms]:
        """Add the variables and rows. Return the lifted nodes, and the form that replaces each."""
        is_largest = self.is_lifted & (self.tape.op == Op.LARGEST)
        is_norm = self.is_lifted & (self.tape.op == Op.NORM)
        is_ball = self._radii() > 0
        maxima = np.flatnonzero(is_largest & (self.tape.parameter == 1))
        sums = np.flatnonzero(is_largest & (self.tape.parameter != 1))
        balls = np.flatnonzero(is_norm & is_ball)
        norms = np.flatnonzero(is_norm & ~is_ball)
        forms = [
            self._maxima(maxima),
            self._sums_of_largest(sums),
            self._balls(balls),
            self._norms(norms),
        ]
        return np.concatenate([maxima, sums, balls, norms]), Forms.stacked(forms)

    def _require_convex(self) -> None:
        problem = self.problem
        function = self.tape.function
        no_equalities = np.zeros(problem.n_players, bool)
        is_equality = np.append(no_equalities, problem.rows.is_equality[problem.curved])
        wrong = np.flatnonzero(self.is_lifted & (self.analysis.falls | is_equality[function]))
        if not wrong.size:
            return
        node = wrong[0]
        part = "cost" if function[node] < problem.n_players else "constraint"
        raise NotSmoothError(
            f"{problem.names[self.owner[node]]}: the {part} is not convex in its own "
            "variables, or cannot be shown to be, at the kink of "
            f"{shown(problem.origins[self.origin[node]])}"
        )

    def _arguments(self, nodes: Array) -> tuple[Forms, Array, Array]:
        """Return some nodes' arguments, and each one's node as a place in `nodes` and the tape."""
        node = self.tape.node_of_argument
        wanted = np.flatnonzero(np.isin(node, nodes))
        return self.arguments.take(wanted), nodes.searchsorted(node[wanted]), node[wanted]

    def _add_rows(self, forms: Forms, nodes: Array, is_own: bool = False) -> None:
        """Add rows that bind those whom the term's function binds, or only the term's owner."""
        if is_own:
            binds = self.problem.just(self.owner[nodes])
        else:
            binds = self.problem.movers[self.tape.function[nodes]]
        self.rows.append(ProblemRows.inequalities(forms, binds, self.origin[nodes]))

    def _variables(
        self, nodes: Array, start: Array, size: Array, value: Callable[[Pass], Array]
    ) -> Forms:
        self.added.append(_NewVariables(start, size, value))
        return self.build.variables(self.owner[nodes])

    def _maxima(self, nodes: Array) -> Forms:
        """Replace maxima by their epigraphs. max(a) is the least t >= a."""
        a, place, node = self._arguments(nodes)
        t = self._variables(nodes, self.value[nodes], self.spread[nodes], lambda p: p.values[nodes])
        self._add_rows(a - t.take(place), node)
        return t

    def _sums_of_largest(self, nodes: Array) -> Forms:
        """Replace sums of the largest entries by their epigraphs.

        The sum of the k largest is the least k t + sum(u), with u >= a - t and u >= 0.
        """
        a, place, node = self._arguments(nodes)
        wanted = np.isin(self.tape.node_of_argument, nodes)
        k = self.tape.parameter[nodes]
        entries = self.tape.arguments[wanted]

        def threshold(now: Pass) -> Array:
            counted = np.where(now.slopes[wanted] > 0, entries @ now.values, np.inf)
            return np.minimum.reduceat(counted, node.searchsorted(nodes))

        def excess(now: Pass) -> Array:
            return np.asarray(np.maximum(entries @ now.values - threshold(now)[place], 0.0))

        t = self._variables(nodes, self.value[nodes] / k, self.spread[nodes], threshold)
        u = self._variables(node, np.zeros(len(node)), self.spread[node], excess)
        self._add_rows(a - t.take(place) - u, node)
        self._add_rows(-u, node, is_own=True)
        return t.scaled(k) + u.added(place, len(nodes))

    def _radii(self) -> Array:
        """Return r for each node whose row says only that it is at most r, and else zero."""
        outputs = Forms.from_matrix(self.tape.outputs)
        radii = np.zeros(len(self.tape.op))
        terms = outputs.only(outputs.nodes > 0)
        is_alone = (terms.lengths == 1) & (np.arange(len(terms)) >= self.problem.n_players)
        at = terms.starts[:-1][is_alone]
        radii[terms.nodes[at]] = -outputs.constants[is_alone] / terms.weights[at]
        return radii

    def _balls(self, nodes: Array) -> Forms:
        """Replace the norms in limits by smooth functions.

        |a| <= r is (|a|^2 + r^2) / 2r <= r, which is smooth and has the same multiplier.
        """
        a, place, _ = self._arguments(nodes)
        r = self._radii()[nodes]
        squares = self.build.nodes(Op.POWER, a, parameter=2).added(place, len(nodes))
        return (squares + Forms.constant(r**2)).scaled(0.5 / r)

    def _norms(self, nodes: Array) -> Forms:
        """Replace the norms in costs by smooth functions.

        |a| is y'a, for the y in the unit ball that maximises it. That is smooth at a = 0 too.
        """
        build = self.build
        a, place, node = self._arguments(nodes)
        self.has_cones = bool((self.tape.function[nodes] >= self.problem.n_players).any())
        wanted = np.isin(self.tape.node_of_argument, nodes)
        outputs = self.tape.outputs
        y = self._variables(
            node, np.zeros(len(node)), np.ones(len(node)), lambda now: now.slopes[wanted]
        )
        squares = build.nodes(Op.POWER, y, parameter=2).added(place, len(nodes))
        self._add_rows(squares - Forms.constant(np.ones(len(nodes))), nodes, is_own=True)
        facts = self.analysis.arguments
        # Then y'a is convex wherever a is.
        signed = np.flatnonzero(((facts.low >= 0) & (facts.degree > 1))[wanted])
        self._add_rows(-y.take(signed), node[signed], is_own=True)
        # With the norm's own weight in the cost, the saddle between x and y is monotone.
        weight = sparse.csr_array(outputs[: self.problem.n_players]).sum(axis=0)[node]
        gain = build.products(y, build.nodes(Op.GIVEN, a)).scaled(np.where(weight > 0, weight, 1.0))
        self.outputs = self.outputs - gain.added(self.owner[node], len(self.outputs))
        return build.products(build.nodes(Op.GIVEN, y), a).added(place, len(nodes))
