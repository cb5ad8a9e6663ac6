"""Some functions of a graph, laid out to be evaluated and differentiated all at once."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr, ranges, with_entries
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.graph import Graph
from solvers.compiler.ir.operations import Op, evaluated
from solvers.kept import kept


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


class _FunctionNodes(NamedTuple):
    """The pairs of a function and a node that it uses, sorted by `keys`.

    A key is `function * len(graph) + node`. Pairs with one `stage` are evaluated together, in
    rising order of that. Inputs have the stage 0. `depth` is the length of the longest path.
    """

    keys: Array
    stage: Array
    depth: int

    @classmethod
    def of(cls, graph: Graph, functions: Forms) -> _FunctionNodes:
        """Find the pairs. A node that is reached by several paths is staged by the longest."""
        deepest_first = [each.tocoo() for each in graph.depths(functions)][::-1]
        keys = [each.row.astype(int) * len(graph) + each.col for each in deepest_first]
        levels = 1 + np.arange(len(keys)).repeat(list(map(len, keys)))
        distinct, first = np.unique(np.concatenate(keys), return_index=True)
        op = graph.op[distinct % len(graph)]
        stage = np.where(op > Op.SUM, levels[first] * len(Op) + op, 0)
        return cls(distinct, stage, len(keys))


class _TapeLayout(NamedTuple):
    """What of a `Tape` no weight changes. `stage` is each node's but the constant's.

    The last two have the tape's node for each term of the arguments, and of the outputs.
    """

    function: Array
    source: Array
    stage: Array
    depth: int
    in_arguments: Array
    in_outputs: Array

    @classmethod
    def of(cls, graph: Graph, functions: Forms) -> _TapeLayout:
        copies = _FunctionNodes.of(graph, functions)
        order = copies.stage.argsort(kind="stable")
        function, source = np.divmod(copies.keys[order], len(graph))
        node_of_key = np.zeros(len(order) + 1, int)
        node_of_key[order] = np.arange(1, len(order) + 1)

        def nodes_of(forms: Forms, function_of_form: Array) -> Array:
            keys = function_of_form.repeat(forms.lengths) * len(graph) + forms.nodes
            return np.where(forms.nodes > 0, node_of_key[copies.keys.searchsorted(keys)], 0)

        inner = slice(np.count_nonzero(copies.stage == 0), None)
        arguments = graph.arguments_of(source[inner])
        return cls(
            function=np.append(0, function),
            source=np.append(0, source),
            stage=copies.stage[order],
            depth=copies.depth,
            in_arguments=nodes_of(arguments, function[inner].repeat(graph.arity[source[inner]])),
            in_outputs=nodes_of(functions, np.arange(len(functions))),
        )


class Tape:
    """Some functions of a graph, each with its own copy of every node that it uses.

    The tape's nodes are the constant 1, then the `inputs`, and then the operations in the order of
    the `steps`. An input is a variable or a sum. `function` (nodes,) and `source` (nodes,) say
    whose copy a node is, and of which node of the graph. `arguments` (arguments, nodes) gives the
    operations' arguments from the nodes' values, and `outputs` (functions, nodes) the functions.

    "Own" derivatives are those that a player allows for: they do not pass through `given`.
    """

    def __init__(self, graph: Graph, functions: Forms) -> None:

        def key() -> list[Array]:
            arguments = graph.arguments
            of_graph = graph.op, graph.arity, arguments.starts, arguments.nodes
            return [*of_graph, functions.starts, functions.nodes]

        layout = kept("tape", key, lambda: _TapeLayout.of(graph, functions))
        self.function = layout.function
        self.source = layout.source
        self.inputs = slice(1, 1 + np.count_nonzero(layout.stage == 0))
        self.depth = layout.depth
        self.templates = graph.templates
        self.op = graph.op[self.source]
        self.parameter = graph.parameter[self.source]
        self.arity = np.where(self.op > Op.SUM, graph.arity[self.source], 0)
        self.node_of_argument = np.arange(len(self.op)).repeat(self.arity)

        def on_tape(forms: Forms, nodes: Array) -> Sparse:
            return as_csr(replace(forms, nodes=nodes).matrix(len(self.op)))

        written = graph.arguments_of(self.source[self.operations])
        self.arguments = on_tape(written, layout.in_arguments)
        self.outputs = on_tape(functions, layout.in_outputs)
        self.steps = self._steps(layout.stage)

    def _steps(self, stage: Array) -> list[Step]:
        """Cut the operations where the stage changes. `stage` leaves out the constant."""
        firsts = np.flatnonzero(np.diff(stage, prepend=0)) + 1
        first_argument = np.append(0, np.cumsum(self.arity))
        steps = []
        for first, end in pairwise([*firsts.tolist(), len(self.op)]):
            places = slice(first_argument[first], first_argument[end])
            steps.append(Step(self.op[first], slice(first, end), places, self.arguments[places]))
        return steps

    @property
    def input_nodes(self) -> Array:
        """Return the graph's node for each input."""
        return np.asarray(self.source[self.inputs])

    @property
    def operations(self) -> slice:
        """Return the tape's nodes that are neither the constant nor an input."""
        return slice(self.inputs.stop, None)

    def at(self, inputs: Array, given: Pass | None = None) -> Pass:
        """Make the forward pass. What is taken as given keeps its value in `given`, if any."""
        values = np.ones(len(self.op))
        values[self.inputs] = inputs
        slopes, curvatures = np.empty((2, self.arguments.shape[0]))
        with np.errstate(all="ignore"):
            for op, nodes, places, matrix in self.steps:
                rule = self._atoms if op == Op.ATOM else evaluated
                found = rule(op, matrix @ values, self.parameter[nodes], self.arity[nodes])
                values[nodes], slopes[places], curvatures[places] = found
                if given and op == Op.GIVEN:
                    values[nodes] = given.values[nodes]
        return Pass(values, slopes, curvatures)

    def at_zero(self) -> Pass:
        """Make the forward pass with every variable at zero."""
        return self.at(np.zeros(len(self.input_nodes)))

    def _atoms(self, _: int, a: Array, numbers: Array, arity: Array) -> tuple[Array, ...]:
        """Evaluate whole atoms. They get no derivatives, since no player's gradient passes one."""
        values = np.empty(len(numbers))
        firsts = np.cumsum(arity) - arity
        for number in np.unique(numbers):
            nodes = np.flatnonzero(numbers == number)
            table = a[firsts[nodes, None] + np.arange(arity[nodes[0]])]
            values[nodes] = self.templates[int(number)].values(table)
        return values, np.zeros(len(a)), np.zeros(len(a))

    def adjoints(self, now: Pass) -> Array:
        """Return each function's own slope in each of its nodes, as (nodes,), by a reverse pass."""
        adjoints = self._first_adjoints.copy()
        with np.errstate(all="ignore"):
            for places, transposed in self._backwards:
                terms = adjoints[self.node_of_argument[places]] * now.slopes[places]
                adjoints += transposed @ terms
        return np.asarray(adjoints)

    def jacobian(self, now: Pass, own: bool = False) -> Sparse:
        """Return the slopes (nodes, inputs), or only the `own` ones, by the chain rule."""
        slopes = np.where(self._is_passed, now.slopes, 0.0) if own else now.slopes
        chain = with_entries(self._to_nodes, slopes) @ self.arguments
        found = self._of_inputs
        for _ in range(self.depth - 1):
            found = self._of_inputs + chain @ found
        return found

    def hessian(self, now: Pass, own: bool = False, unsigned: bool = False) -> Sparse:
        """Return the slope of each own derivative (a row) in each input (a column).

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
        """Return the matrix (nodes, arguments) that adds up each node's arguments."""
        count = len(self.node_of_argument)
        parts = np.ones(count), np.arange(count), np.append(0, np.cumsum(self.arity))
        return sparse.csr_array(parts, (len(self.op), count))

    @cached_property
    def _of_inputs(self) -> Sparse:
        """Return the slopes (nodes, inputs) of the inputs themselves."""
        return sparse.eye_array(len(self.op), self.inputs.stop - 1, k=-1, format="csr")

    @cached_property
    def _curved_arguments(self) -> tuple[Array, Array]:
        """Return the arguments with a second derivative, and the argument that it
        pairs each with.
        """
        is_used = np.zeros(len(self.op), bool)
        is_used[self.outputs.indices] = True
        for places, transposed in self._backwards:
            is_used |= abs(transposed) @ is_used[self.node_of_argument[places]] > 0
        node = self.node_of_argument
        rows = np.flatnonzero(is_used[node] & (self.op[node] != Op.GIVEN))
        is_first = np.append(True, node[1:] != node[:-1])[rows]
        other_factor = np.where(is_first, rows + 1, rows - 1)
        return rows, np.where(self.op[node[rows]] == Op.PRODUCT, other_factor, rows)


def own_slopes(graph: Graph, tape: Tape, movers: Sparse) -> Sparse:
    """Return the slopes (inputs, n) of a tape's inputs in the variables that move them.

    `movers` (functions, players) says whose variables count for each function.
    """

    def key() -> list[Array]:
        return [tape.source, tape.function, movers.indptr, movers.indices, *graph.structure]

    return kept("own slopes", key, lambda: _own_slopes(graph, tape, movers))


def _own_slopes(graph: Graph, tape: Tape, movers: Sparse) -> Sparse:
    source = tape.input_nodes
    function = tape.function[tape.inputs]
    moving = Forms.from_matrix(movers)
    owner = graph.owner[graph.variables]
    n_players = owner[-1] + 1

    # Pairs of an input and a player: a variable with its owner, and a sum with each mover.
    plain = np.flatnonzero(graph.op[source] == Op.VARIABLE)
    allowed = moving.form_of_term * n_players + moving.nodes
    plain = plain[np.isin(function[plain] * n_players + graph.owner[source[plain]], allowed)]
    sums = np.flatnonzero(graph.op[source] == Op.SUM)
    of_sums = moving.take(function[sums])
    inputs = np.append(plain, sums.repeat(of_sums.lengths))
    players = np.append(graph.owner[source[plain]], of_sums.nodes)

    # A sum is as long as there are players, so only each mover's part is looked up.
    table = graph.expansion
    node_of_entry = np.arange(table.shape[0]).repeat(np.diff(table.indptr))
    keys = node_of_entry * n_players + owner[table.indices]
    wanted = source[inputs] * n_players + players
    first = keys.searchsorted(wanted)
    counts = keys.searchsorted(wanted + 1) - first
    terms = ranges(first, counts)
    places = inputs.repeat(counts), table.indices[terms]
    return sparse.csr_array((table.data[terms], places), (len(source), table.shape[1]))
