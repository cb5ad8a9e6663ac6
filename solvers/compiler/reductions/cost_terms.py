"""Splits the costs of a conic model into what cones express and what is left to gradients."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr
from solvers.compiler.analysis.analysis import Analysis
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.graph import Builder
from solvers.compiler.ir.operations import Op, needs_no_negatives
from solvers.compiler.ir.problem import Problem, ProblemRows
from solvers.compiler.ir.tape import Tape
from solvers.compiler.ir.templates import curvature_of
from solvers.compiler.reductions.merging import representatives, rounded_classes
from solvers.written.expressions.wording import shown

_NO_GRADIENT = (Op.LARGEST, Op.NORM, Op.ATOM)


class NotConicError(ValueError):
    """A part of a model is neither convex by CVXPY's rules nor smooth."""


class SplitCosts(NamedTuple):
    """The costs of `smooth` couple the players, and its rows include all of the model's.

    `linear` has each variable times its slope. Each of the convex `terms` has one node, and
    is paid by the players `payers`. `own_squares` are those of them that are plain squares.
    `epigraphs` are the rows that `smooth` adds.
    """

    smooth: Problem
    linear: Forms
    terms: Forms
    payers: Sparse
    own_squares: Forms
    epigraphs: Array


def curvatures(analysis: Analysis) -> Array:
    """Return the curvature of each node of the tape, as CVXPY would write it; NaN if it cannot."""
    tape = analysis.tape
    found = curvature_of(tape.op, tape.parameter)
    whole = np.flatnonzero(tape.op == Op.ATOM)
    found[whole] = [tape.templates[int(k)].curvature for k in tape.parameter[whole]]
    is_negative = (tape.op[tape.node_of_argument] == Op.RECIPROCAL) & (analysis.arguments.low < 0)
    found[tape.node_of_argument[is_negative]] = np.nan
    return found


def misplaced(analysis: Analysis) -> Array:
    """Say which nodes no variable in a cone can replace, as a convex one that is subtracted."""
    curvature = curvatures(analysis)
    is_wrong = ((curvature > 0) & analysis.falls) | ((curvature < 0) & analysis.rises)
    is_wrong |= np.isnan(curvature) | ((curvature != 0) & ~analysis.is_moved)
    return np.asarray(is_wrong & (analysis.nodes.degree > 0))


def _is_smooth_within_bounds(analysis: Analysis) -> Array:
    """Say for each function whether it has a gradient wherever the bounds hold."""
    tape = analysis.tape
    low = analysis.arguments.low
    node = tape.node_of_argument
    is_steep = (tape.op != Op.POWER) | (tape.parameter < 2)
    has_edge = needs_no_negatives(tape.op, tape.parameter) | (tape.op == Op.RECIPROCAL)
    is_outside = has_edge[node] & np.where(is_steep[node], low <= 0, low < 0)
    rough = np.append(
        tape.function[np.isin(tape.op, _NO_GRADIENT)], tape.function[node[is_outside]]
    )
    return ~np.isin(np.arange(tape.outputs.shape[0]), rough)


def split_costs(problem: Problem) -> SplitCosts:
    """Sort the terms of the costs into linear ones, convex ones for cones, and smooth ones.

    A term of several players' variables is left to its gradient if it has one, for accuracy.
    """
    costs = problem.costs
    is_operation = problem.graph.op[costs.nodes] > Op.SUM
    by_variable = problem.over_x(costs.only(~is_operation))
    linear = by_variable.multiply(problem.just(problem.owner).T).sum(axis=0)

    terms = Forms.of(costs.nodes[is_operation], costs.weights[is_operation])
    player = costs.form_of_term[is_operation]
    analysis = Analysis(problem, terms, problem.just(player))
    top = analysis.tape.outputs.indices
    is_moved = analysis.is_moved[top]
    is_convex = ~np.isin(np.arange(len(terms)), analysis.tape.function[misplaced(analysis)])
    is_shared = np.diff(problem.touched(terms).indptr) > 1
    is_smooth = is_moved & (~is_convex | (is_shared & _is_smooth_within_bounds(analysis)))
    smooth = np.flatnonzero(is_smooth)
    conic = np.flatnonzero(is_moved & ~is_smooth)
    squares = conic[analysis.nodes.degree[top[conic]] <= 2]

    distinct, payers = _distinct_terms(problem, terms.take(conic), player[conic])
    coupled = _with_shared_epigraphs(problem, terms.take(smooth), player[smooth])
    return SplitCosts(
        smooth=coupled,
        linear=Forms.of(problem.graph.variables, linear),
        terms=distinct,
        payers=payers,
        own_squares=terms.take(squares).added(player[squares], problem.n_players),
        epigraphs=np.arange(len(problem.is_linear), len(coupled.is_linear)),
    )


def _distinct_terms(problem: Problem, terms: Forms, player: Array) -> tuple[Forms, Sparse]:
    """Make one term of those that several players have alike, as in a potential game.

    Return the distinct terms, and who pays each as (terms, N).
    """
    same = representatives(problem.graph, terms)[terms.nodes]
    keys = same * (len(terms) + 1) + rounded_classes(terms.weights)
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    # A player who has the same term twice pays it twice, so a term is a group and a count.
    ones = np.ones(len(terms))
    counts = sparse.coo_array((ones, (group, player)), (len(first), problem.n_players))
    counts = as_csr(counts).tocoo()
    kinds, kind = np.unique(np.column_stack([counts.row, counts.data]), axis=0, return_inverse=True)
    places = kind.ravel(), counts.col
    payers = sparse.csr_array((np.ones(counts.nnz), places), (len(kinds), problem.n_players))
    return terms.take(first[kinds[:, 0].astype(int)]).scaled(kinds[:, 1]), payers


def _with_shared_epigraphs(problem: Problem, terms: Forms, player: Array) -> Problem:
    """Return the problem of these terms, with a variable `t >= h` for each nonsmooth `h`.

    A rival who gains from `h` reads `t` too. That keeps a zero-sum game such as `w' h(x)`
    monotone. It is exact where the costs with `t` equal those with `h`, which is confirmed.
    """
    analysis = Analysis(problem, terms, problem.just(player))
    tape = analysis.tape
    graph = problem.graph
    is_lifted = _is_outermost(tape, np.isin(tape.op, _NO_GRADIENT) & analysis.is_moved)
    lifted = np.flatnonzero(is_lifted)
    _require_liftable(problem, analysis, lifted, player)

    curvature = curvatures(analysis)
    same = representatives(graph, terms)[tape.source]
    sources, first = np.unique(same[lifted], return_index=True)
    owner = player[tape.function[lifted[first]]]
    build = Builder(graph)
    t = build.variables(owner)
    rows = ProblemRows.inequalities(
        (Forms.of(sources) - t).scaled(curvature[lifted[first]]),
        binds=problem.just(owner),
        origin=graph.origin[sources],
    )

    is_gain = ~np.where(curvature > 0, analysis.rises, analysis.falls) & np.isin(same, sources)
    is_read_by_rival = is_gain & ~analysis.is_moved & (analysis.rises | analysis.falls)
    is_replaced = is_lifted | is_read_by_rival
    inner = tape.operations
    copy = tape.source.copy()
    copy[inner] = build.size + np.arange(len(tape.op) - inner.start)
    copy[is_replaced] = t.nodes[sources.searchsorted(same[is_replaced])]
    build.nodes(
        tape.op[inner],
        Forms.from_matrix(tape.arguments).renamed(copy),
        tape.arity[inner],
        tape.parameter[inner],
        origin=graph.origin[tape.source[inner]],
    )
    costs = Forms.from_matrix(tape.outputs).renamed(copy).added(player, problem.n_players)
    return replace(problem, graph=build.graph(), costs=costs).with_rows(rows)


def _is_outermost(tape: Tape, is_marked: Array) -> Array:
    """Say which of the marked nodes lie in no argument of another marked one."""
    is_below = np.zeros(len(tape.op), bool)
    for step in tape.steps[::-1]:
        is_inside = (is_marked | is_below)[tape.node_of_argument[step.arguments]]
        is_below |= abs(step.matrix).T @ is_inside > 0
    return np.asarray(is_marked & ~is_below)


def _require_liftable(problem: Problem, analysis: Analysis, nodes: Array, player: Array) -> None:
    """Refuse a nonsmooth node that is not convex where it stands, or not one player's alone."""
    tape = analysis.tape
    is_shared = np.diff(problem.touched(Forms.of(tape.source[nodes])).indptr) > 1
    wrong = nodes[misplaced(analysis)[nodes] | is_shared]
    if wrong.size:
        atom = problem.origins[problem.graph.origin[tape.source[wrong[0]]]]
        raise NotConicError(
            f"{problem.names[player[tape.function[wrong[0]]]]}: the cost is not convex by CVXPY's "
            f"rules, and has no gradient at {shown(atom)}"
        )
