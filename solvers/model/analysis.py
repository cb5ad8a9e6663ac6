"""What the rules of composition prove about each node, with the other players held still.

These are the rules of disciplined convex programming, entry by entry, with ranges from the bounds.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array, Sparse, row_peak, with_entries
from solvers.model.forms import Forms
from solvers.model.operations import UNARY, Op, evaluated, needs_no_negatives
from solvers.model.problem import Problem
from solvers.model.tape import Step, Tape, own_slopes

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


class Analysis:
    """Of functions that the players `movers` can each move.

    `nodes` and `arguments` have the facts. `rises` and `falls` say whether a function may do so as
    a node grows; neither holds for a node that is only taken as given. `is_sharp` also
    finds the sign of `abs`.
    """

    def __init__(
        self, problem: Problem, functions: Forms | Tape, movers: Sparse, is_sharp: bool = True
    ) -> None:
        graph, bounds, self._is_sharp = problem.graph, problem.bounds, is_sharp
        self.tape = tape = functions if isinstance(functions, Tape) else Tape(graph, functions)
        self.own, size = own_slopes(graph, tape, movers), len(tape.op)
        self._players = problem.owner + 1.0
        self.nodes, self.arguments = _constants(size), _constants(tape.arguments.shape[0])
        leaves = _range(graph.expansion, bounds.lower, bounds.upper)
        for column, values in zip(self.nodes, leaves, strict=False):
            column[tape.inputs] = values[tape.source[tape.inputs]]
        self.nodes.mover[tape.inputs] = _peak(self.own, self._players)
        self.nodes.degree[tape.inputs] = 1
        self._may_rise, self._may_fall = np.zeros((2, tape.arguments.shape[0]), bool)
        with np.errstate(all="ignore"):
            for step in tape.steps:
                self._forwards(step)
        self.rises, self.falls = (_signs(tape.outputs)[k].sum(axis=0) > 0 for k in (0, 1))
        for step in tape.steps[::-1]:
            self._backwards(step)

    @property
    def is_moved(self) -> Array:
        """Whether a player's gradient passes through each node."""
        return np.asarray((self.rises | self.falls) & (self.nodes.mover > 0))

    def written(self, matrix: Sparse) -> Forms:
        """Forms in the tape's nodes, as forms in the graph's."""
        forms = Forms.from_matrix(matrix)
        return Forms(forms.starts, self.tape.source[forms.nodes], forms.weights)

    def of_forms(self, matrix: Sparse) -> Facts:
        """The facts of forms in the nodes."""
        nodes, inputs, (up, down) = self.nodes, self.tape.inputs, _signs(matrix)
        inner = np.where(self.tape.op > Op.SUM, nodes.mover, 0)
        # In `total - mine`, a player's own effects cancel.
        mover = np.maximum(_peak(matrix, inner), _peak(matrix[:, inputs] @ self.own, self._players))
        is_convex = up @ ~nodes.is_convex + down @ ~nodes.is_concave == 0
        is_concave = up @ ~nodes.is_concave + down @ ~nodes.is_convex == 0
        low, high = _range(matrix, nodes.low, nodes.high)
        return Facts(low, high, mover, _peak(matrix, nodes.degree), is_convex, is_concave)

    def _forwards(self, step: Step) -> None:
        a, arity = self.of_forms(step.matrix), self.tape.arity[step.nodes]
        rule: Callable[..., _Shape]
        rule = _unary if step.op in UNARY else _product if step.op == Op.PRODUCT else _nonsmooth
        rule = self._atom if step.op == Op.ATOM else rule
        found = rule(step.op, a, self.tape.parameter[step.nodes], arity)
        if step.op == Op.LARGEST and self._is_sharp:
            found = found._replace(low=np.fmax(found.low, self._least_mean(step)))
        firsts, is_affine = np.cumsum(arity) - arity, a.is_convex & a.is_concave
        mover = np.maximum.reduceat(a.mover, firsts) * (step.op != Op.GIVEN)
        up, down = ~found.may_fall, ~found.may_rise
        keeps_convex = is_affine | (up & a.is_convex) | (down & a.is_concave)
        keeps_concave = is_affine | (up & a.is_concave) | (down & a.is_convex)
        facts = Facts(
            np.nan_to_num(found.low, nan=-np.inf, posinf=1e300, neginf=-np.inf),
            np.nan_to_num(found.high, nan=np.inf, posinf=np.inf, neginf=-1e300),
            mover,
            np.where(np.maximum.reduceat(a.degree, firsts) == 0, 0, found.degree),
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
        return _Shape(*ends, np.full(len(sign), np.inf), curvature > 0, curvature < 0, *slopes)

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
    degree: Array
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
    is_square = (op == Op.POWER) & (parameter == 2)
    return _Shape(
        np.fmin.reduce(values),
        np.fmax.reduce(values),
        a.degree if op == Op.GIVEN else np.where(is_square, 2 * a.degree, np.inf),
        ~(curvatures < 0).any(axis=0) & ~jumps,
        ~(curvatures > 0).any(axis=0) & ~jumps,
        (slopes > 0).any(axis=0) | jumps | ~(slopes < 0).any(axis=0),
        np.asarray((slopes < 0).any(axis=0)),
    )


def _product(op: int, a: Facts, parameter: Array, arity: Array) -> _Shape:
    ends = [left[::2] * right[1::2] for left in a[:2] for right in a[:2]]
    corners, other = np.where(np.isnan(ends), 0.0, ends), np.arange(len(a.low)) ^ 1
    is_linear = (a.mover[::2] == 0) | (a.mover[1::2] == 0)
    degree, may_fall = a.degree[::2] + a.degree[1::2], a.low[other] < 0
    ranged = corners.min(axis=0), corners.max(axis=0)
    return _Shape(*ranged, degree, is_linear, is_linear, (a.high[other] > 0) | ~may_fall, may_fall)


def _nonsmooth(op: int, a: Facts, parameter: Array, arity: Array) -> _Shape:
    yes, rises = np.ones(len(arity), bool), np.ones(len(a.low), bool)
    if op == Op.NORM:
        high = evaluated(op, np.maximum(-a.low, a.high), parameter, arity)[0]
        return _Shape(
            0.0 * yes, high, np.inf * yes, yes, ~yes, (a.high > 0) | (a.low >= 0), a.low < 0
        )
    low, high = (evaluated(op, end, parameter, arity)[0] for end in (a.low, a.high))
    return _Shape(low, high, np.inf * yes, yes, ~yes, rises, ~rises)


def _constants(count: int) -> Facts:
    return Facts(*np.ones((2, count)), *np.zeros((2, count)), *np.ones((2, count), bool))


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


def _peak(matrix: Sparse, values: Array) -> Array:
    """The largest of these values, none negative, over each row's entries."""
    return row_peak(with_entries(matrix, values[matrix.indices]))
