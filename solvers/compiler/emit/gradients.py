"""The players' gradients, each as a function of its own variables and of one sum."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr, distinct, ranges
from solvers.compiler.analysis.dependence import Dependence
from solvers.compiler.emit.costs import ModelCosts
from solvers.compiler.emit.sums import Sums, shared_sums
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.problem import Problem
from solvers.compiler.ir.tape import Tape, own_slopes
from solvers.games.affine import AffineGame, affine_game
from solvers.games.base import Factors
from solvers.games.constraints import Constraints
from solvers.games.layout import Layout


class Gradients:
    """`costs` keeps only the terms that each player can move, since it needs no others."""

    def __init__(self, problem: Problem) -> None:
        self.graph = problem.graph
        self.owner = problem.owner
        everyone = problem.just(np.arange(problem.n_players))
        whole = Dependence(problem, problem.cost_tape, everyone)
        self.tape = whole.tape
        self.own = whole.own
        terms = whole.tape.outputs.indices
        is_moved = whole.mover[terms] > 0
        self.is_affine = bool((whole.degree[terms][is_moved] <= 2).all())
        self.costs = whole.written(whole.tape.outputs).only(is_moved)
        if not is_moved.all():
            self.tape = Tape(self.graph, self.costs)
            self.own = own_slopes(self.graph, self.tape, everyone)
        self._leaf, self._reader = (
            part[self.tape.inputs] for part in (self.tape.source, self.tape.function)
        )

    def has_jacobian_of(self, other: Gradients) -> bool:
        """Return whether two affine F differ at most in their offsets, as their tapes show."""
        pairs = zip(self._jacobian_data(), other._jacobian_data(), strict=True)
        return all(np.array_equal(*pair) for pair in pairs)

    def _jacobian_data(self) -> Iterator[Array]:
        """Return all but the costs' linear terms, and the constants that
        operations' arguments add.
        """
        tape = self.tape
        yield from (self.owner, tape.op, tape.parameter, tape.arity, tape.source, tape.function)
        arguments, outputs = map(Forms.from_matrix, (tape.arguments, tape.outputs))
        varying = arguments.only(arguments.nodes > 0)
        for forms in (
            varying if varying.lengths.all() else arguments,  # A constant alone may be a factor.
            outputs.only(outputs.nodes >= tape.inputs.stop),
            Forms.from_matrix(self.graph.expansion),
        ):
            yield from (forms.starts, forms.nodes, forms.weights)

    def as_game(self, constraints: Constraints, jacobian: Factors | None = None) -> AffineGame:
        """Return the game of an affine F, whose `jacobian` may be known.

        It has an aggregate if there is one, or if a cost is linear.
        """
        graph = self.graph
        n = len(self.owner)
        now = self.tape.at(np.zeros(len(self._leaf)))
        table = graph.expansion
        offset = self.tape.adjoints(now)[self.tape.inputs] @ self.own
        rest = offset, np.bincount(self.owner), constraints
        if jacobian:
            return affine_game(jacobian, *rest)
        by_input = self.own.T @ self.tape.hessian(now)
        by_leaf = as_csr(by_input @ Forms.of(self._leaf).matrix(len(graph)))
        leaves = distinct(by_leaf.indices)
        sums, plain = (leaves[(graph.op[leaves] == Op.SUM) == on] for on in (True, False))
        direct = as_csr(by_leaf[:, plain] @ table[plain])
        loadings = as_csr(by_leaf[:, sums])
        entries = loadings.tocoo()
        reader = _sole(entries.col, self.owner[entries.row], len(sums))
        rows = as_csr(sparse.vstack([table[sums], direct]))
        found = self._sums(rows, np.append(reader, self.owner), sums)
        loadings = sparse.hstack([loadings, sparse.eye_array(n)], format="csr")
        if found.is_selection:
            game = affine_game(Factors.whole(loadings @ rows), *rest)
            if game.aggregate_reach is not None or game.D.diagonal().all():
                return game
        D, E = (as_csr(loadings @ part) for part in (found.own, found.weights))
        return affine_game(Factors(D, E, found.C), *rest)

    def _sums(self, rows: Sparse, reader: Array, nodes: Array) -> Sums:
        """Find the sums through which the players read these rows.

        The first `rows` are those of these `nodes`. Declared totals lead the aggregate.
        """
        totals = self.graph.totals
        if not totals.size:
            return shared_sums(rows, reader, self.owner)
        known = np.flatnonzero(np.isin(nodes, totals))
        is_other = 1.0 * ~np.isin(np.arange(len(reader)), known)
        C, weights, own, _ = shared_sums(
            as_csr(sparse.diags_array(is_other) @ rows), reader, self.owner
        )
        places = known, totals.searchsorted(nodes[known])
        picks = sparse.csr_array((np.ones(len(known)), places), (len(reader), len(totals)))
        C = sparse.vstack([self.graph.expansion[totals], C])
        return Sums(as_csr(C), as_csr(sparse.hstack([picks, weights])), own)

    @cached_property
    def _reading(self) -> Factors:
        """Return the map from `x` to the tape's inputs.

        The inputs are `D x + E s`, with `s = C x`. Each row of D has one player's variables.
        """
        is_own = self.graph.owner[self._leaf] == self._reader
        leaves, place = np.unique(self._leaf[~is_own], return_inverse=True)
        reader = _sole(place, self._reader[~is_own], len(leaves))
        found = self._sums(as_csr(self.graph.expansion[leaves]), reader, leaves)
        shape = len(is_own), len(leaves)
        spread = sparse.csr_array((np.ones(len(place)), (np.flatnonzero(~is_own), place)), shape)
        own = sparse.diags_array(1.0 * is_own) @ self.own + spread @ found.own
        return Factors(as_csr(own), as_csr(spread @ found.weights), found.C)

    @property
    def C(self) -> Sparse:
        """Return the matrix of the sum."""
        return self._reading.C

    def own_costs(self, layout: Layout, width: Array) -> ModelCosts:
        """Return some players' gradients, on a tape of their own.

        `width` is that of their bounds.
        """
        D, E, C = self._reading
        n_players = len(self.costs)
        if layout.count == n_players:
            return ModelCosts(layout, self.tape, self.own, Factors(D, E, C), width)
        counts = np.bincount(self._reader, minlength=n_players)
        inputs = ranges((np.cumsum(counts) - counts)[layout.ids], counts[layout.ids])
        firsts = np.flatnonzero(layout.slot == 0)
        shift = (firsts - layout.variables[firsts]).repeat(counts[layout.ids])

        def in_block(matrix: Sparse) -> Sparse:
            rows = matrix[inputs]
            columns = rows.indices + shift.repeat(np.diff(rows.indptr))
            return sparse.csr_array((rows.data, columns, rows.indptr), (len(inputs), layout.size))

        tape = Tape(self.graph, self.costs.take(layout.ids))
        reading = Factors(in_block(D), E[inputs], C)
        return ModelCosts(layout, tape, in_block(self.own), reading, width)


def _sole(rows: Array, players: Array, count: int) -> Array:
    """Return, for each row, its one player, or -1 if it has several."""
    first = np.zeros(count, int)
    first[rows] = players
    first[rows[players != first[rows]]] = -1
    return first
