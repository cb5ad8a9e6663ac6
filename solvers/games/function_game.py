"""What games of functions share: calling them, their start, and their derivatives."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from solvers.arrays import Array, Sparse, as_floats
from solvers.games import autodiff
from solvers.games.affine import AffineGame, tangent_game
from solvers.games.base import BaseGame, LocalModel, positive_curvature
from solvers.games.differences import from_inside
from solvers.games.layout import Layout
from solvers.games.start import find_start


class FunctionGame(BaseGame):
    """What `Game` and `AggregativeGame` share."""

    _costs: Sequence[autodiff.Cost] = ()  # only a game from costs has them

    def _keep(self, gradients: Sequence[Callable[..., Any]]) -> None:
        if callable(gradients) or len(gradients) != self.n_players:
            raise ValueError(f"gradients must list one function for each of {self.n_players} dims")
        for player, gradient in enumerate(gradients):
            if not callable(gradient):
                raise ValueError(f"gradients[{player}] is not a function")
        self.gradients = tuple(gradients)
        ends = np.cumsum(self.dims)
        self._slices = [slice(end - dim, end) for end, dim in zip(ends, self.dims, strict=True)]

    def _take_costs(self, costs: Sequence[autodiff.Cost], g: Any, g_jacobian: Any) -> Self:
        """Complete a game that so far has only its sizes and linear constraints."""
        self._costs, self.gradients = costs, tuple(costs)
        if g is not None:
            g, exact = autodiff.of_limits(g, self.constraints)
            g_jacobian = g_jacobian or exact
        self.constraints = self.constraints.with_nonlinear(g, g_jacobian)
        return self

    def _call(self, player: int, *arguments: Array) -> Array:
        return self._evaluate(player, *arguments)[1]

    def _evaluate(self, player: int, *arguments: Array) -> tuple[float | None, Array]:
        """A player's cost, if known, and its gradient; on a bound, the one from inside."""
        cost, gradient = self._as_written(player, *arguments)
        # A gradient function is taken at its word wherever it gives a number.
        if not (math.isnan(gradient[gradient.argmax()]) if cost is None else math.isfinite(cost)):
            return cost, gradient
        if not (move := self._inward(player, arguments, alone=True)):
            return cost, gradient

        def moved(count: int, move: tuple[Array, ...] = move) -> Array:
            inside = (a + count * b for a, b in zip(arguments, move, strict=True))
            return self._as_written(player, *inside)[1]

        with np.errstate(all="ignore"):
            limit = from_inside(gradient, moved)
            if cost is None:  # At zero, x / sqrt(s) has a limit, but a contest's x / s has none.
                crowded = moved(1, self._inward(player, arguments, alone=False))
                if not (np.abs(crowded - limit) <= 1e-3 * np.abs(limit).max()).all():
                    return cost, gradient
        return cost, limit

    def _as_written(self, player: int, *arguments: Array) -> tuple[float | None, Array]:
        if self._costs:
            return self._costs[player].with_gradient(*arguments)
        return None, self._as_given(player, *arguments)

    @abstractmethod
    def _inward(self, player: int, arguments: tuple[Array, ...], alone: bool) -> tuple[Array, ...]:
        """How the arguments change as a player leaves its bounds; empty if it is on none."""

    def _as_given(self, player: int, *arguments: Array) -> Array:
        # Copies, so that a function which writes to its argument cannot corrupt a run.
        with np.errstate(all="ignore"):
            returned = self.gradients[player](*(argument.copy() for argument in arguments))
        value = as_floats(f"the value of gradients[{player}]", returned).ravel()
        if value.size != self.dims[player]:
            raise ValueError(
                f"gradients[{player}] returned {value.size} values, but must return the "
                f"{self.dims[player]} of that player's own variables"
            )
        return value

    def _exact(self, player: int, *arguments: Array) -> tuple[Array, ...] | None:
        """A gradient's exact derivatives. Where they are infinite, differences serve better."""
        slopes = self._costs[player].slopes(*arguments) if self._costs else None
        return slopes if slopes and all(np.isfinite(slope).all() for slope in slopes) else None

    def given(self) -> list[Any]:
        """The user's functions and the sum that they read. A fingerprint only samples them."""
        curved = self.constraints.nonlinear
        limits = [curved.g, curved.given_jacobian] if curved else []
        costs = [cost.source for cost in self._costs] or self.gradients
        return [*costs, *limits, getattr(self, "jacobian", None), self._sum]

    def default_start(self) -> Array:
        return self._start.copy()

    @cached_property
    def _start(self) -> Array:
        return find_start(self.constraints, self.pseudo_gradient, self.is_defined_at)

    def linearise(self, x: Array) -> AffineGame:
        """The game whose pseudo-gradient is this one's tangent at `x`."""
        return tangent_game(self, x)

    def _cost_data(self) -> list[Array | Sparse]:
        # Stored checkpoints know a game by its formulas, even where those are undefined.
        players = range(self.n_players)
        return [
            np.concatenate([self._as_given(i, *self._arguments(i, x, total)) for i in players])
            for x, total in ((x, self._total(x)) for x in self.constraints.samples())
        ]

    def deviations(self, x: Array) -> Callable[[int, Array], tuple[float | None, Array]]:
        total = self._total(x)
        return lambda i, decision: self._as_written(i, *self._arguments(i, x, total, decision))

    @abstractmethod
    def _arguments(
        self, player: int, x: Array, total: Array, decision: Array | None = None
    ) -> tuple[Array, ...]:
        """What a player's function takes at `x`, or after that player moves to `decision`."""

    @abstractmethod
    def _own_block(self, player: int, x: Array, total: Array) -> tuple[Array, Array]:
        """A player's gradient at `x`, and its derivative in that player's own variables."""

    def _total(self, x: Array) -> Array:
        return x[:0]

    def _curvature(self, player: int, value: Array, block: Array) -> Array:
        own = self._slices[player]
        width = self.upper[own] - self.lower[own]
        curvature = positive_curvature(np.diag(block), np.abs(block).max(axis=1), value, width)
        return np.where(np.isfinite(curvature) & (curvature > 0), curvature, 1.0)

    def local_curvature(self, layout: Layout, x: Array) -> Array:
        points = (
            [(x, self._total(x))] * layout.count
            if x.ndim == 1
            else [(r, self._total(r)) for r in x]
        )
        pairs = zip(layout.ids, points, strict=True)
        return np.concatenate([self._curvature(i, *self._own_block(i, *at)) for i, at in pairs])

    def own_curvature(self, layout: Layout, x: Array) -> Array:
        total = self._total(x)
        diagonal = np.concatenate([np.diag(self._own_block(i, x, total)[1]) for i in layout.ids])
        return np.asarray(np.nan_to_num(np.abs(diagonal), posinf=0))

    @property
    @abstractmethod
    def _sum(self) -> Sparse:
        """The matrix C of the sum through which a player sees the others."""

    @property
    def aggregate_reach(self) -> Array:
        return np.full(self._sum.shape[0], self.n_players)

    @abstractmethod
    def _given_sum(self, player: int, decision: Array, total: Array) -> tuple[Array, ...]:
        """What a player's function takes, from its own decision and that sum."""

    @abstractmethod
    def _tangent(self, player: int, decision: Array, total: Array) -> tuple[Array, Array, Array]:
        """A player's gradient, and its derivatives in the decision and in the sum."""

    def local_model(self, layout: Layout) -> LocalModel:
        size = self._sum.shape[0]

        def each(x: Array, total: Array) -> Iterator[tuple[int, int, tuple[int, Array, Array]]]:
            totals = np.broadcast_to(total, (layout.count, size))
            for k, (i, n) in enumerate(zip(layout.ids, layout.dims, strict=True)):
                yield k, n, (i, x[k, :n], totals[k])

        def gradient(x: Array, total: Array) -> Array:
            return layout.pad(
                np.concatenate(
                    [self._call(at[0], *self._given_sum(*at)) for _, _, at in each(x, total)]
                )
            )

        def linearise(x: Array, total: Array) -> tuple[Array, Array, Array]:
            value = np.zeros_like(x)
            D, E = np.zeros((*x.shape, layout.width)), np.zeros((*x.shape, size))
            for k, n, at in each(x, total):
                value[k, :n], D[k, :n, :n], E[k, :n] = self._tangent(*at)
            return value, D, E

        return LocalModel(
            layout.own_columns(self._sum), None, self.aggregate_reach, gradient, linearise
        )
