"""Games with an affine pseudo-gradient."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from solvers.arrays import (
    Array,
    Sparse,
    as_csr,
    as_matrix,
    as_vector,
    frozen,
    row_peak,
    with_entries,
)
from solvers.games import spectrum
from solvers.games.affine_costs import AffineCosts, AffineGradient, CutFactors
from solvers.games.base import BaseGame, Factors, as_dims, positive_curvature
from solvers.games.constraints import Constraints
from solvers.games.layout import Layout
from solvers.limits import require_memory

# Costs couple few variables if M has this share of the entries between players, or if other
# players read this share of the variables. Past both, a Newton message would be about all of M.
_FEW_ENTRIES = 0.25
_FEW_READ = 0.75

# The weight of the equalities in a test of monotonicity, and the margin that it leaves uncertain.
_PENALTY = 1e8
_PENALTY_ERROR = 1e-6
_LONG_ROW = 100
# Rounding may take a monotone game this share of its curvature below zero.
_ROUNDING_MARGIN = -1e-9


class AffineGame(BaseGame):
    """`F(x) = D x + E (C x) + offset`: a sparse part, and a low-rank part kept in factors."""

    is_affine = True
    D: Sparse
    E: Sparse
    C: Sparse
    offset: Array

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments that rebuild this game."""

    @cached_property
    def M(self) -> Array | Sparse:
        """Return the Jacobian of F."""
        require_memory(3.0 * self.n_variables**2, "the matrix M", "Use the factors D, E and C.")
        return frozen(self.D.toarray() + self.E.toarray() @ self.C.toarray())

    @cached_property
    def mu(self) -> float:
        """Return the strong monotonicity constant (Assumption 2); not positive if there is none."""
        return spectrum.smallest_eigenvalue(self.D, self.E, self.C)

    @cached_property
    def L(self) -> float:
        """Return the largest norm of one player's rows of M (Assumption 1)."""
        owner = self.layout.owner
        if not self.C.shape[0] and not self._is_block_diagonal:
            blocks = (self.D[np.flatnonzero(owner == player)] for player in range(self.n_players))
            largest = max(np.linalg.eigvalsh((rows @ rows.T).toarray())[-1] for rows in blocks)
            return float(np.sqrt(largest))
        D = self.layout.diagonal_blocks(self.D)
        E = self.layout.column_blocks(self.E.T).mT
        cross = E @ self.layout.column_blocks(self.C) @ D.mT
        gram = D @ D.mT + cross + cross.mT + E @ (self.C @ self.C.T).toarray() @ E.mT
        return float(np.sqrt(np.linalg.eigvalsh(gram).max()))

    def is_monotone(self, margin: float = _ROUNDING_MARGIN, among: Array | None = None) -> bool:
        """Return whether sym(M) exceeds `margin` times the curvature, a test that ignores units.

        `among` marks the variables that may move; all by default.
        """
        if margin == _ROUNDING_MARGIN and (among is None or self._is_wholly_monotone):
            return self._is_wholly_monotone
        scale = self.curvature
        if margin > 0:
            scale = np.where(self._diagonal > 0, self._diagonal, scale)
        if among is None or among.all():
            return spectrum.exceeds(self.D, self.E, self.C, margin * scale)
        free = np.flatnonzero(among)
        D = self.D[free][:, free]
        E = self.E[free]
        C = self.C[:, free]
        return not free.size or spectrum.exceeds(D, E, C, margin * scale[free])

    @cached_property
    def _is_wholly_monotone(self) -> bool:
        """Return whether F is monotone in all directions. One solve asks this several times."""
        return spectrum.exceeds(self.D, self.E, self.C, _ROUNDING_MARGIN * self.curvature)

    def is_monotone_on_equalities(
        self, margin: float = _ROUNDING_MARGIN, among: Array | None = None
    ) -> bool:
        """Return whether F is monotone along the moves that keep the equalities, as dynamics do.

        By Finsler's lemma, M + rho A' A then is monotone for a large rho.
        """
        if self.is_monotone(margin, among):
            return True
        free = np.arange(self.n_variables) if among is None else np.flatnonzero(among)
        equalities = np.flatnonzero(self.multiplier_floor[: len(self.limits)] < 0)
        rows = self.rows[equalities][:, free]
        curvature = self.curvature[free]
        lengths = np.sqrt(rows.power(2) @ (1 / curvature))
        if not lengths.any():
            return False
        rows = sparse.csr_array(sparse.diags_array(1 / np.where(lengths, lengths, 1)) @ rows)
        # A long row would fill the sparse part, so it joins the part of low rank.
        is_long = np.diff(rows.indptr) > _LONG_ROW
        short = rows[np.flatnonzero(~is_long)]
        long = rows[np.flatnonzero(is_long)]
        D = self.D[free][:, free] + _PENALTY * short.T @ short
        E = sparse.hstack([self.E[free], _PENALTY * long.T], format="csr")
        C = sparse.vstack([self.C[:, free], long], format="csr")
        floor = np.copysign(max(abs(margin), _PENALTY_ERROR), margin) * curvature
        return spectrum.exceeds(sparse.csr_array(D), E, C, floor)

    def block(self, own: slice) -> Array:
        """Return the block of M for some consecutive variables."""
        return np.asarray((self.D[own, own] + self.E[own] @ self.C[:, own]).toarray())

    def concave_players(self, margin: float = _ROUNDING_MARGIN) -> Array:
        """Return the players whose cost is not convex in the variables that they can move."""
        movable = np.where(self.lower < self.upper, np.sqrt(self.curvature), np.inf)
        root = self.layout.pad(movable, 1.0)
        blocks = self.own_blocks() / (root[:, :, None] * root[:, None, :])
        return np.flatnonzero(np.linalg.eigvalsh(blocks + blocks.mT)[:, 0] / 2 < margin)

    def own_blocks(self, layout: Layout | None = None) -> Array:
        """Return each player's block of M, as (players, width, width)."""
        layout = layout or self.layout
        E, C = (layout.column_blocks(factor) for factor in (self.E.T, self.C))
        return np.asarray(layout.diagonal_blocks(self.D) + E.mT @ C)

    @cached_property
    def _diagonal(self) -> Array:
        return self.factors.diagonal()

    @cached_property
    def curvature(self) -> Array:
        """Return the scale of each variable: M's diagonal, where that is not negligible."""
        diagonal = self._diagonal
        peak = row_peak(self.D)
        if self.C.shape[0]:
            peak = peak + abs(self.E) @ row_peak(self.C)
        curvature = positive_curvature(diagonal, peak, self.offset, self.upper - self.lower)
        free_of_cost = curvature == 0
        if free_of_cost.any():
            curvature[free_of_cost] = np.median(curvature[~free_of_cost]) if curvature.any() else 1
        return frozen(curvature)

    @cached_property
    def _is_block_diagonal(self) -> bool:
        owner = self.layout.owner
        return bool((np.repeat(owner, np.diff(self.D.indptr)) == owner[self.D.indices]).all())

    @property
    def aggregate_size(self) -> int | None:
        return int(self.C.shape[0]) if self._is_block_diagonal else None

    @property
    def factors(self) -> Factors:
        """Return the Jacobian of F."""
        return Factors(self.D, self.E, self.C)

    def derivative(self, x: Array) -> Factors:
        return self.factors

    def linearise(self, x: Array) -> AffineGame:
        """Return the game itself, which is its own tangent."""
        return self

    def own_costs(self, layout: Layout) -> AffineCosts:
        by_sums = self._by_sums and CutFactors.of(self._by_sums, layout, self.aggregate_reach)
        diagonals = layout.own(self.curvature), layout.own(self._diagonal)
        return AffineCosts(self.local_gradient(layout), *diagonals, by_sums)

    def own_curvature(self, layout: Layout, x: Array) -> Array:
        return np.asarray(np.abs(self._diagonal[layout.variables]))

    def local_gradient(self, layout: Layout) -> AffineGradient:
        return AffineGradient(self.factors, self.offset, layout)

    def deviations(self, x: Array) -> Callable[[int, Array], tuple[float | None, Array]]:
        gradient = self.pseudo_gradient(x)
        ends = np.cumsum(self.dims)

        block = lru_cache(maxsize=1)(lambda start, stop: self.block(slice(start, stop)))

        def at(player: int, decision: Array) -> tuple[float | None, Array]:
            own = slice(ends[player] - len(decision), ends[player])
            move = decision - x[own]
            change = block(own.start, own.stop) @ move
            return float(move @ (gradient[own] + change / 2)), gradient[own] + change

        return at

    @cached_property
    def _by_sums(self) -> Factors | None:
        """Return factors with a block-diagonal D.

        Variables in other players' costs join the sum.
        """
        if self._is_block_diagonal:
            return self.factors
        entries = self.D.tocoo()
        owner = self.layout.owner
        crosses = owner[entries.row] != owner[entries.col]
        read = np.unique(entries.col[crosses])
        possible = self.n_variables**2 - self.dims @ self.dims
        if crosses.sum() > _FEW_ENTRIES * possible and len(read) > _FEW_READ * self.n_variables:
            return None
        own, cross = (as_csr(with_entries(self.D, entries.data * on)) for on in (~crosses, crosses))
        return Factors(own, cross[:, read], sparse.eye_array(self.n_variables, format="csr")[read])

    @cached_property
    def aggregate_reach(self) -> Array | None:
        if self._by_sums is None:
            return None
        return self.layout.reach(as_csr(abs(self._by_sums.C) + abs(self._by_sums.E.T)))

    def _cost_data(self) -> list[Array | Sparse]:
        return [self.D, self.E, self.C, self.offset]


class QuadraticGame(AffineGame):
    """The game with `F(x) = M x + q`. `M` need not be symmetric; matrices may be sparse."""

    def __init__(
        self,
        M: Any,
        q: Any,
        dims: Any,
        A: Any = None,
        b: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        lower: Any = None,
        upper: Any = None,
    ) -> None:
        size = int(as_dims(dims).sum())
        try:
            self.M = as_matrix("M", M, size, size)
            self.q = self.offset = as_vector("q", q, size)
        except ValueError as error:
            raise _with_size(error, size) from None
        super().__init__(dims, A, b, A_eq, b_eq, lower, upper)
        self.D, self.E, self.C = Factors.whole(self.M)

    def arguments(self) -> dict[str, Any]:
        return {"dims": self.dims, "M": self.M, "q": self.q, **self.constraint_arguments()}


class AggregativeQuadraticGame(AffineGame):
    """The game with `F_i = D_i x_i + E_i s + q_i`, where `s = C x` is a sum over players.

    `D` is block-diagonal, or a vector if diagonal. It includes a player's effect on its own
    price: for a cost `c_i(x_i) + (K s)' C_i x_i`, `D_i = c_i'' + C_i' K' C_i` and `E_i = C_i' K`.
    """

    def __init__(
        self,
        D: Any,
        E: Any,
        C: Any,
        q: Any,
        dims: Any,
        A: Any = None,
        b: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        lower: Any = None,
        upper: Any = None,
    ) -> None:
        size = int(as_dims(dims).sum())
        try:
            self.q = self.offset = as_vector("q", q, size)
            own = as_matrix("D", D, None, None)
            if min(own.shape) == 1:
                own = sparse.diags_array(as_vector("D", own, size))
            self.D = as_csr(as_matrix("D", own, size, size))
            self.C = as_csr(as_matrix("C", C, None, size))
            self.E = as_csr(as_matrix("E", E, size, self.C.shape[0]))
        except ValueError as error:
            raise _with_size(error, size) from None
        super().__init__(dims, A, b, A_eq, b_eq, lower, upper)
        if not self._is_block_diagonal:
            raise ValueError(
                "D couples different players, but must be block-diagonal by dims. "
                "Put that coupling in E and C, or use QuadraticGame."
            )

    def arguments(self) -> dict[str, Any]:
        costs = {"dims": self.dims, "D": self.D, "E": self.E, "C": self.C, "q": self.q}
        return costs | self.constraint_arguments()


def affine_game(jacobian: Factors, q: Array, dims: Any, constraints: Constraints) -> AffineGame:
    """Return the game with `F(x) = jacobian x + q`, in the class that keeps its structure."""
    game = (
        AggregativeQuadraticGame(*jacobian, q, dims)
        if jacobian.C.shape[0]
        else QuadraticGame(jacobian.D, q, dims)
    )
    game.constraints = constraints
    return game


def tangent_game(game: BaseGame, x: Array, multipliers: Array | None = None) -> AffineGame:
    """Return `game` with its pseudo-gradient and its constraints linearised at `x`.

    Given `multipliers`, the costs gain the curvature of `g` at those prices.
    """
    if isinstance(game, AffineGame):
        return game
    jacobian = game.derivative(x)
    curved = game.constraints.nonlinear
    prices = np.zeros(0) if multipliers is None else multipliers[len(game.limits) :]
    if curved and prices.any():
        D = jacobian.D + jacobian.E @ jacobian.C + as_csr(curved.hessian(x, prices))
        jacobian = Factors.whole(D)
    offset = game.pseudo_gradient(x) - jacobian.times(x)
    return affine_game(jacobian, offset, game.dims, game.constraints.at(x))


def _with_size(error: ValueError, size: int) -> ValueError:
    return type(error)(f"{error} (dims adds up to {size})") if "shape" in str(error) else error
