"""The reduction that states the domains which CVXPY's atoms imply."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.compiler.analysis.analysis import Analysis
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.operations import Op, needs_no_negatives
from solvers.compiler.ir.problem import Problem, ProblemRows
from solvers.compiler.reductions.base import Extension


class Domains(Extension):
    """Adds `a >= 0` for `log(a)`, `a**3` and the like, where the bounds do not ensure it.

    If `a` is not affine, the slope of `log(a)` or `sqrt(a)` keeps it positive with no row. If it
    is convex, `a >= 0` is not a convex constraint, and CVXPY solves `a**3` as `pos(a)**3`.
    """

    def extended(self, problem: Problem) -> Problem:
        graph = problem.graph
        if not needs_no_negatives(graph.op, graph.parameter).any():
            return problem
        # A weight of zero or a slice drops an atom from its function, but not its domain.
        confined, holders = _confined(problem)
        functions = Forms.stacked([problem.functions, Forms.of(confined)])
        movers = sparse.vstack([problem.movers, holders], format="csr")
        # The variable that will replace `abs(a)` may be negative between a method's steps.
        analysis = Analysis(problem, functions, movers, knows_sign_of_abs=False)
        needs_row, is_clipped = _open_domains(analysis, len(problem.functions))

        tape = analysis.tape
        source = tape.source[tape.node_of_argument]
        function = tape.function[tape.node_of_argument]
        wanted = np.flatnonzero(needs_row)
        is_dropped = function[wanted] >= len(problem.functions)
        wanted = wanted[is_dropped.argsort(kind="stable")]
        rows = ProblemRows.inequalities(
            -analysis.written(tape.arguments[wanted]),
            binds=movers[function[wanted]],
            origin=graph.origin[source[wanted]],
        )
        op = graph.op.copy()
        op[source[is_clipped]] = Op.POSITIVE_POWER
        return replace(problem, graph=replace(graph, op=op)).with_rows(rows)


def _open_domains(analysis: Analysis, n_counted: int) -> tuple[Array, Array]:
    """Return which arguments need a row, and which have a power of their positive part instead.

    The first `n_counted` functions are the problem's own. The others only hold a domain.
    """
    tape = analysis.tape
    facts = analysis.arguments
    node = tape.node_of_argument
    is_confined = needs_no_negatives(tape.op, tape.parameter) & analysis.is_moved
    is_open = is_confined[node] & (facts.low < 0)
    is_power = ((tape.op == Op.POWER) & (tape.parameter > 1))[node]
    is_clipped = is_open & is_power & facts.is_convex & ~facts.is_concave
    source = tape.source[node]
    counted = source[is_open & (tape.function[node] < n_counted)]
    is_barrier = ~is_power & (facts.degree > 1) & np.isin(source, counted)
    return is_open & (facts.degree > 0) & ~is_clipped & ~is_barrier, is_clipped


def _confined(problem: Problem) -> tuple[Array, Sparse]:
    """Return the nodes with a domain, and for each the players who use its atom and are in it."""
    graph = problem.graph
    used = problem.domain_users
    nodes = np.flatnonzero(needs_no_negatives(graph.op, graph.parameter))
    touched = problem.touched(Forms.of(nodes)).tocoo()
    atoms, players = (part.astype(int) for part in used.nonzero())
    pairs = graph.origin[nodes[touched.row]] * problem.n_players + touched.col
    is_held = np.isin(pairs, atoms * problem.n_players + players)
    held, row = np.unique(touched.row[is_held], return_inverse=True)
    shape = len(held), problem.n_players
    return nodes[held], sparse.csr_array((np.ones(len(row)), (row, touched.col[is_held])), shape)
