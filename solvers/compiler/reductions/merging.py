"""The reduction that makes one row of those that are the same, up to scale and rounding.

Rows are compared term by term. No hash is used, since two different rows can share one.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, as_csr
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.graph import Graph
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.problem import Problem
from solvers.errors import InfeasibleError

# Two coefficients are the same if they differ by this share, as 0.1 + 0.2 and 0.3 do.
_ROUNDING = 1e-12


class Copies(NamedTuple):
    """Each row as written is `scale` times the merged row number `row`, or -1 if it is constant.

    It has `share` times that row's multiplier.
    """

    row: Array
    scale: Array
    share: Array


def merged(problem: Problem) -> tuple[Problem, Copies]:
    """A row then binds all who listed a copy, as far as their variables are in it."""
    rows = problem.rows
    label, scale = _compared(problem)
    _require_constants_met(problem, np.flatnonzero(scale == 0))
    kept = np.flatnonzero(scale)
    _, first, label = np.unique(label[kept], return_index=True, return_inverse=True)
    group, first = first.argsort().argsort()[label], kept[np.sort(first)]

    listed, result = rows.binds[kept].tocoo(), rows.take(first)
    union = sparse.coo_array((listed.data, (group[listed.row], listed.col)), result.binds.shape)
    binds = as_csr(problem.touched(result.forms).multiply(union.tocsr())).sign()
    for row in first[np.diff(binds.indptr) == 0]:
        listers = " or ".join(problem.names[i] for i in rows.binds[[row]].indices[:3])
        raise ValueError(
            f"{problem.row_name(row)} has a row with no variable of {listers or 'those'} who "
            f"listed it ({problem.row_place(row)}), so nobody can see to it. "
            "List it for the player who owns its variables."
        )
    # A player who lists a row twice must not be charged twice.
    keys = group[listed.row] * problem.n_players + listed.col
    is_first = np.isin(np.arange(len(kept)), listed.row[np.unique(keys, return_index=True)[1]])
    copies = Copies(np.full(len(scale), -1), *np.zeros((2, len(scale))))
    copies.row[kept], copies.scale[kept] = group, scale[kept] / scale[first][group]
    copies.share[kept] = is_first / copies.scale[kept]
    return replace(problem, rows=result._replace(binds=binds)), copies


def _require_constants_met(problem: Problem, constant: Array) -> None:
    rows, values = problem.rows, problem.rows.forms.constants
    for row in constant[np.where(rows.is_equality, abs(values), values)[constant] > 0]:
        if not problem.has_zero_limit(row):
            raise InfeasibleError(
                f"{problem.row_name(row)} cannot be met ({problem.row_place(row)}): "
                f"no variable is left in it, and it is missed by {abs(values[row]):.6g}"
            )


def _compared(problem: Problem) -> tuple[Array, Array]:
    """A label that a row shares with its copies, and its scale: zero if it has no variable."""
    rows, graph = problem.rows, problem.graph
    written = _renamed(rows.forms, representatives(graph, rows.forms))
    forms, place = _expanded(graph, written)
    terms = forms.only(forms.nodes > 0)
    leading = np.where(terms.lengths > 0, np.append(terms.weights, 0.0)[terms.starts[:-1]], 0.0)
    label = _labels(forms.scaled(1 / np.where(leading == 0, 1.0, leading)))[place]
    scale = np.where(rows.is_equality, leading[place], abs(leading[place]))
    relation = np.where(rows.is_equality, 0, np.sign(leading[place]).astype(int))
    return 3 * label + relation, scale


def representatives(graph: Graph, forms: Forms) -> Array:
    """For each node that the forms reach, the first with the same operation and arguments."""
    same, is_open = np.arange(len(graph)), np.zeros(len(graph), bool)
    for reached in graph.depths(forms):
        is_open[reached.indices] = True
    is_open &= graph.op > Op.SUM
    while (nodes := np.flatnonzero(is_open & ~(graph.uses @ is_open))).size:
        arguments, place = _expanded(graph, _renamed(graph.arguments_of(nodes), same))
        label, arity = _labels(arguments)[place], graph.arity[nodes]
        is_symmetric = (graph.op[nodes] != Op.ATOM).repeat(arity)
        label = label[np.lexsort((label * is_symmetric, np.arange(len(nodes)).repeat(arity)))]
        kind = [graph.op[nodes], rounded_classes(graph.parameter[nodes]), _alike(label, arity)]
        label = _alike(np.column_stack(kind).ravel(), np.full(len(nodes), len(kind)))
        _, first, label = np.unique(label, return_index=True, return_inverse=True)
        same[nodes], is_open[nodes] = nodes[first][label], False
    return same


def _renamed(forms: Forms, nodes: Array) -> Forms:
    return Forms.from_terms(len(forms), forms.form_of_term, nodes[forms.nodes], forms.weights)


def _expanded(graph: Graph, forms: Forms) -> tuple[Forms, Array]:
    """The forms with variables in place of sums, and where each form lies among those.

    A sum is as long as there are players, so a form that many repeat is expanded once.
    """
    is_sum = graph.op[forms.nodes] == Op.SUM
    if not is_sum.any():
        return forms, np.arange(len(forms))
    _, first, place = np.unique(_labels(forms), return_index=True, return_inverse=True)
    forms = forms.take(first)
    is_sum = graph.op[forms.nodes] == Op.SUM
    sums, rest = forms.only(is_sum), forms.only(~is_sum)
    parts = Forms.stacked([graph.arguments_of(sums.nodes).scaled(sums.weights), rest])
    total = parts.added(np.append(sums.form_of_term, np.arange(len(rest))), len(rest))
    return total.only(total.weights != 0), place


def _labels(forms: Forms) -> Array:
    """A number that a form shares with those of the same nodes and weights."""
    weights = rounded_classes(forms.weights)
    return _alike(forms.nodes * (weights.max(initial=0) + 1) + weights, forms.lengths)


def rounded_classes(values: Array) -> Array:
    """A number that a value shares with those that differ from it by rounding."""
    distinct, place = np.unique(values, return_inverse=True)
    step = _ROUNDING * abs(distinct)
    is_new = ~(np.diff(distinct, prepend=-np.inf) <= step)
    # Without this, a chain of near neighbours could join values that are far apart.
    drift = (distinct - distinct[is_new][is_new.cumsum() - 1]) // np.where(step, 2 * step, 1.0)
    return np.asarray((is_new | (np.diff(drift, prepend=0) != 0)).cumsum()[place])


def _alike(entries: Array, lengths: Array) -> Array:
    """A number that each list of integers shares with those that equal it."""
    label, firsts, count = np.zeros(len(lengths), int), np.cumsum(lengths) - lengths, 1
    for length in np.unique(lengths[lengths > 0]):
        lists = np.flatnonzero(lengths == length)
        table = entries[firsts[lists, None] + np.arange(length)]
        whole = table.view(f"V{table.itemsize * length}") if length > 1 else table
        label[lists] = count + np.unique(whole.ravel(), return_inverse=True)[1]
        count += len(lists)
    return label
