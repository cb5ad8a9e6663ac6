"""What the rules of composition prove about each node, with the other players held still.

These are the rules of disciplined convex programming, entry by entry, with ranges from the bounds.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array, Sparse, with_entries
from solvers.compiler.analysis.dependence import Dependence
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.operations import UNARY, Op, evaluated, needs_no_negatives
from solvers.compiler.ir.problem import Problem
from solvers.compiler.ir.tape import Step, Tape

# Between two of these, each unary operation and both its derivatives keep their signs.
_LANDMARKS = np.array([-np.inf, -1, -5e-324, 0, 5e-324, np.exp(-1), 1, np.inf])[:, None]


class Facts(NamedTuple):
    """Of some nodes or forms. `mover` is a player who can move one, counted from 1; or 0."""

    low: Array
    high: Array
    mover: Array
    degree: Array  # as a polynomial in all variables
    is_convex: Array
    is_concave: Array


class Analysis(Dependence):
    """Of functions that the players `movers` can each move.

    `nodes` and `arguments` have the facts. `rises` and `falls` say whether a function may do so as
    a node grows; neither holds for a node that is only taken as given. `is_sharp` also
    finds the sign of `abs`.
    """

    def __init__(
        self, problem: Problem, functions: Forms | Tape, movers: Sparse, is_sharp: bool = True
    ) -> None:
        super().__init__(problem, functions, movers)
        tape, bounds, self._is_sharp = self.tape, problem.bounds, is_sharp
        self.nodes = _as_constants(self.mover, self.degree)
        self.arguments = _as_constants(self.argument_mover, self.argument_degree)
        leaves = _range(problem.graph.expansion, bounds.lower, bounds.upper)
        for column, values in zip(self.nodes, leaves, strict=False):
            column[tape.inputs] = values[tape.source[tape.inputs]]
        self._may_rise, self._may_fall = np.zeros((2, tape.arguments.shape[0]), bool)
        with np.errstate(all="ignore"):
            for step in tape.steps:
                self._forwards(step)
        self.rises, self.falls = (each.sum(axis=0) > 0 for each in _signs(tape.outputs))
        for step in tape.steps[::-1]:
            self._backwards(step)

    @property
    def is_moved(self) -> Array:
        """Whether a player's gradient passes through each node."""
        return np.asarray((self.rises | self.falls) & (self.nodes.mover > 0))

    def of_forms(self, matrix: Sparse) -> Facts:
        """The facts of forms in the nodes."""
        return self._facts(matrix, *self.mover_and_degree(matrix))

    def _facts(self, matrix: Sparse, mover: Array, degree: Array) -> Facts:
        nodes, (up, down) = self.nodes, _signs(matrix)
        is_convex = up @ ~nodes.is_convex + down @ ~nodes.is_concave == 0
        is_concave = up @ ~nodes.is_concave + down @ ~nodes.is_convex == 0
        return Facts(*_range(matrix, nodes.low, nodes.high), mover, degree, is_convex, is_concave)

    def _forwards(self, step: Step) -> None:
        known = self.argument_mover[step.arguments], self.argument_degree[step.arguments]
        a, arity = self._facts(step.matrix, *known), self.tape.arity[step.nodes]
        rule: Callable[..., _Shape]
        rule = _unary if step.op in UNARY else _product if step.op == Op.PRODUCT else _nonsmooth
        rule = self._atom if step.op == Op.ATOM else rule
        found = rule(step.op, a, self.tape.parameter[step.nodes], arity)
        if step.op == Op.LARGEST and self._is_sharp:
            found = found._replace(low=np.fmax(found.low, self._least_mean(step)))
        firsts, is_affine = np.cumsum(arity) - arity, a.is_convex & a.is_concave
        mover, up, down = self.mover[step.nodes], ~found.may_fall, ~found.may_rise
        keeps_convex = is_affine | (up & a.is_convex) | (down & a.is_concave)
        keeps_concave = is_affine | (up & a.is_concave) | (down & a.is_convex)
        facts = Facts(
            np.nan_to_num(found.low, nan=-np.inf, posinf=1e300, neginf=-np.inf),
            np.nan_to_num(found.high, nan=np.inf, posinf=np.inf, neginf=-1e300),
            mover,
            self.degree[step.nodes],
            (mover == 0) | (found.is_convex & np.logical_and.reduceat(keeps_convex, firsts)),
            (mover == 0) | (found.is_concave & np.logical_and.reduceat(keeps_concave, firsts)),
        )
        for columns, places, parts in (
            (self.nodes, step.nodes, facts),
            (self.arguments, step.arguments, a),
        ):
            for column, part in zip(columns, parts, strict=True):
                column[places] = part
        if step.op != Op.GIVEN:
            self._may_rise[step.arguments], self._may_fall[step.arguments] = ~down, ~up

    def _least_mean(self, step: Step) -> Array:
        """The k largest add up to at least k times the mean, so `abs` is not negative."""
        arity = self.tape.arity[step.nodes]
        sums = Forms.from_matrix(step.matrix).added(np.arange(len(arity)).repeat(arity), len(arity))
        low, _ = _range(sums.matrix(len(self.tape.op)), self.nodes.low, self.nodes.high)
        return np.asarray(low * self.tape.parameter[step.nodes] / arity)

    def _atom(self, op: int, a: Facts, parameter: Array, arity: Array) -> _Shape:
        templates = [self.tape.templates[int(number)] for number in parameter]
        curvature, sign = np.array([(each.curvature, each.sign) for each in templates]).T
        ends = np.where(sign > 0, 0, -np.inf), np.where(sign < 0, 0, np.inf)
        slopes = (
            np.concatenate(part)
            for part in zip(*((t.may_rise, t.may_fall) for t in templates), strict=True)
        )
        return _Shape(*ends, curvature > 0, curvature < 0, *slopes)

    def _backwards(self, step: Step) -> None:
        node, places = self.tape.node_of_argument[step.arguments], step.arguments
        rises = self.rises[node]
        falls = self.falls[node]
        may_rise = self._may_rise[places]
        may_fall = self._may_fall[places]
        up, down = _signs(step.matrix)
        rises, falls = (
            (rises & may_rise) | (falls & may_fall),
            (rises & may_fall) | (falls & may_rise),
        )
        self.rises |= up.T @ rises + down.T @ falls > 0
        self.falls |= up.T @ falls + down.T @ rises > 0


class _Shape(NamedTuple):
    """An operation itself, over the range of its arguments. The last two are for each argument."""

    low: Array
    high: Array
    is_convex: Array
    is_concave: Array
    may_rise: Array
    may_fall: Array


def _unary(op: int, a: Facts, parameter: Array, arity: Array) -> _Shape:
    # A player who moves an argument must keep it in the domain.
    low = np.where(needs_no_negatives(op, parameter) & (a.mover > 0), np.maximum(a.low, 0), a.low)
    values, slopes, curvatures = UNARY[op](
        np.clip(_LANDMARKS, low, np.maximum(low, a.high)), parameter
    )
    jumps = (op == Op.RECIPROCAL) & (low < 0) & (a.high > 0)
    return _Shape(
        np.fmin.reduce(values),
        np.fmax.reduce(values),
        ~(curvatures < 0).any(axis=0) & ~jumps,
        ~(curvatures > 0).any(axis=0) & ~jumps,
        (slopes > 0).any(axis=0) | jumps | ~(slopes < 0).any(axis=0),
        np.asarray((slopes < 0).any(axis=0)),
    )


def _product(op: int, a: Facts, parameter: Array, arity: Array) -> _Shape:
    ends = [left[::2] * right[1::2] for left in a[:2] for right in a[:2]]
    corners, other = np.where(np.isnan(ends), 0.0, ends), np.arange(len(a.low)) ^ 1
    is_linear = (a.mover[::2] == 0) | (a.mover[1::2] == 0)
    may_fall = a.low[other] < 0
    ranged = corners.min(axis=0), corners.max(axis=0)
    return _Shape(*ranged, is_linear, is_linear, (a.high[other] > 0) | ~may_fall, may_fall)


def _nonsmooth(op: int, a: Facts, parameter: Array, arity: Array) -> _Shape:
    yes, rises = np.ones(len(arity), bool), np.ones(len(a.low), bool)
    if op == Op.NORM:
        high = evaluated(op, np.maximum(-a.low, a.high), parameter, arity)[0]
        return _Shape(0.0 * yes, high, yes, ~yes, (a.high > 0) | (a.low >= 0), a.low < 0)
    low, high = (evaluated(op, end, parameter, arity)[0] for end in (a.low, a.high))
    return _Shape(low, high, yes, ~yes, rises, ~rises)


def _as_constants(mover: Array, degree: Array) -> Facts:
    (low, high), (is_convex, is_concave) = np.ones((2, len(mover))), np.ones((2, len(mover)), bool)
    return Facts(low, high, mover, degree, is_convex, is_concave)


def _signs(matrix: Sparse) -> tuple[Sparse, Sparse]:
    """Ones at the positive entries, and ones at the negative ones."""
    return with_entries(matrix, 1.0 * (matrix.data > 0)), with_entries(
        matrix, 1.0 * (matrix.data < 0)
    )


def _range(matrix: Sparse, low: Array, high: Array) -> tuple[Array, Array]:
    forms, is_up = Forms.from_matrix(matrix), matrix.data > 0
    ends = low[forms.nodes], high[forms.nodes]
    least, most = (forms.totals(forms.weights * np.where(is_up, *e)) for e in (ends, ends[::-1]))
    return least, most
