"""The reduction that moves the origin near a point, and makes the data as large as its sizes.

A method takes its units from the data. Far limits, a far origin or a far larger player mislead it.
After this reduction, all limits and costs describe the neighbourhood of a point that was reached.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.graph import Graph
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.problem import Problem
from solvers.compiler.ir.sizing import Sizing
from solvers.compiler.ir.solution import Solution
from solvers.compiler.reductions.base import Reduction

# No limit is left further away than this many steps. The final test notices if that matters.
_MOST_STEPS = 100.0
_POWERS = (Op.POWER, Op.POSITIVE_POWER)
_MOST_EXPONENT = 30.0


class Centre(NamedTuple):
    """One number for each owned entry, in the order of `Ownership`.

    `point` was reached, and the answer is expected within a few `step`s of it. An infinite step
    leaves the limits of that entry where they are. `origin` is where the new variable is zero.
    """

    point: Array
    step: Array
    origin: Array


class Centring(Reduction):
    """Writes the problem in the variables `x - origin`, with far limits drawn in or left out."""

    def __init__(self, centre: Centre) -> None:
        self._centre = centre

    def apply(self, problem: Problem) -> Problem:
        point = problem.from_owned(self._centre.point)
        step = np.abs(problem.from_owned(self._centre.step))
        origin = problem.from_owned(self._centre.origin)
        around = Sizing(point, np.where(np.isfinite(step), step, np.abs(point)), 1.0)
        self._is_kept = ~_is_far_and_curved(problem, around)
        problem = replace(problem, rows=problem.rows.take(np.flatnonzero(self._is_kept)))
        return _with_limits_drawn_in(_substituted(problem, origin, around), step)

    def invert(self, solution: Solution) -> Solution:
        values = solution.values.copy()
        values[1 : 1 + len(self._centre.origin)] += self._centre.origin
        kept = np.flatnonzero(self._is_kept)
        prices = np.zeros(len(self._is_kept))
        prices[kept] = solution.prices
        cone_prices = {int(kept[row]): each for row, each in solution.cone_prices.items()}
        return Solution(values, prices, cone_prices)

    def row_numbers(self, rows: Array) -> Array:
        numbers = np.where(self._is_kept, self._is_kept.cumsum() - 1, -1)
        return np.asarray(np.append(numbers, -1)[rows])


def _is_far_and_curved(problem: Problem, around: Sizing) -> Array:
    """Say for each row whether it is a nonlinear inequality with room for many steps."""
    is_far = np.zeros(len(problem.is_linear), bool)
    if problem.curved.size:
        value, spread = around.spread(problem.graph, problem.rows.forms.take(problem.curved))
        is_far[problem.curved] = (-value > _MOST_STEPS * spread) & (spread > 0)
    return np.asarray(is_far & ~problem.rows.is_equality)


class _Substitution(NamedTuple):
    """Each old node is `factor * new node + shift`. All four fields are (nodes,).

    The new node's argument is `(old argument - minus) / over`.
    """

    factor: Array
    shift: Array
    minus: Array
    over: Array


def _substitution(graph: Graph, origin: Array, around: Sizing) -> _Substitution:
    """Shift the variables and sums, and rescale the arguments that will go into cones.

    A cone for a power, a logarithm or an exponential holds the number 1 beside its argument, so
    those get arguments that are about 1, or 0 for the last.
    """
    change = _Substitution(
        factor=np.ones(len(graph)),
        shift=graph.expansion @ origin,
        minus=np.zeros(len(graph)),
        over=np.ones(len(graph)),
    )
    nodes = np.flatnonzero(np.isin(graph.op, (*_POWERS, Op.RECIPROCAL, Op.LOG, Op.EXP)))
    if not nodes.size:
        return change
    value, spread = around.spread(graph, graph.arguments_of(nodes))
    op = graph.op[nodes]
    p = np.where(op == Op.RECIPROCAL, -1.0, graph.parameter[nodes])
    is_rising_power = np.isin(op, _POWERS) & (p > 0)
    size = np.where(is_rising_power, np.maximum(np.abs(value), spread), np.abs(value))
    size = np.where((size > 0) & (op != Op.EXP), size, 1.0)
    minus = np.where(op == Op.EXP, np.clip(value, -_MOST_EXPONENT, _MOST_EXPONENT), 0.0)
    change.over[nodes] = size
    change.minus[nodes] = minus
    change.factor[nodes] = np.where(op == Op.LOG, 1.0, size**p * np.exp(minus))
    change.shift[nodes] = np.where(op == Op.LOG, np.log(size), 0.0)
    return change


def _substituted(problem: Problem, origin: Array, around: Sizing) -> Problem:
    graph = problem.graph
    change = _substitution(graph, origin, around)

    def rewritten(forms: Forms, is_shifted: Array | float = 1.0) -> Forms:
        scaled = replace(forms, weights=forms.weights * change.factor[forms.nodes])
        return scaled + Forms.constant(is_shifted * (forms.matrix(len(graph)) @ change.shift))

    # A sum of the new variables is the new sum, so its own terms are not shifted.
    node = np.arange(len(graph)).repeat(graph.arity)
    arguments = rewritten(graph.arguments, graph.op[node] > Op.SUM)
    arguments = (arguments - Forms.constant(change.minus[node])).scaled(1 / change.over[node])
    return replace(
        problem,
        graph=graph.with_arguments(arguments),
        costs=rewritten(problem.costs).without_constants,
        rows=problem.rows._replace(forms=rewritten(problem.rows.forms)),
    )


def _with_limits_drawn_in(problem: Problem, step: Array) -> Problem:
    forms = problem.rows.forms
    reach = _MOST_STEPS * (abs(problem.coefficients) @ step)
    is_inequality = problem.is_linear & ~problem.rows.is_equality
    is_far = is_inequality & (-forms.constants > reach) & (reach > 0)
    forms = forms.only((forms.nodes > 0) | ~is_far[forms.form_of_term])
    return problem.with_row_forms(forms + Forms.constant(np.where(is_far, -reach, 0.0)))
