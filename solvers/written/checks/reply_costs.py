"""How some players' costs change with their own moves, in a form that CVXPY's rules take.

A cost is linear in its outermost curved parts. Those that are quadratic can be gathered in one
Hessian, as a price times a quantity needs. The others stay CVXPY's atoms.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.written.checks.final.graph import Kind
from solvers.written.checks.freezing import Frozen, NotJudgedError
from solvers.written.expressions.terms import is_product, power_of

# A negative eigenvalue of this share of the largest is rounding.
_ROUNDING = 1e-10
_NEITHER = "its objective neither follows the rules of convexity nor is quadratic"


class CostChange:
    """The sum of the costs' changes, each times its weight, as a function of the move `d`.

    It is `expression + d' hessian d / 2`. With `gathers`, all quadratic parts go into the Hessian.
    `place` is that of the costs among the nodes, and `weights` is (players,).
    """

    def __init__(self, frozen: Frozen, place: int, weights: Array, *, gathers: bool) -> None:
        import cvxpy as cp

        self._frozen = frozen
        views = frozen.freezer.views
        atoms = {each: frozen.cells_of(each).ravel() for each in _atoms(frozen, place, gathers)}
        ends = np.concatenate([np.zeros(0, int), *atoms.values()])
        self._adjoints = frozen.adjoints(weights, ends)
        self._slope = self._weight_of(frozen.decisions) * frozen.unit
        self.hessian = self._hessian(ends)
        _require_convex(self.hessian, len(weights))

        self._terms: list[tuple[Any, Array]] = []  # each with the players of its entries
        for each, cells in atoms.items():
            used = np.flatnonzero(self._weight_of(cells) * (cells >= 0))
            if not used.size:
                continue
            entries = cp.reshape(frozen.at(each), (len(cells),), order="C")[used]
            term = cp.multiply(self._weight_of(cells[used]), entries - views.value[cells[used]])
            if not term.is_convex():
                raise NotJudgedError(_NEITHER)
            self._terms.append((term, views.player[cells[used]]))
        self.expression = sum((cp.sum(term) for term, _ in self._terms), self._slope @ frozen.move)

    @property
    def is_zero(self) -> bool:
        """Return whether no move changes any cost."""
        return not (self._terms or self._slope.any() or self.hessian.nnz)

    def by_player(self, move: Array) -> Array:
        """Return each player's part (players,) at this move."""
        frozen = self._frozen
        frozen.move.value = move
        quadratic = (self._slope + self.hessian @ move / 2) * move
        parts = [quadratic, *(np.ravel(term.value) for term, _ in self._terms)]
        players = [frozen.freezer.views.player[frozen.decisions], *(who for _, who in self._terms)]
        return np.bincount(np.concatenate(players) - frozen.players.start, np.concatenate(parts))

    def _weight_of(self, cells: Array) -> Array:
        return np.asarray(self._adjoints[self._frozen.places_of(cells)])

    def _hessian(self, ends: Array) -> Sparse:
        """Return that of the products and squares which lie above the atoms' cells `ends`."""
        frozen = self._frozen
        freezer = frozen.freezer
        bent = frozen.edges[freezer.is_bent[frozen.edges]]
        heads = freezer.views.edges.head[bent]
        bent = bent[(self._weight_of(heads) != 0) & ~np.isin(heads, ends)]
        edges = freezer.views.edges.take(bent)
        is_factor = edges.kind == Kind.PRODUCT
        others = np.where(is_factor, freezer.other_factor[bent], edges.tail)
        weights = sparse.diags_array(np.where(is_factor, 1.0, 2.0) * self._weight_of(edges.head))
        return sparse.csr_array(frozen.jacobian(edges.tail).T @ weights @ frozen.jacobian(others))


def _atoms(frozen: Frozen, costs: int, gathers: bool) -> list[int]:
    """Return the places of the outermost curved parts of the costs, but for those gathered."""
    evaluation = frozen.freezer.evaluation
    found = []
    waiting = [costs]
    seen = set()
    while waiting:
        place = waiting.pop()
        if place in seen or not frozen.is_curved(place):
            continue
        seen.add(place)
        node = evaluation.nodes[place]
        moved = [each for each in frozen.arguments_of(place) if frozen.is_moved(each)]
        arguments = evaluation.arguments[place]
        kind = type(node).__name__
        is_over_constant = list(arguments[:1]) == moved
        is_linear = node.is_atom_affine() or (kind == "DivExpression" and is_over_constant)
        if is_product(node) and len(moved) > 1:
            if not gathers or any(map(frozen.is_curved, moved)):
                raise NotJudgedError(_NEITHER)
        elif is_product(node) or is_linear:
            waiting += moved
        elif not (gathers and is_over_constant and _is_quadratic(node)) or frozen.is_curved(*moved):
            found.append(place)
    return found


def _is_quadratic(atom: Any) -> bool:
    """Return whether an atom is quadratic in its first argument, if any other is a constant."""
    kind = type(atom).__name__
    is_over_number = kind == "quad_over_lin" and atom.args[1].is_constant()
    return power_of(atom) == 2 or is_over_number or kind == "QuadForm"


def _require_convex(hessian: Sparse, n_players: int) -> None:
    """Refuse a Hessian of which a player's block is indefinite. The blocks are of one size."""
    diagonal = hessian.diagonal()
    if (2 * diagonal >= abs(hessian).sum(axis=1)).all():  # by Gershgorin's theorem
        return
    width = len(diagonal) // n_players
    entries = hessian.tocoo()
    blocks = np.zeros((n_players, width, width))
    blocks[entries.row // width, entries.row % width, entries.col % width] = entries.data
    curvatures = np.linalg.eigvalsh(blocks)
    if (curvatures[:, 0] < -_ROUNDING * np.abs(curvatures).max(axis=1)).any():
        raise NotJudgedError("its objective is not convex")
