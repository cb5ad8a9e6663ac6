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
from solvers.compiler.ir.problem import Problem, Rows
from solvers.compiler.ir.templates import curvature_of
from solvers.compiler.reductions.merging import representatives, rounded_classes
from solvers.written.expressions.wording import shown

_NO_GRADIENT = (Op.LARGEST, Op.NORM, Op.ATOM)


class NotConicError(ValueError):
    """A part of a model is neither convex by CVXPY's rules nor smooth."""


class SplitCosts(NamedTuple):
    """The costs of `smooth` couple the players, and its rows include all of the model's.

    `linear` is the gradient of the linear terms. Each of the convex `terms` has one node, and
    is paid by the players `payers`. `own_squares` are those of them that are plain squares.
    `epigraphs` are the rows that `smooth` adds.
    """

    smooth: Problem
    linear: Array
    terms: Forms
    payers: Sparse
    own_squares: Forms
    epigraphs: Array


def curvatures(analysis: Analysis) -> Array:
    """That of each node of the tape, as CVXPY would write it; NaN if it cannot."""
    tape = analysis.tape
    found, whole = curvature_of(tape.op, tape.parameter), np.flatnonzero(tape.op == Op.ATOM)
    found[whole] = [tape.templates[int(k)].curvature for k in tape.parameter[whole]]
    is_negative = (tape.op[tape.node_of_argument] == Op.RECIPROCAL) & (analysis.arguments.low < 0)
    found[tape.node_of_argument[is_negative]] = np.nan
    return found


def misplaced(analysis: Analysis) -> Array:
    """The nodes that a variable in a cone cannot replace, as a convex one that is subtracted."""
    curvature = curvatures(analysis)
    is_wrong = ((curvature > 0) & analysis.falls) | ((curvature < 0) & analysis.rises)
    is_wrong |= np.isnan(curvature) | ((curvature != 0) & ~analysis.is_moved)
    return np.asarray(is_wrong & (analysis.nodes.degree > 0))


def _is_smooth_within_bounds(analysis: Analysis) -> Array:
    """For each function, whether it has a gradient wherever the bounds hold."""
    tape, low = analysis.tape, analysis.arguments.low
    node = tape.node_of_argument
    is_steep = (tape.op != Op.POWER) | (tape.parameter < 2)
    has_edge = needs_no_negatives(tape.op, tape.parameter) | (tape.op == Op.RECIPROCAL)
    is_outside = has_edge[node] & np.where(is_steep[node], low <= 0, low < 0)
    rough = np.append(
        tape.function[np.isin(tape.op, _NO_GRADIENT)], tape.function[node[is_outside]]
    )
    return ~np.isin(np.arange(tape.outputs.shape[0]), rough)


def split_costs(problem: Problem) -> SplitCosts:
    """A term of several players' variables is left to its gradient if it has one, for accuracy.

    Otherwise, a convex term that several have alike is one term, as in a potential game.
    """
    costs, graph = problem.costs, problem.graph
    is_inner = graph.op[costs.nodes] > Op.SUM
    by_variable = costs.only(~is_inner).matrix(len(graph)) @ graph.expansion
    linear = by_variable.multiply(problem.just(problem.owner).T).sum(axis=0)

    terms = Forms.of(costs.nodes[is_inner], costs.weights[is_inner])
    player = costs.form_of_term[is_inner]
    analysis = Analysis(problem, terms, problem.just(player))
    top, tape = analysis.tape.outputs.indices, analysis.tape
    is_convex = ~np.isin(np.arange(len(terms)), tape.function[misplaced(analysis)])
    is_moved, is_quadratic = analysis.is_moved[top], analysis.nodes.degree[top] <= 2
    is_shared = np.diff(problem.touched(terms).indptr) > 1
    is_smooth = is_moved & (~is_convex | (is_shared & _is_smooth_within_bounds(analysis)))

    conic = np.flatnonzero(is_moved & ~is_smooth)
    same = representatives(graph, terms.take(conic))[terms.nodes[conic]]
    keys = same * (len(conic) + 1) + rounded_classes(terms.weights[conic])
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    # A player who has the same term twice pays it twice.
    counts = as_csr(
        sparse.coo_array(
            (np.ones(len(conic)), (group, player[conic])), (len(first), problem.n_players)
        )
    ).tocoo()
    kinds, row = np.unique(np.column_stack([counts.row, counts.data]), axis=0, return_inverse=True)
    payers = sparse.csr_array(
        (np.ones(counts.nnz), (row.ravel(), counts.col)), (len(kinds), problem.n_players)
    )
    distinct = terms.take(conic[first][kinds[:, 0].astype(int)]).scaled(kinds[:, 1])

    squares = np.flatnonzero(is_moved & ~is_smooth & is_quadratic)
    smooth = np.flatnonzero(is_smooth)
    coupled = _with_shared_epigraphs(problem, terms.take(smooth), player[smooth])
    own_squares = terms.take(squares).added(player[squares], problem.n_players)
    added = np.arange(len(problem.is_linear), len(coupled.is_linear))
    return SplitCosts(coupled, np.asarray(linear), distinct, payers, own_squares, added)


def _with_shared_epigraphs(problem: Problem, terms: Forms, player: Array) -> Problem:
    """The problem of these terms, with a variable `t >= h` for each nonsmooth `h` of one player.

    A rival who gains from `h` reads `t` too. That keeps a zero-sum game such as `w' h(x)`
    monotone. It is exact where the costs with `t` equal those with `h`, which is confirmed.
    """
    analysis = Analysis(problem, terms, problem.just(player))
    tape, graph, curvature = analysis.tape, problem.graph, curvatures(analysis)
    is_lifted = np.isin(tape.op, _NO_GRADIENT) & analysis.is_moved
    is_below = np.zeros(len(tape.op), bool)
    for step in tape.steps[::-1]:
        is_below |= (
            abs(step.matrix).T @ (is_lifted | is_below)[tape.node_of_argument[step.arguments]] > 0
        )
    lifted = np.flatnonzero(is_lifted & ~is_below)
    is_shared = np.diff(problem.touched(Forms.of(tape.source[lifted])).indptr) > 1
    for node in lifted[misplaced(analysis)[lifted] | is_shared]:
        atom = problem.origins[graph.origin[tape.source[node]]]
        raise NotConicError(
            f"{problem.names[player[tape.function[node]]]}: the cost is not convex by CVXPY's "
            f"rules, and has no gradient at {shown(atom)}"
        )
    same = representatives(graph, terms)[tape.source]
    sources, first = np.unique(same[lifted], return_index=True)
    owner = player[tape.function[lifted[first]]]
    sign = curvature[lifted[first]]
    build = Builder(graph)
    t = build.variables(owner)
    is_gain = ~np.where(curvature > 0, analysis.rises, analysis.falls) & np.isin(same, sources)
    is_replaced = (is_gain & ~analysis.is_moved & (analysis.rises | analysis.falls)) | (
        is_lifted & ~is_below
    )
    inner, copy = slice(tape.inputs.stop, None), tape.source.copy()
    copy[inner] = build.size + np.arange(len(tape.op) - tape.inputs.stop)
    copy[is_replaced] = t.nodes[sources.searchsorted(same[is_replaced])]

    def copied(matrix: Sparse) -> Forms:
        forms = Forms.from_matrix(matrix)
        return Forms.from_terms(len(forms), forms.form_of_term, copy[forms.nodes], forms.weights)

    facts = tape.op[inner], copied(tape.arguments), tape.arity[inner], tape.parameter[inner]
    build.nodes(*facts, origin=graph.origin[tape.source[inner]])
    rows = Rows.inequalities(
        (Forms.of(sources) - t).scaled(sign), problem.just(owner), graph.origin[sources]
    )
    costs = copied(tape.outputs).added(player, problem.n_players)
    return replace(problem, graph=build.graph(), costs=costs).with_rows(rows)
