"""What the rules of composition prove about each node, with the other players held still.

These are the rules of disciplined convex programming, entry by entry, with ranges from the bounds.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.arrays import Array, Sparse, with_entries
from solvers.compiler.analysis.dependence import Dependence
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.operations import UNARY, Op, evaluated, needs_no_negatives
from solvers.compiler.ir.problem import Problem
from solvers.compiler.ir.tape import Step, Tape
from solvers.compiler.ir.templates import Template

# Between two of these, each unary operation and both its derivatives keep their signs.
_LANDMARKS = np.array([-np.inf, -1, -5e-324, 0, 5e-324, np.exp(-1), 1, np.inf])[:, None]


class NodeFacts(NamedTuple):
    """What is proved of some nodes or forms, with one entry each.

    Each lies between `low` and `high`. `mover` is a player who can move it, counted from 1; or 0.
    `degree` is that of a polynomial in all variables. The curvature is in the movers' variables.
    """

    low: Array
    high: Array
    mover: Array
    degree: Array
    is_convex: Array
    is_concave: Array

    def put(self, places: slice, facts: NodeFacts) -> None:
        """Overwrite the entries at these places."""
        for column, part in zip(self, facts, strict=True):
            column[places] = part


class Analysis(Dependence):
    """The ranges, curvatures and directions in functions that the players `movers` can each move.

    `nodes` and `arguments` have the facts of the tape's. `rises` (nodes,) and `falls` (nodes,) say
    whether a function may do so as a node grows; neither holds for a node that is only taken as
    given. Without `knows_sign_of_abs`, the range of `max(a, -a)` is that of unrelated arguments.
    """

    def __init__(
        self,
        problem: Problem,
        functions: Forms | Tape,
        movers: Sparse,
        *,
        knows_sign_of_abs: bool = True,
    ) -> None:
        super().__init__(problem, functions, movers)
        tape = self.tape
        self._knows_sign_of_abs = knows_sign_of_abs
        self.nodes = _as_constants(self.mover, self.degree)
        self.arguments = _as_constants(self.argument_mover, self.argument_degree)
        low, high = _range(problem.graph.expansion, problem.bounds.lower, problem.bounds.upper)
        self.nodes.low[tape.inputs] = low[tape.input_nodes]
        self.nodes.high[tape.inputs] = high[tape.input_nodes]
        self._may_rise, self._may_fall = np.zeros((2, tape.arguments.shape[0]), bool)
        with np.errstate(all="ignore"):
            for step in tape.steps:
                self._forwards(step)
        added, subtracted = _signs(tape.outputs)
        self.rises = added.sum(axis=0) > 0
        self.falls = subtracted.sum(axis=0) > 0
        for step in tape.steps[::-1]:
            self._backwards(step)

    @property
    def is_moved(self) -> Array:
        """Return whether a player's gradient passes through each node."""
        return np.asarray((self.rises | self.falls) & (self.nodes.mover > 0))

    def of_forms(self, matrix: Sparse) -> NodeFacts:
        """Return the facts of each row of a matrix (forms, nodes)."""
        return self._facts(matrix, *self.mover_and_degree(matrix))

    def _facts(self, matrix: Sparse, mover: Array, degree: Array) -> NodeFacts:
        nodes = self.nodes
        added, subtracted = _signs(matrix)
        is_convex = added @ ~nodes.is_convex + subtracted @ ~nodes.is_concave == 0
        is_concave = added @ ~nodes.is_concave + subtracted @ ~nodes.is_convex == 0
        low, high = _range(matrix, nodes.low, nodes.high)
        return NodeFacts(low, high, mover, degree, is_convex, is_concave)

    def _forwards(self, step: Step) -> None:
        """Find the facts of a step's nodes from those of their arguments."""
        places = step.arguments
        a = self._facts(step.matrix, self.argument_mover[places], self.argument_degree[places])
        shape = self._shape(step, a)
        is_affine = a.is_convex & a.is_concave
        is_rising = ~shape.may_fall
        is_falling = ~shape.may_rise
        keeps_convex = is_affine | (is_rising & a.is_convex) | (is_falling & a.is_concave)
        keeps_concave = is_affine | (is_rising & a.is_concave) | (is_falling & a.is_convex)

        arity = self.tape.arity[step.nodes]
        firsts = np.cumsum(arity) - arity
        is_fixed = self.mover[step.nodes] == 0
        facts = NodeFacts(
            low=np.nan_to_num(shape.low, nan=-np.inf, posinf=1e300, neginf=-np.inf),
            high=np.nan_to_num(shape.high, nan=np.inf, posinf=np.inf, neginf=-1e300),
            mover=self.mover[step.nodes],
            degree=self.degree[step.nodes],
            is_convex=is_fixed | (shape.is_convex & np.logical_and.reduceat(keeps_convex, firsts)),
            is_concave=is_fixed
            | (shape.is_concave & np.logical_and.reduceat(keeps_concave, firsts)),
        )
        self.nodes.put(step.nodes, facts)
        self.arguments.put(places, a)
        if step.op != Op.GIVEN:
            self._may_rise[places] = shape.may_rise
            self._may_fall[places] = shape.may_fall

    def _shape(self, step: Step, a: NodeFacts) -> _OperationShape:
        """Describe a step's operation over the range of its arguments `a`."""
        parameter = self.tape.parameter[step.nodes]
        arity = self.tape.arity[step.nodes]
        if step.op == Op.ATOM:
            return _atom([self.tape.templates[int(number)] for number in parameter])
        if step.op == Op.PRODUCT:
            return _product(a)
        if step.op in UNARY:
            return _unary(step.op, a, parameter)
        shape = _nonsmooth(step.op, a, parameter, arity)
        if step.op == Op.LARGEST and self._knows_sign_of_abs:
            return shape._replace(low=np.fmax(shape.low, self._least_mean(step)))
        return shape

    def _least_mean(self, step: Step) -> Array:
        """Return a lower bound on the mean of a step's arguments.

        The k largest add up to at least k times the mean, so `abs` is not negative.
        """
        arity = self.tape.arity[step.nodes]
        sums = Forms.from_matrix(step.matrix).added(np.arange(len(arity)).repeat(arity), len(arity))
        low, _ = _range(sums.matrix(len(self.tape.op)), self.nodes.low, self.nodes.high)
        return np.asarray(low * self.tape.parameter[step.nodes] / arity)

    def _backwards(self, step: Step) -> None:
        """Pass the directions of a step's nodes on to the nodes in their arguments."""
        node = self.tape.node_of_argument[step.arguments]
        may_rise = self._may_rise[step.arguments]
        may_fall = self._may_fall[step.arguments]
        rises = (self.rises[node] & may_rise) | (self.falls[node] & may_fall)
        falls = (self.rises[node] & may_fall) | (self.falls[node] & may_rise)
        added, subtracted = _signs(step.matrix)
        self.rises |= added.T @ rises + subtracted.T @ falls > 0
        self.falls |= added.T @ falls + subtracted.T @ rises > 0


class _OperationShape(NamedTuple):
    """An operation itself, over the range of its arguments. The last two are for each argument."""

    low: Array
    high: Array
    is_convex: Array
    is_concave: Array
    may_rise: Array
    may_fall: Array


def _atom(templates: list[Template]) -> _OperationShape:
    curvature = np.array([each.curvature for each in templates])
    sign = np.array([each.sign for each in templates])
    return _OperationShape(
        low=np.where(sign > 0, 0, -np.inf),
        high=np.where(sign < 0, 0, np.inf),
        is_convex=curvature > 0,
        is_concave=curvature < 0,
        may_rise=np.concatenate([each.may_rise for each in templates]),
        may_fall=np.concatenate([each.may_fall for each in templates]),
    )


def _unary(op: int, a: NodeFacts, parameter: Array) -> _OperationShape:
    # A player who moves an argument must keep it in the domain.
    low = np.where(needs_no_negatives(op, parameter) & (a.mover > 0), np.maximum(a.low, 0), a.low)
    landmarks = np.clip(_LANDMARKS, low, np.maximum(low, a.high))
    values, slopes, curvatures = UNARY[op](landmarks, parameter)
    jumps = (op == Op.RECIPROCAL) & (low < 0) & (a.high > 0)
    may_fall = np.asarray((slopes < 0).any(axis=0))
    return _OperationShape(
        low=np.fmin.reduce(values),
        high=np.fmax.reduce(values),
        is_convex=~(curvatures < 0).any(axis=0) & ~jumps,
        is_concave=~(curvatures > 0).any(axis=0) & ~jumps,
        may_rise=(slopes > 0).any(axis=0) | jumps | ~may_fall,
        may_fall=may_fall,
    )


def _product(a: NodeFacts) -> _OperationShape:
    ends = [left[::2] * right[1::2] for left in (a.low, a.high) for right in (a.low, a.high)]
    corners = np.where(np.isnan(ends), 0.0, ends)
    other_factor = np.arange(len(a.low)) ^ 1
    is_linear = (a.mover[::2] == 0) | (a.mover[1::2] == 0)
    may_fall = a.low[other_factor] < 0
    return _OperationShape(
        low=corners.min(axis=0),
        high=corners.max(axis=0),
        is_convex=is_linear,
        is_concave=is_linear,
        may_rise=(a.high[other_factor] > 0) | ~may_fall,
        may_fall=may_fall,
    )


def _nonsmooth(op: int, a: NodeFacts, parameter: Array, arity: Array) -> _OperationShape:
    is_convex = np.ones(len(arity), bool)
    if op == Op.NORM:
        low = np.zeros(len(arity))
        high = evaluated(op, np.maximum(-a.low, a.high), parameter, arity)[0]
        may_fall = a.low < 0
        may_rise = (a.high > 0) | (a.low >= 0)
    else:
        low = evaluated(op, a.low, parameter, arity)[0]
        high = evaluated(op, a.high, parameter, arity)[0]
        may_rise = np.ones(len(a.low), bool)
        may_fall = ~may_rise
    return _OperationShape(low, high, is_convex, ~is_convex, may_rise, may_fall)


def _as_constants(mover: Array, degree: Array) -> NodeFacts:
    low, high = np.ones((2, len(mover)))
    is_convex, is_concave = np.ones((2, len(mover)), bool)
    return NodeFacts(low, high, mover, degree, is_convex, is_concave)


def _signs(matrix: Sparse) -> tuple[Sparse, Sparse]:
    """Return a matrix with ones at the positive entries, and one with ones at the negative."""
    positive = with_entries(matrix, 1.0 * (matrix.data > 0))
    negative = with_entries(matrix, 1.0 * (matrix.data < 0))
    return positive, negative


def _range(matrix: Sparse, low: Array, high: Array) -> tuple[Array, Array]:
    """Return the least and the most of `matrix @ x`, for `x` between `low` and `high`."""
    forms = Forms.from_matrix(matrix)
    is_added = forms.weights > 0
    lows = low[forms.nodes]
    highs = high[forms.nodes]
    least = forms.totals(forms.weights * np.where(is_added, lows, highs))
    most = forms.totals(forms.weights * np.where(is_added, highs, lows))
    return least, most
