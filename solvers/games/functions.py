"""Games given by each player's gradient function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr, as_matrix
from solvers.games import autodiff
from solvers.games.base import Factors, Gradient, as_dims
from solvers.games.differences import differentiate, inward_move
from solvers.games.function_game import FunctionGame
from solvers.games.layout import Layout
from solvers.limits import require_memory


class Game(FunctionGame):
    """The game in which `gradients[i](x)` is player i's gradient in its own variables.

    `x` is the flat vector of all decisions. `jacobian(x)`, if given, returns the derivative of
    the stacked gradients and replaces finite differences in `reference`. `g(x) <= 0` are shared
    convex constraints, with the derivative `g_jacobian(x)` if that is given.
    """

    def __init__(
        self,
        gradients: Sequence[Callable[[Array], Any]],
        dims: Any,
        A: Any = None,
        b: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        lower: Any = None,
        upper: Any = None,
        jacobian: Callable[[Array], Any] | None = None,
        g: Callable[[Array], Any] | None = None,
        g_jacobian: Callable[[Array], Any] | None = None,
    ) -> None:
        super().__init__(dims, A, b, A_eq, b_eq, lower, upper, g, g_jacobian)
        self._keep(gradients)
        if jacobian is not None and not callable(jacobian):
            raise ValueError("jacobian must be a function of x")
        self.jacobian = jacobian

    @classmethod
    def from_costs(
        cls, costs: Sequence[Callable[[Any], Any]], dims: Any, *constraints: Any, **named: Any
    ) -> Self:
        """The game in which player i pays `costs[i](x)`, written in `jax.numpy`.

        The other arguments are the constructor's; `g` is in `jax.numpy` too. Needs the `autodiff`
        extra.
        """
        g, g_jacobian = named.pop("g", None), named.pop("g_jacobian", None)
        game = cls([np.zeros_like] * len(as_dims(dims)), dims, *constraints, **named)
        return game._take_costs(
            autodiff.of_costs(costs, game.dims, game.constraints), g, g_jacobian
        )

    def _arguments(
        self, player: int, x: Array, total: Array, decision: Array | None = None
    ) -> tuple[Array, ...]:
        own = self._slices[player]
        return (
            x if decision is None else np.concatenate([x[: own.start], decision, x[own.stop :]]),
        )

    def _inward(self, player: int, arguments: tuple[Array, ...], alone: bool) -> tuple[Array, ...]:
        (x,), movers = arguments, self._slices[player] if alone else slice(None)
        move = np.zeros(len(x))
        move[movers] = inward_move(x[movers], self.lower[movers], self.upper[movers])
        return (move,) if move.any() else ()

    def local_gradient(self, layout: Layout) -> Gradient:
        def gradient(x: Array) -> Array:
            rows = np.broadcast_to(x, (layout.count, self.n_variables))
            return np.concatenate([self._call(i, rows[k]) for k, i in enumerate(layout.ids)])

        return gradient

    @cached_property
    def _sum(self) -> Sparse:
        """With no sum declared, every variable is an entry of its own."""
        return sparse.eye_array(self.n_variables, format="csr")

    def _given_sum(self, player: int, decision: Array, total: Array) -> tuple[Array, ...]:
        return self._arguments(player, self.project(total), total, decision)

    def _tangent(self, player: int, decision: Array, total: Array) -> tuple[Array, Array, Array]:
        (x,), own = self._given_sum(player, decision, total), self._slices[player]
        exact = self._exact(player, x)
        slopes = (
            np.array(exact[0])
            if exact
            else differentiate(partial(self._call, player), x, self.lower, self.upper)
        )
        block, slopes[:, own] = slopes[:, own].copy(), 0.0
        return self._call(player, x), block, slopes

    def _own_block(self, player: int, x: Array, total: Array) -> tuple[Array, Array]:
        own = self._slices[player]
        if exact := self._exact(player, x):
            return self._call(player, x), exact[0][:, own]

        def gradient(decision: Array) -> Array:
            return self._call(player, *self._arguments(player, x, total, decision))

        return gradient(x[own]), differentiate(gradient, x[own], self.lower[own], self.upper[own])

    def derivative(self, x: Array) -> Factors:
        size = self.n_variables
        if self.jacobian is None:
            require_memory(4.0 * size**2, "a dense Jacobian", "Pass a sparse jacobian.")
            rows = [exact[0] for i in range(self.n_players) if (exact := self._exact(i, x))]
            if len(rows) == self.n_players:
                return Factors.whole(np.vstack(rows))
            M = differentiate(self.pseudo_gradient, x, self.lower, self.upper)
        else:
            M = self.jacobian(x.copy())
        return Factors.whole(as_matrix("the Jacobian", M, size, size))


class AggregativeGame(FunctionGame):
    """A game whose costs depend on the other players only through the sum `s = C x`.

    `gradients[i](x_i, s)` is player i's full gradient, its own effect on `s` included.
    """

    def __init__(
        self,
        gradients: Sequence[Callable[[Array, Array], Any]],
        dims: Any,
        C: Any,
        A: Any = None,
        b: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        lower: Any = None,
        upper: Any = None,
        g: Callable[[Array], Any] | None = None,
        g_jacobian: Callable[[Array], Any] | None = None,
    ) -> None:
        super().__init__(dims, A, b, A_eq, b_eq, lower, upper, g, g_jacobian)
        self._keep(gradients)
        self.C = as_csr(as_matrix("C", C, None, self.n_variables))

    @classmethod
    def from_costs(
        cls,
        costs: Sequence[Callable[[Any, Any], Any]],
        dims: Any,
        C: Any,
        *constraints: Any,
        **named: Any,
    ) -> Self:
        """The game in which player i pays `costs[i](x_i, s)`, written in `jax.numpy`.

        Each player's own effect on `s` is added for you. Needs the `autodiff` extra.
        """
        g, g_jacobian = named.pop("g", None), named.pop("g_jacobian", None)
        game = cls([np.zeros_like] * len(as_dims(dims)), dims, C, *constraints, **named)
        found = autodiff.of_aggregative_costs(
            costs, game.dims, game.constraints, game.C, game._columns
        )
        return game._take_costs(found, g, g_jacobian)

    def _arguments(
        self, player: int, x: Array, total: Array, decision: Array | None = None
    ) -> tuple[Array, ...]:
        own = x[self._slices[player]]
        if decision is None:
            return own, total
        return decision, total + self._columns[player, :, : len(own)] @ (decision - own)

    def _inward(self, player: int, arguments: tuple[Array, ...], alone: bool) -> tuple[Array, ...]:
        own = self._slices[player]
        if not (move := inward_move(arguments[0], self.lower[own], self.upper[own])).any():
            return ()
        return move, (1 if alone else 2) * self._columns[player, :, : len(move)] @ move

    @property
    def aggregate_size(self) -> int:
        return int(self.C.shape[0])

    @property
    def _sum(self) -> Sparse:
        return self.C

    def _given_sum(self, player: int, decision: Array, total: Array) -> tuple[Array, ...]:
        return decision, total

    def local_gradient(self, layout: Layout) -> Gradient:
        def gradient(x: Array) -> Array:
            rows = np.broadcast_to(x, (layout.count, self.n_variables))
            totals = np.broadcast_to((self.C @ x.T).T, (layout.count, self.aggregate_size))
            return np.concatenate(
                [
                    self._call(i, rows[k, self._slices[i]], totals[k])
                    for k, i in enumerate(layout.ids)
                ]
            )

        return gradient

    def _tangent(self, player: int, decision: Array, total: Array) -> tuple[Array, Array, Array]:
        if exact := self._exact(player, decision, total):
            return self._call(player, decision, total), exact[0], exact[1]
        own, free = self._slices[player], np.full(len(total), np.inf)
        lower, upper = self.lower[own], self.upper[own]
        return (
            self._call(player, decision, total),
            differentiate(lambda moved: self._call(player, moved, total), decision, lower, upper),
            differentiate(lambda moved: self._call(player, decision, moved), total, -free, free),
        )

    def _total(self, x: Array) -> Array:
        return np.asarray(self.C @ x)

    @cached_property
    def _columns(self) -> Array:
        return self.layout.column_blocks(self.C)

    def _own_block(self, player: int, x: Array, total: Array) -> tuple[Array, Array]:
        own = self._slices[player]
        columns = self._columns[player, :, : self.dims[player]]
        if exact := self._exact(player, x[own], total):
            return self._call(player, x[own], total), exact[0] + exact[1] @ columns

        def gradient(decision: Array) -> Array:
            return self._call(player, *self._arguments(player, x, total, decision))

        return gradient(x[own]), differentiate(gradient, x[own], self.lower[own], self.upper[own])

    def derivative(self, x: Array) -> Factors:
        total = self.C @ x
        tangents = [self._tangent(i, x[own], total) for i, own in enumerate(self._slices)]
        _, own_blocks, total_blocks = zip(*tangents, strict=True)
        D = sparse.block_diag([sparse.coo_array(block) for block in own_blocks], format="csr")
        return Factors(as_csr(D), as_csr(np.vstack(total_blocks)), self.C)
