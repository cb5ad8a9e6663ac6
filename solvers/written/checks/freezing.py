"""Some players' expressions, each in its own move from a point with all else held constant.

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
from solvers.written.expressions.terms import power_of


class NotJudgedError(Exception):
    """CVXPY cannot solve a player's problem, or those of many at once. The message says why."""


class Freezer:
    """What all players' frozen problems share.

    Attributes:
        is_moved, is_curved: for each cell, whether its player's move changes it, and not linearly.
        is_bent: for each edge, whether that move changes its slope.
        other_factor: for each edge of a product, the cell of the other factor, or -1.
    """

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
        factors = views.factor_cells
        is_bent[products] = (factors >= 0) & (sizes.reach[factors] > 0)
        is_moved = (
            views.sweeps.forward(
                views.at(views.decisions, 1.0), np.ones(len(is_bent)), largest=True
            )
            > 0
        )
        is_bent &= is_moved[edges.tail]
        self.is_moved = is_moved
        self.is_bent = is_bent
        self.other_factor = np.full(len(is_bent), -1)
        self.other_factor[products] = factors
        bent = views.at(edges.head[is_bent], 1.0)
        self.is_curved = views.sweeps.forward(bent, np.ones(len(is_bent)), largest=True) > 0
        self.cells = _ByPlayer(views.player)
        self.edges = _ByPlayer(views.player[edges.head])
        self.rows = _ByPlayer(views.player[views.rows])
        self.terms_by_mover = cache(self._terms_by_mover)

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


class _ByPlayer:
    """Finds the items of some players, given the player of each."""

    def __init__(self, player: Array) -> None:
        self._order = player.argsort(kind="stable")
        self._player = player[self._order]

    def of(self, players: range) -> Array:
        """Return the numbers of their items, in rising order."""
        first, end = self._player.searchsorted([players.start, players.stop])
        return np.sort(self._order[first:end])


class Frozen:
    """Rewrites the expressions of some `players` in the fresh variable `move`.

    Each moves alone, so an entry that several of them move cannot be rewritten. `move` has the
    cells `decisions`, player after player, each in its `unit`. `edges` are those of their views.
    """

    def __init__(self, freezer: Freezer, players: range) -> None:
        import cvxpy as cp

        self.freezer = freezer
        self.players = players
        self.edges = freezer.edges.of(players)
        self._cells = cells = freezer.cells.of(players)
        self._rows = freezer.rows.of(players)
        views = freezer.views
        own = views.edges.take(self.edges)
        places = self.places_of(own.head), self.places_of(own.tail)
        self._slopes = sparse.csr_array((own.slope, places), (len(cells), len(cells)))
        decisions = cells[views.graph.owner[views.entry[cells]] == views.player[cells]]
        self.decisions = decisions[views.player[decisions].argsort(kind="stable")]
        self.unit = freezer.sizes.reach[self.decisions]
        places = self.places_of(self.decisions), np.arange(len(decisions))
        self._sizes = sparse.csr_array((self.unit, places), (len(cells), len(decisions)))
        self.move = cp.Variable(len(decisions))

        moved = cells[freezer.is_moved[cells]]
        self._moved = moved[views.entry[moved].argsort(kind="stable")]
        self._moved_entries = views.entry[self._moved]
        self._curved_entries = np.sort(views.entry[moved[freezer.is_curved[moved]]])
        self._done: dict[int, Any] = {}

    def __call__(self, expression: Any) -> Any:
        return self.at(self.freezer.evaluation.add(expression))

    def places_of(self, cells: Array) -> Array:
        """Return where these cells lie among those of the players."""
        return self._cells.searchsorted(cells)

    def adjoints(self, weights: Array, ends: Array) -> Array:
        """Return the slope of the costs, times these weights, in each of the players' cells.

        No slope passes below the cells `ends`.
        """
        passes = np.ones(len(self._cells))
        passes[self.places_of(ends[ends >= 0])] = 0.0
        level = np.zeros(len(self._cells))
        level[self.places_of(self.freezer.views.costs[self.players])] = weights
        found = level.copy()
        while (level * passes).any():
            passed = np.flatnonzero(level * passes)
            level = level[passed] @ self._slopes[passed]
            found += level
        return found

    def value(self, expression: Any) -> Array:
        """Return an expression's value at the point."""
        return dense(self.freezer.point.nodes[self.freezer.evaluation.add(expression)])

    def attributes(self) -> list[Any]:
        """Return the constraints that the attributes of the player's variables state."""
        views = self.freezer.views
        problems = self.freezer.views.graph.problems
        found = []
        for number in np.unique(views.row_limit[self._rows]):
            limit = problems.limits[number]
            cells = views.rows[self._rows[views.row_limit[self._rows] == number]]
            cells = cells[np.isfinite(views.value[cells])]
            if limit.bound is not None and len(cells):
                found.append(self.jacobian(cells) @ self.move <= np.maximum(-views.value[cells], 0))
            elif number >= problems.n_listed and not limit.source.args and limit.bound is None:
                found.append(self(problems.evaluation.nodes[limit.place].args[0]) >> 0)
        return found

    def linear_rows(self, constraint: Any) -> tuple[Any, Array] | None:
        """Return the change and the value of those rows of a constraint that the player moves.

        The rows are `<= 0` or `= 0`. Return None unless all of them are affine in the move.
        """
        freezer = self.freezer
        views = freezer.views
        is_its_row = views.row_limit[self._rows] == freezer.limit_numbers[id(constraint)]
        cells = views.rows[self._rows[is_its_row]]
        if freezer.is_curved[cells].any():
            return None
        cells = cells[freezer.is_moved[cells] & ~np.isneginf(views.value[cells])]
        return self.jacobian(cells) @ self.move if len(cells) else None, views.value[cells]

    def jacobian(self, cells: Array) -> Sparse:
        """Return the slopes of some cells by the move. A cell of -1 does not move."""
        moved = np.flatnonzero(cells >= 0)
        places = moved, self.places_of(cells[moved])
        level = sparse.csr_array((np.ones(len(moved)), places), (len(cells), len(self._cells)))
        found = level @ self._sizes
        level = level @ self._slopes
        while level.nnz:
            found = found + level @ self._sizes
            level = level @ self._slopes
        return found

    def is_moved(self, place: int) -> bool:
        """Return whether one of the players moves an entry of this node."""
        return bool(self._spans(place, self._moved_entries)[1].any())

    def is_curved(self, place: int) -> bool:
        """Return whether an entry of this node is not affine in one player's move."""
        return bool(self._spans(place, self._curved_entries)[1].any())

    def _spans(self, place: int, among: Array) -> tuple[Array, Array]:
        """Return where a node's entries first stand among some sorted ones, and how often."""
        entries = self.freezer.views.graph.of_node[place]
        entries = np.array(-1) if entries is None else entries
        firsts = np.asarray(among.searchsorted(entries))
        return firsts, among.searchsorted(entries, "right") - firsts

    def cells_of(self, place: int) -> Array:
        """Return the cell in which each entry of a node is moved, or -1, in the node's shape."""
        firsts, counts = self._spans(place, self._moved_entries)
        if (counts > 1).any():
            raise NotJudgedError("several players move one entry of a curved part")
        return np.where(counts > 0, self._moved.take(firsts, mode="clip"), -1)

    def arguments_of(self, place: int) -> list[int]:
        """Return a node's arguments, but for the terms of a long sum that only others move."""
        freezer = self.freezer
        is_sum = type(freezer.evaluation.nodes[place]).__name__ == "AddExpression"
        if not is_sum or len(self.players) > 1:
            return list(freezer.evaluation.arguments[place])
        by_mover = freezer.terms_by_mover(place)
        return [*by_mover.get(self.players.start, ()), *by_mover.get(SEVERAL, ())]

    def at(self, place: int) -> Any:
        """Return the node at this place, as an expression in the move."""
        import cvxpy as cp

        if place not in self._done:
            cells = self.cells_of(place)
            value = self.freezer.point.nodes[place]
            if (cells < 0).all():
                self._done[place] = cp.Constant(value if sparse.issparse(value) else _finite(value))
            elif self.is_curved(place):
                self._done[place] = self._curved(place)
            else:
                self._done[place] = _wrapped_as(
                    self.freezer.evaluation.nodes[place], self._change(place) + _finite(value)
                )
        return self._done[place]

    def _change(self, place: int) -> Any:
        """Return the change of an affine node with the move."""
        import cvxpy as cp

        cells = self.cells_of(place)
        return cp.reshape(self.jacobian(cells.ravel("F")) @ self.move, cells.shape, order="F")

    def _sum(self, place: int) -> Any:
        """Write a sum as the terms that the player moves, and one constant for all the others."""
        import cvxpy as cp

        freezer = self.freezer
        values = freezer.point.nodes
        terms = list(filter(self.is_moved, self.arguments_of(place)))
        rest = dense(values[place]) - sum(dense(values[k]) for k in terms)
        total = sum(map(self.at, terms), cp.Constant(_finite(rest)))
        return _wrapped_as(freezer.evaluation.nodes[place], total)

    def _curved(self, place: int) -> Any:
        """Return a node that is not affine, as an expression in the move.

        Cones hold the number 1 beside an atom's argument, so that is scaled to about 1.
        """
        import cvxpy as cp
        from cvxpy.atoms.affine.wraps import nonneg_wrap

        freezer = self.freezer
        node = freezer.evaluation.nodes[place]
        arguments = freezer.evaluation.arguments[place]
        name = type(node).__name__
        values = freezer.point.nodes
        if name == "AddExpression":
            return self._sum(place)

        parts = list(map(self.at, arguments))
        a = dense(values[arguments[0]])
        cells = self.cells_of(arguments[0])
        reach = np.where(cells >= 0, freezer.sizes.reach[cells], 0.0)
        size = np.where((reach > 0) | (a != 0), np.maximum(np.abs(a), reach), 1.0)
        p = power_of(node)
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
