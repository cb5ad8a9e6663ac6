"""What games of functions share: their start, and a block of players' functions."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from solvers.arrays import Array, Sparse
from solvers.games import autodiff
from solvers.games.affine import AffineGame, tangent_game
from solvers.games.base import BaseGame
from solvers.games.costs import LocalModel, OwnCosts
from solvers.games.layout import Layout
from solvers.games.player_function import PlayerFunction
from solvers.games.stacks import Stack, from_matrices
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

    def _take_costs(self, costs: Sequence[autodiff.Cost], g: Any, g_jacobian: Any) -> Self:
        """Complete a game that so far has only its sizes and linear constraints."""
        self._costs = costs
        self.gradients = tuple(costs)
        if g is not None:
            g, exact = autodiff.of_limits(g, self.constraints)
            g_jacobian = g_jacobian or exact
        self.constraints = self.constraints.with_nonlinear(g, g_jacobian)
        return self

    @cached_property
    def functions(self) -> list[PlayerFunction]:
        """Return each player's gradient."""
        ends = np.cumsum([0, *self.dims]).tolist()
        return [self._function(i, slice(*own)) for i, own in enumerate(pairwise(ends))]

    @abstractmethod
    def _function(self, player: int, own: slice) -> PlayerFunction: ...

    def own_costs(self, layout: Layout) -> FunctionCosts:
        functions = [self.functions[i] for i in layout.ids]
        C = layout.own_columns(self._sum)
        return FunctionCosts(layout, functions, self._declared_sum, C, self.aggregate_reach)

    def given(self) -> list[Any]:
        """Return the user's functions and the sum that they read.

        A fingerprint only samples them.
        """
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
        """Return the game whose pseudo-gradient is this one's tangent at `x`."""
        return tangent_game(self, x)

    def _cost_data(self) -> list[Array | Sparse]:
        # Stored checkpoints know a game by its formulas, even where those are undefined.
        return [
            np.concatenate([each.as_given(*each.arguments(x, total)) for each in self.functions])
            for x, total in ((x, self._declared_sum @ x) for x in self.constraints.samples())
        ]

    def deviations(self, x: Array) -> Callable[[int, Array], tuple[float | None, Array]]:
        total = self._declared_sum @ x
        functions = self.functions
        return lambda i, move: functions[i].as_written(*functions[i].arguments(x, total, move))

    @property
    @abstractmethod
    def _sum(self) -> Sparse:
        """Return the matrix C of the aggregate, through which a player sees the others."""

    @cached_property
    def _declared_sum(self) -> Sparse:
        return self._sum[: self.aggregate_size or 0]

    @property
    def aggregate_reach(self) -> Array:
        return np.full(self._sum.shape[0], self.n_players)


@dataclass
class FunctionCosts(OwnCosts):
    """`declared_sum` gives the aggregate that the functions take, if they take one.

    `C` has these players' columns of the aggregate, which is `x` itself if none is declared.
    """

    layout: Layout
    functions: list[PlayerFunction]
    declared_sum: Sparse
    C: Sparse
    reach: Array

    def _points(self, x: Array) -> list[tuple[PlayerFunction, Array, Array]]:
        rows, totals = (
            np.broadcast_to(each, (self.layout.count, each.shape[-1]))
            for each in (x, (self.declared_sum @ x.T).T)
        )
        return list(zip(self.functions, rows, totals, strict=True))

    def gradient(self, x: Array, who: Array | None = None) -> Array:
        points = self._points(x)
        found = np.zeros((self.layout.count, self.layout.width))
        players = range(len(points)) if who is None else who
        for k in players:
            function, *point = points[k]
            found[k, : self.layout.dims[k]] = function(*function.arguments(*point))
        return self.layout.unpad(found)

    def curvature(self, x: Array) -> Array:
        return np.concatenate([each.curvature(*point) for each, *point in self._points(x)])

    def own_curvature(self, x: Array) -> Array:
        diagonals = [each.own_block(*point)[1].diagonal() for each, *point in self._points(x)]
        return np.asarray(np.nan_to_num(np.abs(np.concatenate(diagonals)), posinf=0))

    def model(self) -> LocalModel:
        layout = self.layout
        size = self.C.shape[0]

        def each(x: Array, total: Array) -> Iterator[tuple[PlayerFunction, Array, Array]]:
            totals = np.broadcast_to(total, (layout.count, size))
            for k, function in enumerate(self.functions):
                yield function, x[k, : layout.dims[k]], totals[k]

        def gradient(x: Array, total: Array) -> Array:
            return layout.pad(np.concatenate([f(*f.given_sum(*at)) for f, *at in each(x, total)]))

        def linearise(x: Array, total: Array) -> tuple[Array, Stack, Stack]:
            values, D, E = zip(*(f.tangent(*at) for f, *at in each(x, total)), strict=True)
            return (
                layout.pad(np.concatenate(values)),
                from_matrices(D, layout.width, layout.width),
                from_matrices(E, layout.width, size),
            )

        return LocalModel(self.C, None, self.reach, gradient, linearise)
