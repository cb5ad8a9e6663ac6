"""One player's gradient function: calling it, and its derivatives."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers.arrays import Array, Sparse, as_floats
from solvers.games.autodiff import Cost
from solvers.games.base import positive_curvature
from solvers.games.differences import differentiate, from_inside, inward_move, jacobian_of
from solvers.games.stacks import as_dense


@dataclass(frozen=True, eq=False)
class PlayerFunction(ABC):
    """`own` places the player's variables in `x`. `lower` and `upper` bound its first argument."""

    player: int
    function: Callable[..., Any]
    own: slice
    lower: Array
    upper: Array

    def __call__(self, *arguments: Array) -> Array:
        """Return the gradient; on a bound, the one from inside."""
        cost, gradient = self.as_written(*arguments)
        # A gradient function is taken at its word wherever it gives a number.
        if not (math.isnan(gradient[gradient.argmax()]) if cost is None else math.isfinite(cost)):
            return gradient
        move = self._inward(arguments, alone=True)
        if not move:
            return gradient

        def moved(count: int, move: tuple[Array, ...] = move) -> Array:
            inside = (a + count * b for a, b in zip(arguments, move, strict=True))
            return self.as_written(*inside)[1]

        with np.errstate(all="ignore"):
            limit = from_inside(gradient, moved)
            if cost is None:  # At zero, x / sqrt(s) has a limit, but a contest's x / s has none.
                crowded = moved(1, self._inward(arguments, alone=False))
                if not (np.abs(crowded - limit) <= 1e-3 * np.abs(limit).max()).all():
                    return gradient
        return limit

    def as_written(self, *arguments: Array) -> tuple[float | None, Array]:
        """Return the cost, if it is known, and the gradient."""
        if isinstance(self.function, Cost):
            return self.function.with_gradient(*arguments)
        return None, self.as_given(*arguments)

    def as_given(self, *arguments: Array) -> Array:
        """Return what the function returns, checked for its size."""
        # Copies, so that a function which writes to its argument cannot corrupt a run.
        with np.errstate(all="ignore"):
            returned = self.function(*(argument.copy() for argument in arguments))
        value = as_floats(f"the value of gradients[{self.player}]", returned).ravel()
        dim = self.own.stop - self.own.start
        if value.size != dim:
            raise ValueError(
                f"gradients[{self.player}] returned {value.size} values, but must return the "
                f"{dim} of that player's own variables"
            )
        return value

    def exact_slopes(self, *arguments: Array) -> tuple[Array, ...] | None:
        """Return the gradient's exact derivatives.

        Where they are infinite, differences serve better.
        """
        slopes = self.function.slopes(*arguments) if isinstance(self.function, Cost) else None
        return slopes if slopes and all(np.isfinite(slope).all() for slope in slopes) else None

    def own_block(self, x: Array, total: Array) -> tuple[Array, Array | Sparse]:
        """Return the gradient at `x`, and its derivative in the player's own variables."""
        arguments = self.arguments(x, total)
        exact = self.exact_slopes(*arguments)
        if exact:
            return self(*arguments), self._own_part(exact)

        def gradient(decision: Array) -> Array:
            return self(*self.arguments(x, total, decision))

        return gradient(x[self.own]), jacobian_of(gradient, x[self.own], *self._own_bounds)

    def curvature(self, x: Array, total: Array) -> Array:
        """Return a positive scale for each own variable."""
        value, block = self.own_block(x, total)
        lower, upper = self._own_bounds
        found = positive_curvature(
            block.diagonal(), as_dense(abs(block).max(axis=1)).ravel(), value, upper - lower
        )
        return np.where(np.isfinite(found) & (found > 0), found, 1.0)

    @abstractmethod
    def arguments(self, x: Array, total: Array, decision: Array | None = None) -> tuple[Array, ...]:
        """Return what the function takes at `x`, or after the player moves to `decision`."""

    @abstractmethod
    def given_sum(self, decision: Array, total: Array) -> tuple[Array, ...]:
        """Return what the function takes, from the player's decision and the aggregate."""

    @abstractmethod
    def tangent(
        self, decision: Array, total: Array
    ) -> tuple[Array, Array | Sparse, Array | Sparse]:
        """Return the gradient, and its derivatives in the decision and in the aggregate."""

    @abstractmethod
    def _inward(self, arguments: tuple[Array, ...], alone: bool) -> tuple[Array, ...]:
        """Return how the arguments change as the player leaves its bounds; empty if
        it is on none.
        """

    @abstractmethod
    def _own_part(self, exact: tuple[Array, ...]) -> Array:
        """Return the derivative in the player's own variables, from those in the arguments."""

    @property
    @abstractmethod
    def _own_bounds(self) -> tuple[Array, Array]: ...


class OfAllDecisions(PlayerFunction):
    """A function of the whole `x`, which stands in for the aggregate."""

    def arguments(self, x: Array, total: Array, decision: Array | None = None) -> tuple[Array, ...]:
        if decision is None:
            return (x,)
        return (np.concatenate([x[: self.own.start], decision, x[self.own.stop :]]),)

    def given_sum(self, decision: Array, total: Array) -> tuple[Array, ...]:
        return self.arguments(np.clip(total, self.lower, self.upper), total, decision)

    def tangent(
        self, decision: Array, total: Array
    ) -> tuple[Array, Array | Sparse, Array | Sparse]:
        (x,) = self.given_sum(decision, total)
        exact = self.exact_slopes(x)
        slopes = np.array(exact[0]) if exact else differentiate(self, x, self.lower, self.upper)
        block = slopes[:, self.own].copy()
        slopes[:, self.own] = 0.0
        return self(x), block, slopes

    def _inward(self, arguments: tuple[Array, ...], alone: bool) -> tuple[Array, ...]:
        (x,) = arguments
        movers = self.own if alone else slice(None)
        move = np.zeros(len(x))
        move[movers] = inward_move(x[movers], self.lower[movers], self.upper[movers])
        return (move,) if move.any() else ()

    def _own_part(self, exact: tuple[Array, ...]) -> Array:
        return exact[0][:, self.own]

    @property
    def _own_bounds(self) -> tuple[Array, Array]:
        return self.lower[self.own], self.upper[self.own]


@dataclass(frozen=True, eq=False)
class OfAggregate(PlayerFunction):
    """A function of the player's decision and of `s = C x`. `columns` are the player's of `C`."""

    columns: Array | Sparse

    def arguments(self, x: Array, total: Array, decision: Array | None = None) -> tuple[Array, ...]:
        if decision is None:
            return x[self.own], total
        return decision, total + self.columns @ (decision - x[self.own])

    def given_sum(self, decision: Array, total: Array) -> tuple[Array, ...]:
        return decision, total

    def tangent(
        self, decision: Array, total: Array
    ) -> tuple[Array, Array | Sparse, Array | Sparse]:
        exact = self.exact_slopes(decision, total)
        if exact:
            return self(decision, total), exact[0], exact[1]
        free = np.full(len(total), np.inf)
        return (
            self(decision, total),
            jacobian_of(lambda moved: self(moved, total), decision, self.lower, self.upper),
            jacobian_of(lambda moved: self(decision, moved), total, -free, free),
        )

    def _inward(self, arguments: tuple[Array, ...], alone: bool) -> tuple[Array, ...]:
        move = inward_move(arguments[0], self.lower, self.upper)
        if not move.any():
            return ()
        return move, (1 if alone else 2) * self.columns @ move

    def _own_part(self, exact: tuple[Array, ...]) -> Array:
        return np.asarray(exact[0] + exact[1] @ self.columns)

    @property
    def _own_bounds(self) -> tuple[Array, Array]:
        return self.lower, self.upper
