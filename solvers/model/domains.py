"""The reduction that states the domains which CVXPY's atoms imply."""

from __future__ import annotations

import numpy as np

from solvers.model.analysis import Analysis
from solvers.model.operations import needs_no_negatives
from solvers.model.problem import Problem, Rows


def with_domains(problem: Problem) -> Problem:
    """Adds `a >= 0` for `log(a)`, `a**3` and the like, where the bounds do not ensure it.

    An argument that is not affine gets no row: the methods step back where a cost is undefined.
    """
    if not needs_no_negatives(problem.graph.op, problem.graph.parameter).any():
        return problem
    analysis, movers, _ = Analysis.of_all(problem)
    tape, facts, node = analysis.tape, analysis.arguments, analysis.tape.node_of_argument
    is_confined = needs_no_negatives(tape.op, tape.parameter) & analysis.is_moved
    wanted = np.flatnonzero(is_confined[node] & (facts.low < 0) & (facts.degree == 1))
    forms, origin = analysis.written(tape.arguments[wanted]), tape.source[node[wanted]]
    binds = movers[tape.function[node[wanted]]]
    return problem.with_rows(Rows.inequalities(-forms, binds, problem.graph.origin[origin]))
