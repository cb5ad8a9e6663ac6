"""Who can move each node of some functions, and its degree. Neither depends on any range."""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array, Sparse
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.problem import Problem
from solvers.compiler.ir.tape import Step, Tape, own_slopes
from solvers.kept import kept


class Dependence:
    """How the nodes of some functions depend on the variables of each function's `movers`.

    `mover` (nodes,) is a player who can move a node, counted from 1; or 0. `degree` (nodes,) is
    the node's as a polynomial in all variables. The same are kept for the operations' arguments.
    """

    def __init__(self, problem: Problem, functions: Forms | Tape, movers: Sparse) -> None:
        graph = problem.graph
        self.tape = tape = functions if isinstance(functions, Tape) else Tape(graph, functions)
        self.own = own_slopes(graph, tape, movers)
        self._players = problem.owner + 1.0

        def key() -> list[Array]:
            of_tape = tape.source, tape.function, tape.parameter
            return [*of_tape, movers.indptr, movers.indices, *graph.structure]

        found = kept("dependence", key, self._followed)
        self.mover, self.degree, self.argument_mover, self.argument_degree = found

    def _followed(self) -> tuple[Array, Array, Array, Array]:
        tape = self.tape
        self.mover, self.degree = np.zeros((2, len(tape.op)))
        self.argument_mover, self.argument_degree = np.zeros((2, tape.arguments.shape[0]))
        self.mover[tape.inputs] = _peak(self.own, self._players)
        self.degree[tape.inputs] = 1
        for step in tape.steps:
            self._follow(step)
        return self.mover, self.degree, self.argument_mover, self.argument_degree

    def written(self, matrix: Sparse) -> Forms:
        """Turn the rows of a matrix over the tape's nodes into forms in the graph's."""
        forms = Forms.from_matrix(matrix)
        return Forms(forms.starts, self.tape.source[forms.nodes], forms.weights)

    def mover_and_degree(self, matrix: Sparse) -> tuple[Array, Array]:
        """Return a mover and the degree of each row of a matrix (forms, nodes)."""
        inner = _peak(matrix, np.where(self.tape.op > Op.SUM, self.mover, 0))
        # In `total - mine`, a player's own effects cancel.
        direct = _peak(matrix[:, self.tape.inputs] @ self.own, self._players)
        return np.maximum(inner, direct), _peak(matrix, self.degree)

    def _follow(self, step: Step) -> None:
        mover, degree = self.mover_and_degree(step.matrix)
        self.argument_mover[step.arguments] = mover
        self.argument_degree[step.arguments] = degree
        arity = self.tape.arity[step.nodes]
        firsts = np.cumsum(arity) - arity
        if step.op != Op.GIVEN:
            self.mover[step.nodes] = np.maximum.reduceat(mover, firsts)
        total = np.add.reduceat(degree, firsts)
        if step.op not in (Op.GIVEN, Op.PRODUCT):
            is_square = (step.op == Op.POWER) & (self.tape.parameter[step.nodes] == 2)
            total = np.where(is_square | (total == 0), 2 * total, np.inf)
        self.degree[step.nodes] = total


def _peak(matrix: Sparse, values: Array) -> Array:
    """Return the largest of these values, none negative, over each row's entries."""
    return Forms.from_matrix(matrix).largest(values)
