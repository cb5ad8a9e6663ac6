"""The reduction that states the domains which CVXPY's atoms imply."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.compiler.analysis.analysis import Analysis
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.operations import Op, needs_no_negatives
from solvers.compiler.ir.problem import Problem, Rows


def with_domains(problem: Problem) -> Problem:
    """Adds `a >= 0` for `log(a)`, `a**3` and the like, where the bounds do not ensure it.

    If `a` is not affine, the slope of `log(a)` or `sqrt(a)` keeps it positive with no row. If it
    is convex, `a >= 0` is not a convex constraint, and CVXPY solves `a**3` as `pos(a)**3`.
    """
    graph = problem.graph
    if not needs_no_negatives(graph.op, graph.parameter).any():
        return problem
    # A weight of zero or a slice drops an atom from its function, but not its domain.
    confined, holders = _confined(problem)
    functions = Forms.stacked([problem.functions, Forms.of(confined)])
    movers = sparse.vstack([problem.movers, holders], format="csr")
    # Stored checkpoints know a p-norm as a power of `pos(abs(x))`, which sharp ranges would drop.
    analysis = Analysis(problem, functions, movers, is_sharp=False)
    tape, facts, node = analysis.tape, analysis.arguments, analysis.tape.node_of_argument
    source, function = tape.source[node], tape.function[node]
    is_confined = needs_no_negatives(tape.op, tape.parameter) & analysis.is_moved
    is_open, is_counted = is_confined[node] & (facts.low < 0), function < len(problem.functions)
    is_power = ((tape.op == Op.POWER) & (tape.parameter > 1))[node]
    is_clipped = is_open & is_power & facts.is_convex & ~facts.is_concave
    is_barrier = ~is_power & (facts.degree > 1) & np.isin(source, source[is_open & is_counted])
    wanted = np.flatnonzero(is_open & (facts.degree > 0) & ~is_clipped & ~is_barrier)
    wanted = wanted[np.argsort(~is_counted[wanted], kind="stable")]
    forms, origin = analysis.written(tape.arguments[wanted]), graph.origin[source[wanted]]
    op = graph.op.copy()
    op[source[is_clipped]] = Op.POSITIVE_POWER
    rows = Rows.inequalities(-forms, movers[function[wanted]], origin)
    return replace(problem, graph=replace(graph, op=op)).with_rows(rows)


def _confined(problem: Problem) -> tuple[Array, Sparse]:
    """The nodes with a domain; and for each, the players who use its atom and are in it."""
    graph, used = problem.graph, problem.domain_users
    nodes = np.flatnonzero(needs_no_negatives(graph.op, graph.parameter))
    touched = problem.touched(Forms.of(nodes)).tocoo()
    atoms, players = (part.astype(int) for part in used.nonzero())
    pairs = graph.origin[nodes[touched.row]] * problem.n_players + touched.col
    is_held = np.isin(pairs, atoms * problem.n_players + players)
    held, row = np.unique(touched.row[is_held], return_inverse=True)
    shape = len(held), problem.n_players
    return nodes[held], sparse.csr_array((np.ones(len(row)), (row, touched.col[is_held])), shape)
