"""Some functions of a graph, laid out to be evaluated and differentiated all at once."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr, ranges, with_entries
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.graph import Graph
from solvers.compiler.ir.operations import Op, evaluated


class Step(NamedTuple):
    """Nodes of one operation that use only earlier steps, with their arguments' places."""

    op: int
    nodes: slice
    arguments: slice
    matrix: Sparse


class Pass(NamedTuple):
    """At one point: each node's value, and each argument's slope and second derivative."""

    values: Array
    slopes: Array
    curvatures: Array


class Tape:
    """Each function has its own copy of every node that it uses: the constant, inputs, the rest.

    An input is a variable or a sum. `function` and `source` say whose copy a node is, and of what.
    "Own" derivatives are those that a player allows for: they do not pass through `given`.
    """

    def __init__(self, graph: Graph, functions: Forms) -> None:
        size, found = len(graph), [each.tocoo() for each in graph.depths(functions)][::-1]
        keys = np.concatenate([each.row.astype(int) * size + each.col for each in found])
        keys, first = np.unique(keys, return_index=True)  # where each lies deepest
        level = np.arange(len(found)).repeat([each.nnz for each in found])[first] + 1
        op = graph.op[keys % size]
        kind = np.where(op > Op.SUM, level * len(Op) + op, 0)
        order = kind.argsort(kind="stable")
        place = np.append(order.argsort() + 1, 0)

        def copied(forms: Forms, function: Array) -> Sparse:
            wanted = function[forms.form_of_term] * size + forms.nodes
            nodes = np.where(forms.nodes > 0, place[keys.searchsorted(wanted)], 0)
            return as_csr(Forms(forms.starts, nodes, forms.weights).matrix(len(keys) + 1))

        self.function, self.source = (np.append(0, part) for part in np.divmod(keys[order], size))
        self.templates = graph.templates
        self.op, self.parameter = graph.op[self.source], graph.parameter[self.source]
        self.arity = np.where(self.op > Op.SUM, graph.arity[self.source], 0)
        self.inputs, self.depth = slice(1, 1 + np.count_nonzero(kind == 0)), len(found)
        self.node_of_argument = np.arange(len(self.op)).repeat(self.arity)
        written = graph.arguments_of(self.source[self.inputs.stop :])
        self.arguments = copied(written, self.function[self.node_of_argument])
        self.outputs = copied(functions, np.arange(len(functions)))
        ends = [*(np.flatnonzero(np.diff(kind[order], prepend=0)) + 1).tolist(), len(self.op)]
        firsts = np.append(0, np.cumsum(self.arity))
        self.steps = [
            Step(self.op[a], slice(a, b), at := slice(firsts[a], firsts[b]), self.arguments[at])
            for a, b in pairwise(ends)
        ]

    def at(self, inputs: Array, given: Pass | None = None) -> Pass:
        """The forward pass. What is taken as given keeps its value in `given`, if there is one."""
        values, (slopes, curvatures) = np.ones(len(self.op)), np.empty((2, self.arguments.shape[0]))
        values[self.inputs] = inputs
        with np.errstate(all="ignore"):
            for op, nodes, places, matrix in self.steps:
                rule = self._atoms if op == Op.ATOM else evaluated
                found = rule(op, matrix @ values, self.parameter[nodes], self.arity[nodes])
                values[nodes], slopes[places], curvatures[places] = found
                if given and op == Op.GIVEN:
                    values[nodes] = given.values[nodes]
        return Pass(values, slopes, curvatures)

    def _atoms(self, _: int, a: Array, numbers: Array, arity: Array) -> tuple[Array, ...]:
        """Like nonsmooth terms they get no derivatives, since no player's gradient passes one."""
        values, firsts = np.empty(len(numbers)), np.cumsum(arity) - arity
        for number in np.unique(numbers):
            nodes = np.flatnonzero(numbers == number)
            table = a[firsts[nodes, None] + np.arange(arity[nodes[0]])]
            values[nodes] = self.templates[int(number)].values(table)
        return values, np.zeros(len(a)), np.zeros(len(a))

    def adjoints(self, now: Pass) -> Array:
        """The own slope of each function in each of its nodes."""
        adjoints = self._first_adjoints.copy()
        with np.errstate(all="ignore"):
            for places, transposed in self._backwards:
                terms = adjoints[self.node_of_argument[places]] * now.slopes[places]
                adjoints += transposed @ terms
        return np.asarray(adjoints)

    def jacobian(self, now: Pass, own: bool = False) -> Sparse:
        """The slope of each node in each input."""
        slopes = np.where(self._is_passed, now.slopes, 0.0) if own else now.slopes
        chain = with_entries(self._to_nodes, slopes) @ self.arguments
        found = self._of_inputs
        for _ in range(self.depth - 1):
            found = self._of_inputs + chain @ found
        return found

    def hessian(self, now: Pass, own: bool = False, unsigned: bool = False) -> Sparse:
        """The slope of each own derivative (a row) in each input (a column).

        With `unsigned`, the curvatures of the operations add up and cannot cancel.
        """
        rows, partners = self._curved_arguments
        with np.errstate(all="ignore"):
            curvatures = self.adjoints(now)[self.node_of_argument[rows]] * now.curvatures[rows]
        curvatures = np.abs(curvatures) if unsigned else curvatures
        left = self.jacobian(now, own=True)
        right = left if own or self._is_passed.all() else self.jacobian(now)
        scaled = sparse.csr_array((curvatures, (rows, partners)), (len(now.curvatures),) * 2)
        of_left = self.arguments @ left
        of_right = of_left if right is left else self.arguments @ right
        return of_left.T.tocsr() @ (scaled @ of_right)

    @cached_property
    def _first_adjoints(self) -> Array:
        return np.asarray(self.outputs.sum(axis=0))

    @cached_property
    def _backwards(self) -> list[tuple[slice, Sparse]]:
        return [(s.arguments, s.matrix.T) for s in self.steps[::-1] if s.op != Op.GIVEN]

    @cached_property
    def _is_passed(self) -> Array:
        return np.asarray(self.op[self.node_of_argument] != Op.GIVEN)

    @cached_property
    def _to_nodes(self) -> Sparse:
        """The matrix (nodes, arguments) that adds up each node's arguments."""
        count = len(self.node_of_argument)
        parts = np.ones(count), np.arange(count), np.append(0, np.cumsum(self.arity))
        return sparse.csr_array(parts, (len(self.op), count))

    @cached_property
    def _of_inputs(self) -> Sparse:
        """The slopes (nodes, inputs) of the inputs themselves."""
        return sparse.eye_array(len(self.op), self.inputs.stop - 1, k=-1, format="csr")

    @cached_property
    def _curved_arguments(self) -> tuple[Array, Array]:
        """The arguments with a second derivative, and the argument that it pairs each with."""
        is_used = np.zeros(len(self.op), bool)
        is_used[self.outputs.indices] = True
        for places, transposed in self._backwards:
            is_used |= abs(transposed) @ is_used[self.node_of_argument[places]] > 0
        node = self.node_of_argument
        rows = np.flatnonzero(is_used[node] & (self.op[node] != Op.GIVEN))
        is_first = np.append(True, node[1:] != node[:-1])[rows]
        return rows, rows + (self.op[node[rows]] == Op.PRODUCT) * np.where(is_first, 1, -1)


def own_slopes(graph: Graph, tape: Tape, movers: Sparse) -> Sparse:
    """The slope of each input in those entries of `x` that its function's `movers` own."""
    source, function = tape.source[tape.inputs], tape.function[tape.inputs]
    movers, table = Forms.from_matrix(movers), graph.expansion
    n, owner = table.shape[1], graph.owner[graph.variables]
    N, sums = owner[-1] + 1, np.flatnonzero(graph.op[source] == Op.SUM)
    allowed = movers.form_of_term * N + movers.nodes
    plain = np.flatnonzero(graph.op[source] == Op.VARIABLE)
    plain = plain[np.isin(function[plain] * N + graph.owner[source[plain]], allowed)]
    of_sums = movers.take(function[sums])
    inputs = np.append(plain, sums.repeat(of_sums.lengths))
    players = np.append(graph.owner[source[plain]], of_sums.nodes)
    # A sum is as long as there are players, so only each mover's part is looked up.
    keys = np.arange(table.shape[0]).repeat(np.diff(table.indptr)) * N + owner[table.indices]
    first, last = (keys.searchsorted(source[inputs] * N + players + k) for k in (0, 1))
    terms = ranges(first, last - first)
    places = inputs.repeat(last - first), table.indices[terms]
    return sparse.csr_array((table.data[terms], places), (len(source), n))
