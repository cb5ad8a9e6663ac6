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
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.problem import Problem
from solvers.compiler.reductions.merging import Copies
from solvers.compiler.reductions.sizing import Sizing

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


def centred(problem: Problem, copies: Copies, centre: Centre) -> tuple[Problem, Copies]:
    """The problem in the variables `x - origin`, with its far limits drawn in or left out."""
    point, step, origin = (over_x(problem, each) for each in centre)
    step = np.abs(step)
    around = Sizing(point, np.where(np.isfinite(step), step, np.abs(point)), 1.0)
    is_kept = ~_is_far_and_curved(problem, around)
    problem = replace(problem, rows=problem.rows.take(np.flatnonzero(is_kept)))
    number = np.append(np.where(is_kept, is_kept.cumsum() - 1, -1), -1)[copies.row]
    problem = _with_limits_drawn_in(_substituted(problem, origin, around), step)
    return problem, Copies(number, copies.scale, copies.share * (number >= 0))


def _is_far_and_curved(problem: Problem, around: Sizing) -> Array:
    """For each row, whether it is a nonlinear inequality with room for many steps."""
    is_far = np.zeros(len(problem.is_linear), bool)
    if problem.curved.size:
        value, spread = around.spread(problem.graph, problem.rows.forms.take(problem.curved))
        is_far[problem.curved] = (-value > _MOST_STEPS * spread) & (spread > 0)
    return np.asarray(is_far & ~problem.rows.is_equality)


def _substituted(problem: Problem, origin: Array, around: Sizing) -> Problem:
    """Each old node is written as `factor * new node + shift`.

    Variables and sums are shifted. A cone for a power, a logarithm or an exponential holds the
    number 1 beside its argument, so those get arguments that are about 1, or 0 for the last.
    """
    graph = problem.graph
    factor = np.ones(len(graph))
    shift = graph.expansion @ origin
    # Each new argument is `(old argument - minus) / over`.
    minus = np.zeros(len(graph))
    over = np.ones(len(graph))
    nodes = np.flatnonzero(np.isin(graph.op, (*_POWERS, Op.RECIPROCAL, Op.LOG, Op.EXP)))
    if nodes.size:
        value, spread = around.spread(graph, graph.arguments_of(nodes))
        op = graph.op[nodes]
        p = np.where(op == Op.RECIPROCAL, -1.0, graph.parameter[nodes])
        size = np.where(
            np.isin(op, _POWERS) & (p > 0), np.maximum(np.abs(value), spread), np.abs(value)
        )
        size = np.where((size > 0) & (op != Op.EXP), size, 1.0)
        over[nodes] = size
        minus[nodes] = np.where(op == Op.EXP, np.clip(value, -_MOST_EXPONENT, _MOST_EXPONENT), 0.0)
        factor[nodes] = np.where(op == Op.LOG, 1.0, size**p * np.exp(minus[nodes]))
        shift[nodes] = np.where(op == Op.LOG, np.log(size), 0.0)

    def rewritten(forms: Forms, is_shifted: Array | float = 1.0) -> Forms:
        constants = is_shifted * (forms.matrix(len(graph)) @ shift)
        return replace(forms, weights=forms.weights * factor[forms.nodes]) + Forms.constant(
            constants
        )

    # A sum of the new variables is the new sum, so its own terms are not shifted.
    node = np.arange(len(graph)).repeat(graph.arity)
    arguments = rewritten(graph.arguments, graph.op[node] > Op.SUM) - Forms.constant(minus[node])
    costs = rewritten(problem.costs)
    return replace(
        problem,
        graph=graph.with_arguments(arguments.scaled(1 / over[node])),
        costs=costs.only(costs.nodes > 0),
        rows=problem.rows._replace(forms=rewritten(problem.rows.forms)),
    )


def _with_limits_drawn_in(problem: Problem, step: Array) -> Problem:
    forms = problem.rows.forms
    reach = _MOST_STEPS * (abs(problem.coefficients) @ step)
    is_far = (
        problem.is_linear & ~problem.rows.is_equality & (-forms.constants > reach) & (reach > 0)
    )
    forms = forms.only((forms.nodes > 0) | ~is_far[forms.form_of_term])
    forms += Forms.constant(np.where(is_far, -reach, 0.0))
    return replace(problem, rows=problem.rows._replace(forms=forms))


def over_x(problem: Problem, of_owned: Array) -> Array:
    """A number for each owned entry, laid out as the problem's `x` with its partial sums."""
    x = np.zeros(len(problem.owner))
    x[problem.graph.places[1 : 1 + len(of_owned)]] = of_owned
    return problem.completed(x)
