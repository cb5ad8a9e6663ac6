"""The reduction that makes one row of those that are the same, up to scale and rounding.

A weighted sum of its terms sets most rows apart. Two different rows can share that, so those that
do are compared term by term.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr, least_of_group, numbered
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.graph import Graph
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.problem import Problem, ProblemRows
from solvers.compiler.ir.solution import Solution
from solvers.compiler.reductions.base import Reduction
from solvers.errors import InfeasibleError
from solvers.kept import kept
from solvers.written.expressions.player import groups_of

# Two coefficients are the same if they differ by this share, as 0.1 + 0.2 and 0.3 do.
_ROUNDING = 1e-12
# Forms are no copies if sums of their terms differ by this share, and by more than can underflow.
_APART = 100 * _ROUNDING
_TINY = 1e-300


class Copies(NamedTuple):
    """Each row as written is `scale` times the merged row number `row`, or -1 if it is constant.

    It has `share` times that row's multiplier. All three are (rows as written,).
    """

    row: Array
    scale: Array
    share: Array


class Merging(Reduction):
    """A merged row binds all who listed a copy, as far as their variables are in it.

    Each cost was multiplied by its player's weight. The way back undoes that in the price of a row
    that is one player's own. A shared row states the common price.
    """

    def apply(self, problem: Problem) -> Problem:
        self.problem, self.copies = merged(problem)
        self._weights = _weights_in_prices(self.problem, self.copies, problem.rows)
        return self.problem

    def invert(self, solution: Solution) -> Solution:
        row = self.copies.row
        shares = self.copies.share / np.append(self._weights, 1.0)[row]
        prices = np.append(solution.prices, 0.0)[row] * shares + 0.0  # No price is -0.0.
        cones = np.flatnonzero(np.isin(row, list(solution.cone_prices)) & (shares != 0))
        cone_prices = {k: shares[k] * solution.cone_prices[row[k]] for k in cones.tolist()}
        return Solution(solution.values, prices, cone_prices)

    def row_numbers(self, rows: Array) -> Array:
        return np.asarray(np.append(self.copies.row, -1)[rows])

    def merged_prices(self, prices: Array) -> Array:
        """Return the merged rows' prices, from those of the first rows as written."""
        counted = np.flatnonzero(self.copies.share[: len(prices)])
        rows = self.copies.row[counted]
        found = np.zeros(len(self._weights))
        found[rows] = prices[counted] / self.copies.share[counted] * self._weights[rows]
        return found


def merged(problem: Problem) -> tuple[Problem, Copies]:
    """Return the problem with the first of each group of copies, and where the others went."""
    label, scale = _compared(problem)
    _require_constants_met(problem, np.flatnonzero(scale == 0))
    varying = np.flatnonzero(scale)
    places = np.arange(len(varying))
    earliest = least_of_group(places, numbered(label[varying] + 1))
    is_first = earliest == places
    group = is_first.cumsum()[earliest] - 1  # The groups are numbered as they first appear.
    first = varying[is_first]

    rows = problem.rows.take(first)
    touched = problem.touched(rows.forms)
    listed = problem.rows.binds
    key = [varying, group, listed.indptr, listed.indices, touched.indptr, touched.indices]
    binds, is_charged = kept(
        "listers", lambda: key, lambda: _bound(listed[varying], group, touched)
    )
    _require_bound_players(problem, first[np.diff(binds.indptr) == 0])

    copies = Copies(np.full(len(scale), -1), np.zeros(len(scale)), np.zeros(len(scale)))
    copies.row[varying] = group
    copies.scale[varying] = scale[varying] / scale[first][group]
    copies.share[varying] = is_charged / copies.scale[varying]
    return replace(problem, rows=rows._replace(binds=binds)), copies


def _bound(listers: Sparse, group: Array, touched: Sparse) -> tuple[Sparse, Array]:
    """Return whom each merged row binds, and whether each row as written has a share in its price.

    `listers` (rows, N) and `group` (rows,) are of the rows as written, and `touched` of the merged.
    """
    listed = listers.tocoo()
    merged_rows = group[listed.row]
    of_groups = sparse.coo_array((listed.data, (merged_rows, listed.col)), touched.shape)
    # A player who lists a row twice must not be charged twice.
    pairs = merged_rows * touched.shape[1] + listed.col
    is_charged = np.zeros(len(group), bool)
    is_charged[listed.row[np.unique(pairs, return_index=True)[1]]] = True
    return as_csr(touched.multiply(of_groups.tocsr())).sign(), is_charged


def _weights_in_prices(problem: Problem, copies: Copies, written: ProblemRows) -> Array:
    """Return the weight of each merged row's one player, or 1 if the row is shared."""
    binds = problem.rows.binds
    is_own = np.diff(binds.indptr) == 1
    is_own &= ~_has_several_listers(problem, copies, written)
    weights = np.array([player.weight for player in problem.players])
    return np.where(is_own, weights[binds.indices[binds.indptr[:-1]]], 1.0)


def _has_several_listers(problem: Problem, copies: Copies, written: ProblemRows) -> Array:
    """Say for each merged row whether several players list its copies, whoever is in it."""
    number_of = {id(each): number for number, each in enumerate(problem.origins)}
    first_lister = np.full(len(problem.origins), problem.n_players)
    last_lister = np.zeros(len(problem.origins), int)
    for group, listers in groups_of(problem.players):
        listed = [number_of[id(each)] for each in group.constraints]
        first_lister[listed] = np.minimum(first_lister[listed], listers[0])
        last_lister[listed] = listers[-1]
    first = np.full(len(problem.rows.forms) + 1, problem.n_players)  # The last is for row -1.
    last = np.zeros(len(first), int)
    np.minimum.at(first, copies.row, first_lister[written.origin])
    np.maximum.at(last, copies.row, last_lister[written.origin])
    return np.asarray(first < last)[:-1]


def _require_bound_players(problem: Problem, unbound: Array) -> None:
    if not unbound.size:
        return
    row = unbound[0]
    listers = " or ".join(problem.names[i] for i in problem.rows.binds[[row]].indices[:3])
    raise ValueError(
        f"{problem.row_name(row)} has a row with no variable of {listers or 'those'} who "
        f"listed it ({problem.row_place(row)}), so nobody can see to it. "
        "List it for the player who owns its variables."
    )


def _require_constants_met(problem: Problem, constant: Array) -> None:
    rows = problem.rows
    values = problem.rows.forms.constants
    for row in constant[np.where(rows.is_equality, abs(values), values)[constant] > 0]:
        if not problem.has_zero_limit(row):
            raise InfeasibleError(
                f"{problem.row_name(row)} cannot be met ({problem.row_place(row)}): "
                f"no variable is left in it, and it is missed by {abs(values[row]):.6g}"
            )


def _compared(problem: Problem) -> tuple[Array, Array]:
    """Return a label that each row shares with its copies, and its scale: 0 if it is constant."""
    rows = problem.rows
    graph = problem.graph
    written = rows.forms.renamed(representatives(graph, rows.forms.take(problem.curved)))
    forms, place = _expanded(graph, written)
    leading = _leading_weights(forms)
    label = _labels(forms.scaled(1 / np.where(leading == 0, 1.0, leading)))[place]
    scale = np.where(rows.is_equality, leading[place], abs(leading[place]))
    relation = np.where(rows.is_equality, 0, np.sign(leading[place]).astype(int))
    return 3 * label + relation, scale


def _leading_weights(forms: Forms) -> Array:
    """Return the weight of the first term after the constant, or zero. The terms are sorted."""
    first = forms.starts[:-1] + (forms.constants != 0)
    has_one = first < forms.starts[1:]
    leading = np.zeros(len(forms))
    leading[has_one] = forms.weights[first[has_one]]
    return leading


def representatives(graph: Graph, forms: Forms) -> Array:
    """Return, for each node that the forms reach, the first with its operation and arguments."""
    same = np.arange(len(graph))
    if not len(forms):
        return same
    is_open = np.zeros(len(graph), bool)
    for reached in graph.depths(forms):
        is_open[reached.indices] = True
    is_open &= graph.op > Op.SUM
    while is_open.any():
        nodes = np.flatnonzero(is_open & ~(graph.uses @ is_open))  # Their arguments are settled.
        labels = _node_labels(graph, nodes, same)
        _, first, group = np.unique(labels, return_index=True, return_inverse=True)
        same[nodes] = nodes[first][group]
        is_open[nodes] = False
    return same


def _node_labels(graph: Graph, nodes: Array, same: Array) -> Array:
    """Return a number that each node shares with those that compute the same."""
    arguments, place = _expanded(graph, graph.arguments_of(nodes).renamed(same))
    label = _labels(arguments)[place]
    arity = graph.arity[nodes]
    # Only a whole atom cares for the order of its arguments.
    is_symmetric = (graph.op[nodes] != Op.ATOM).repeat(arity)
    order = np.lexsort((np.where(is_symmetric, label, 0), np.arange(len(nodes)).repeat(arity)))
    kind = [graph.op[nodes], rounded_classes(graph.parameter[nodes]), _alike(label[order], arity)]
    return _alike(np.column_stack(kind).ravel(), np.full(len(nodes), len(kind)))


def _expanded(graph: Graph, forms: Forms) -> tuple[Forms, Array]:
    """Return forms with variables in place of sums, and the place of each given form among them.

    A sum is as long as there are players, so a form that many repeat is expanded once.
    """
    places = np.arange(len(forms))
    with_sums = np.flatnonzero(forms.has(graph.op == Op.SUM))
    if not with_sums.size:
        return forms, places
    labels = _labels(forms.take(with_sums))
    _, first, place = np.unique(labels, return_index=True, return_inverse=True)
    places[with_sums] = len(forms) + place
    distinct = forms.take(with_sums[first])
    is_sum = graph.op[distinct.nodes] == Op.SUM
    sums = distinct.only(is_sum)
    rest = distinct.only(~is_sum)
    parts = Forms.stacked([graph.arguments_of(sums.nodes).scaled(sums.weights), rest])
    total = parts.added(np.append(sums.form_of_term, np.arange(len(rest))), len(rest))
    return Forms.stacked([forms, total]), places


def _labels(forms: Forms) -> Array:
    """Return a number that each form shares with those of the same nodes and weights."""
    label = np.arange(len(forms))
    doubtful = _may_have_copies(forms)
    forms = forms.take(doubtful)
    weights = rounded_classes(forms.weights)
    terms = forms.nodes * (weights.max(initial=0) + 1) + weights
    label[doubtful] = len(label) + _alike(terms, forms.lengths)
    return label


def _may_have_copies(forms: Forms) -> Array:
    """Return the forms of which a seeded sum of the terms is nearly that of another form."""
    of_nodes = np.random.default_rng(0).uniform(1, 2, forms.nodes.max(initial=0) + 1)
    # No term is negative, so rounding changes the sum by no larger a share than it does a term.
    terms = np.maximum(forms.weights, -0.5 * forms.weights)
    terms *= of_nodes[forms.nodes]
    sums = forms.totals(terms)
    order = sums.argsort()
    sums = sums[order]
    is_apart = np.ones(len(sums) + 1, bool)
    is_apart[1:-1] = sums[1:] > sums[:-1] * (1 + _APART) + _TINY
    return np.asarray(order[~(is_apart[:-1] & is_apart[1:])])


def rounded_classes(values: Array) -> Array:
    """Return a number that each value shares with those that differ from it by rounding."""
    distinct, place = np.unique(values, return_inverse=True)
    step = _ROUNDING * abs(distinct)
    is_new = ~(np.diff(distinct, prepend=-np.inf) <= step)
    # Without this, a chain of near neighbours could join values that are far apart.
    drift = (distinct - distinct[is_new][is_new.cumsum() - 1]) // np.where(step, 2 * step, 1.0)
    return np.asarray((is_new | (np.diff(drift, prepend=0) != 0)).cumsum()[place])


def _alike(entries: Array, lengths: Array) -> Array:
    """Return a number that each list of integers shares with those that equal it."""
    label = np.zeros(len(lengths), int)
    firsts = np.cumsum(lengths) - lengths
    count = 1
    for length in np.unique(lengths[lengths > 0]):
        lists = np.flatnonzero(lengths == length)
        table = entries[firsts[lists, None] + np.arange(length)]
        whole = table.view(f"V{table.itemsize * length}") if length > 1 else table
        label[lists] = count + np.unique(whole.ravel(), return_inverse=True)[1]
        count += len(lists)
    return label
