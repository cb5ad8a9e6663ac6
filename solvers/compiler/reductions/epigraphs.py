"""The epigraph reduction: each nonsmooth term that a player moves becomes variables and rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr
from solvers.compiler.analysis.analysis import Analysis
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.graph import Builder
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.problem import Lift, Problem, Rows
from solvers.compiler.ir.tape import Pass
from solvers.compiler.reductions.sizing import Sizing, extension_order
from solvers.written.expressions.wording import shown

_NONSMOOTH = (Op.LARGEST, Op.NORM)


class NotSmoothError(ValueError):
    """A nonsmooth term cannot be replaced by variables and smooth constraints."""


def has_nonsmooth_terms(problem: Problem) -> bool:
    """Whether `with_epigraphs` may have work to do."""
    return bool(np.isin(problem.graph.op, _NONSMOOTH).any())


def with_epigraphs(problem: Problem, sizing: Sizing) -> tuple[Problem, Sizing]:
    """Rows keep their numbers, and a player's new variables follow its old ones.

    A nonsmooth term that a player cannot move, or takes as given, leaves its gradient continuous,
    and stays.
    """
    lifting = _Lifting(problem, sizing)
    lifted = lifting.result()
    start, size, values = zip(*lifting.added, strict=True)
    places = extension_order(problem.graph, lifted.graph)

    def point(x: Array, now: Pass) -> Array:
        return np.concatenate([x, *(value(now) for value in values)])[places]

    sizing = sizing.extended(problem.graph, lifted.graph, *map(np.concatenate, (start, size)))
    return replace(lifted, lift=Lift(point, lifting.balls, lifting.has_cones)), sizing


class _Lifting:
    """It works on each function's own copy of the nodes, since only that function is concerned."""

    def __init__(self, problem: Problem, sizing: Sizing) -> None:
        self.problem, self.build = problem, Builder(problem.graph)
        self.analysis = Analysis(problem, problem.tape, problem.movers)
        self.movers, self.curved = problem.movers, problem.curved
        tape = self.tape = self.analysis.tape
        self.origin, inner = problem.graph.origin[tape.source], slice(tape.inputs.stop, None)
        self.copy = tape.source.copy()
        self.copy[inner] = self.build.size + np.arange(len(tape.op) - tape.inputs.stop)
        self.arguments = self._copied(tape.arguments)
        facts = tape.op[inner], self.arguments, tape.arity[inner], tape.parameter[inner]
        self.build.nodes(*facts, origin=self.origin[inner])
        self.owner = self.analysis.nodes.mover.astype(int) - 1
        self.outputs = self._copied(tape.outputs)
        self.rows: list[Rows] = []
        # The start and size of the new variables, and what they stand for.
        self.added: list[tuple[Array, Array, Callable[[Pass], Array]]] = []
        self.value, self.spread = np.zeros((2, len(tape.op)))
        nonsmooth = np.flatnonzero(np.isin(tape.op, _NONSMOOTH) & self.analysis.is_moved)
        written = problem.graph.arguments_of(tape.source[nonsmooth])
        self.value[nonsmooth], _ = sizing.spread(problem.graph, Forms.of(tape.source[nonsmooth]))
        np.maximum.at(
            self.spread,
            nonsmooth.repeat(tape.arity[nonsmooth]),
            sizing.spread(problem.graph, written)[1],
        )

    def _copied(self, matrix: Sparse) -> Forms:
        forms = Forms.from_matrix(matrix)
        return Forms(forms.starts, self.copy[forms.nodes], forms.weights)

    def result(self) -> Problem:
        problem, op, N = self.problem, self.tape.op, self.problem.n_players
        is_lifted = np.isin(op, _NONSMOOTH) & self.analysis.is_moved
        self._require_convex(is_lifted)
        is_max, radius = self.tape.parameter == 1, self._radii()
        kinds = {
            self._maxima: (op == Op.LARGEST) & is_max,
            self._sums_of_largest: (op == Op.LARGEST) & ~is_max,
            self._balls: (op == Op.NORM) & (radius > 0),
            self._norms: (op == Op.NORM) & ~(radius > 0),
        }
        chosen = {lift: np.flatnonzero(is_lifted & is_kind) for lift, is_kind in kinds.items()}
        values = Forms.stacked([lift(nodes) for lift, nodes in chosen.items()])

        index = np.arange(len(problem.rows.forms))
        index[self.curved] = len(index) + N + np.arange(len(self.curved))
        written = Forms.stacked([problem.rows.forms, self.outputs]).take(index)
        rows = Rows.stacked([problem.rows._replace(forms=written), *self.rows])
        graph, size = self.build.graph(), self.build.size
        swap = np.arange(size)
        swap[self.copy[np.concatenate(list(chosen.values()))]] = size + np.arange(len(values))
        table = Forms.stacked([Forms.of(np.arange(size)), values]).take(swap).matrix(size)

        def swapped(forms: Forms) -> Forms:
            return Forms.from_matrix(as_csr(forms.matrix(size) @ table))

        return replace(
            problem,
            graph=graph.with_arguments(swapped(graph.arguments)),
            costs=swapped(self.outputs.take(np.arange(N))),
            rows=rows._replace(forms=swapped(rows.forms)),
        )

    def _require_convex(self, is_lifted: Array) -> None:
        problem, function = self.problem, self.tape.function
        is_equality = np.append([False] * problem.n_players, problem.rows.is_equality[self.curved])
        for node in np.flatnonzero(is_lifted & (self.analysis.falls | is_equality[function])):
            part = "cost" if function[node] < problem.n_players else "constraint"
            raise NotSmoothError(
                f"{problem.names[self.owner[node]]}: the {part} is not convex in its own "
                "variables, or cannot be shown to be, at the kink of "
                f"{shown(problem.origins[self.origin[node]])}"
            )

    def _arguments(self, nodes: Array) -> tuple[Forms, Array, Array]:
        """Those of some nodes; and each one's node, as a place in `nodes` and in the tape."""
        node = self.tape.node_of_argument
        wanted = np.flatnonzero(np.isin(node, nodes))
        return self.arguments.take(wanted), nodes.searchsorted(node[wanted]), node[wanted]

    def _add_rows(self, forms: Forms, nodes: Array, is_own: bool = False) -> None:
        """They bind those whom the term's function binds, or else only the term's owner."""
        binds = self.movers[self.tape.function[nodes]]
        binds = self.problem.just(self.owner[nodes]) if is_own else binds
        self.rows.append(Rows.inequalities(forms, binds, self.origin[nodes]))

    def _variables(
        self, nodes: Array, start: Array, size: Array, value: Callable[[Pass], Array]
    ) -> Forms:
        self.added.append((start, size, value))
        return self.build.variables(self.owner[nodes])

    def _maxima(self, nodes: Array) -> Forms:
        """max(a) is the least t >= a."""
        a, place, node = self._arguments(nodes)
        t = self._variables(nodes, self.value[nodes], self.spread[nodes], lambda p: p.values[nodes])
        self._add_rows(a - t.take(place), node)
        return t

    def _sums_of_largest(self, nodes: Array) -> Forms:
        """The sum of the k largest is the least k t + sum(u), with u >= a - t and u >= 0."""
        a, place, node = self._arguments(nodes)
        wanted, k = np.isin(self.tape.node_of_argument, nodes), self.tape.parameter[nodes]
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
        """For a node whose row says only that it is at most r, that r. Else zero."""
        outputs, radii = Forms.from_matrix(self.tape.outputs), np.zeros(len(self.tape.op))
        terms = outputs.only(outputs.nodes > 0)
        is_alone = (terms.lengths == 1) & (np.arange(len(terms)) >= self.problem.n_players)
        at = terms.starts[:-1][is_alone]
        radii[terms.nodes[at]] = -outputs.constants[is_alone] / terms.weights[at]
        return radii

    def _balls(self, nodes: Array) -> Forms:
        """|a| <= r is (|a|^2 + r^2) / 2r <= r, which is smooth and has the same multiplier."""
        (a, place, _), r = self._arguments(nodes), self._radii()[nodes]
        self.balls = self.curved[self.tape.function[nodes] - self.problem.n_players]
        squares = self.build.nodes(Op.POWER, a, parameter=2).added(place, len(nodes))
        return (squares + Forms.constant(r**2)).scaled(0.5 / r)

    def _norms(self, nodes: Array) -> Forms:
        """|a| is y'a, for the y in the unit ball that maximises it. That is smooth at a = 0 too."""
        build, (a, place, node) = self.build, self._arguments(nodes)
        self.has_cones = bool((self.tape.function[nodes] >= self.problem.n_players).any())
        wanted, outputs = np.isin(self.tape.node_of_argument, nodes), self.tape.outputs
        y = self._variables(node, 0.0 * node, np.ones(len(node)), lambda now: now.slopes[wanted])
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
