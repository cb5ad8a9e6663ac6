"""One player's expressions in its own move from a point, with all else held constant.

The move is in units of the variables' sizes. Each affine part becomes its value plus a matrix times
the move, so its cost does not grow with the other players, and a far origin cancels here.
"""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.written.checks.final.derivatives import NOBODY, SEVERAL
from solvers.written.checks.final.graph import Kind
from solvers.written.checks.final.sizes import Sizes
from solvers.written.checks.final.views import Views
from solvers.written.expressions.evaluation import dense
from solvers.written.expressions.problems import ProblemValues


class Freezer:
    """What all players' frozen problems share."""

    def __init__(self, views: Views, sizes: Sizes, point: ProblemValues) -> None:
        self.views = views
        self.sizes = sizes
        self.point = point
        self.evaluation = views.graph.problems.evaluation
        problems = views.graph.problems
        listed = problems.limits[: problems.n_listed]
        self.limit_numbers = {id(limit.source): k for k, limit in enumerate(listed)}
        edges = views.edges
        is_bent = edges.kind != Kind.LINEAR
        products = np.flatnonzero(edges.kind == Kind.PRODUCT)
        factors = views.find(edges.detail[products], views.player[edges.head[products]])
        is_bent[products] = (factors >= 0) & (sizes.reach[factors] > 0)
        is_moved = (
            views.sweeps.forward(
                views.at(views.decisions, 1.0), np.ones(len(is_bent)), largest=True
            )
            > 0
        )
        is_bent &= is_moved[edges.tail]
        self.is_moved = is_moved
        bent = views.at(edges.head[is_bent], 1.0)
        self.is_curved = views.sweeps.forward(bent, np.ones(len(is_bent)), largest=True) > 0
        self._cells = _by_player(views.player, views.graph.n_players)
        self._edges = _by_player(views.player[edges.head], views.graph.n_players)
        self._rows = _by_player(views.player[views.rows], views.graph.n_players)
        self.terms_by_mover = cache(self._terms_by_mover)

    def frozen(self, player: int) -> Frozen:
        """Return the problem of the player with this number."""
        return Frozen(self, player, self._cells[player], self._edges[player], self._rows[player])

    def _terms_by_mover(self, place: int) -> dict[int, list[int]]:
        """Return the arguments of a sum, under each player who alone moves an
        entry, or `SEVERAL`.
        """
        graph = self.views.graph
        found = defaultdict(list)
        for term in self.evaluation.arguments[place]:
            entries = graph.of_node[term]
            movers = {NOBODY} if entries is None else set(graph.mover[entries].ravel().tolist())
            if SEVERAL in movers:
                movers = {SEVERAL}
            for mover in movers:
                found[mover].append(term)
        return found


def _by_player(player: Array, count: int) -> list[Array]:
    order = player.argsort(kind="stable")
    return np.split(order, np.cumsum(np.bincount(player, minlength=count))[:-1])


class Frozen:
    """Rewrites a player's expressions in the fresh variable `move`."""

    def __init__(
        self, freezer: Freezer, player: int, cells: Array, edges: Array, rows: Array
    ) -> None:
        import cvxpy as cp

        self._freezer = freezer
        self._player = player
        self._cells = cells
        self._rows = rows
        views = freezer.views
        own = views.edges.take(edges)
        places = cells.searchsorted(own.head), cells.searchsorted(own.tail)
        self._slopes = sparse.csr_array((own.slope, places), (len(cells), len(cells)))
        decisions = np.flatnonzero(views.graph.owner[views.entry[cells]] == player)
        places = decisions, np.arange(len(decisions))
        sizes = freezer.sizes.reach[cells[decisions]]
        self._sizes = sparse.csr_array((sizes, places), (len(cells), len(decisions)))
        self.move = cp.Variable(len(decisions))
        self._done: dict[int, Any] = {}

    def __call__(self, expression: Any) -> Any:
        return self._at(self._freezer.evaluation.add(expression))

    def value(self, expression: Any) -> Array:
        """Return an expression's value at the point."""
        return dense(self._freezer.point.nodes[self._freezer.evaluation.add(expression)])

    def attributes(self) -> list[Any]:
        """Return the constraints that the attributes of the player's variables state."""
        views = self._freezer.views
        problems = self._freezer.views.graph.problems
        found = []
        for number in np.unique(views.row_limit[self._rows]):
            limit = problems.limits[number]
            cells = views.rows[self._rows[views.row_limit[self._rows] == number]]
            cells = cells[np.isfinite(views.value[cells])]
            if limit.bound is not None and len(cells):
                found.append(
                    self._jacobian(cells) @ self.move <= np.maximum(-views.value[cells], 0)
                )
            elif number >= problems.n_listed and not limit.source.args and limit.bound is None:
                found.append(self(problems.evaluation.nodes[limit.place].args[0]) >> 0)
        return found

    def linear_rows(self, constraint: Any) -> tuple[Any, Array] | None:
        """Return the change and the value of those rows of a constraint that the player moves.

        The rows are `<= 0` or `= 0`. Return None unless all of them are affine in the move.
        """
        freezer = self._freezer
        views = freezer.views
        is_its_row = views.row_limit[self._rows] == freezer.limit_numbers[id(constraint)]
        cells = views.rows[self._rows[is_its_row]]
        if freezer.is_curved[cells].any():
            return None
        cells = cells[freezer.is_moved[cells] & ~np.isneginf(views.value[cells])]
        return self._jacobian(cells) @ self.move if len(cells) else None, views.value[cells]

    def _jacobian(self, cells: Array) -> Sparse:
        """Return the slopes of some cells by the move. A cell of -1 does not move."""
        moved = np.flatnonzero(cells >= 0)
        places = moved, self._cells.searchsorted(cells[moved])
        level = sparse.csr_array((np.ones(len(moved)), places), (len(cells), len(self._cells)))
        found = level @ self._sizes
        level = level @ self._slopes
        while level.nnz:
            found = found + level @ self._sizes
            level = level @ self._slopes
        return found

    def _cells_of(self, place: int) -> Array:
        """Return the cells of a node's entries in the player's view, or -1, in an array of its
        shape.
        """
        views = self._freezer.views
        entries = views.graph.of_node[place]
        if entries is None:
            return np.array(-1)
        cells = views.find(entries, self._player)
        return np.where(self._freezer.is_moved[cells], cells, -1)

    def _at(self, place: int) -> Any:
        import cvxpy as cp

        if place not in self._done:
            cells = self._cells_of(place)
            value = self._freezer.point.nodes[place]
            if (cells < 0).all():
                self._done[place] = cp.Constant(value if sparse.issparse(value) else _finite(value))
            elif self._freezer.is_curved[cells[cells >= 0]].any():
                self._done[place] = self._curved(place)
            else:
                self._done[place] = _wrapped_as(
                    self._freezer.evaluation.nodes[place], self._change(place) + _finite(value)
                )
        return self._done[place]

    def _change(self, place: int) -> Any:
        """Return the change of an affine node with the move."""
        import cvxpy as cp

        cells = self._cells_of(place)
        return cp.reshape(self._jacobian(cells.ravel("F")) @ self.move, cells.shape, order="F")

    def _sum(self, place: int) -> Any:
        """Write a sum as the terms that the player moves, and one constant for all the others."""
        import cvxpy as cp

        freezer = self._freezer
        values = freezer.point.nodes
        by_mover = freezer.terms_by_mover(place)
        terms = [*by_mover.get(self._player, ()), *by_mover.get(SEVERAL, ())]
        rest = dense(values[place]) - sum(dense(values[k]) for k in terms)
        total = sum(map(self._at, terms), cp.Constant(_finite(rest)))
        return _wrapped_as(freezer.evaluation.nodes[place], total)

    def _curved(self, place: int) -> Any:
        """Return a node that is not affine, as an expression in the move.

        Cones hold the number 1 beside an atom's argument, so that is scaled to about 1.
        """
        import cvxpy as cp
        from cvxpy.atoms.affine.wraps import nonneg_wrap

        freezer = self._freezer
        node = freezer.evaluation.nodes[place]
        arguments = freezer.evaluation.arguments[place]
        name = type(node).__name__
        values = freezer.point.nodes
        if name == "AddExpression":
            return self._sum(place)

        parts = list(map(self._at, arguments))
        a = dense(values[arguments[0]])
        cells = self._cells_of(arguments[0])
        reach = np.where(cells >= 0, freezer.sizes.reach[cells], 0.0)
        size = np.where((reach > 0) | (a != 0), np.maximum(np.abs(a), reach), 1.0)
        p = float(getattr(node.p, "value", node.p)) if name.lower().startswith("power") else None
        is_squares = name == "quad_over_lin" and parts[1].is_constant() and not node.shape
        if (p == 2 or is_squares) and parts[0].is_affine():
            change = self._change(arguments[0])
            unit = np.where(reach > 0, reach, 1.0)
            squares = cp.multiply(unit**2, cp.square(change / unit))
            squares = nonneg_wrap(a**2 + cp.multiply(2 * a, change) + squares)
            return cp.sum(squares) / parts[1] if is_squares else squares
        if p is not None:
            return cp.multiply(size**p, node.copy([parts[0] / size]))
        if name == "log":
            return cp.log(parts[0] / size) + np.log(size)
        return node.copy(parts)


def _finite(value: Any) -> Array:
    """Return a value with its undefined entries made finite.

    An entry that is undefined is in no term that the player pays.
    """
    return np.nan_to_num(dense(value), nan=0.0, posinf=np.inf, neginf=-np.inf)


def _wrapped_as(node: Any, expression: Any) -> Any:
    """Return the expression with the sign and the symmetry that CVXPY knows of the node, which its
    rules may need.
    """
    from cvxpy.atoms.affine import wraps

    with suppress(RecursionError):  # A recurrence can nest deeper than CVXPY can follow.
        if node.ndim == 2 and node.shape[0] == node.shape[1] and node.is_symmetric():
            expression = wraps.symmetric_wrap(expression)
        if node.is_nonneg() and not expression.is_nonneg():
            return wraps.nonneg_wrap(expression)
        if node.is_nonpos() and not expression.is_nonpos():
            return wraps.nonpos_wrap(expression)
    return expression
