"""Games given by each player's gradient function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr, as_matrix
from solvers.games import autodiff
from solvers.games.base import Factors, as_dims
from solvers.games.differences import differentiate
from solvers.games.function_game import FunctionGame
from solvers.games.player_function import OfAggregate, OfAllDecisions, PlayerFunction
from solvers.games.stacks import Stack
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
        """Return the game in which player i pays `costs[i](x)`, written in `jax.numpy`.

        The other arguments are the constructor's; `g` is in `jax.numpy` too. Needs the `autodiff`
        extra.
        """
        g = named.pop("g", None)
        g_jacobian = named.pop("g_jacobian", None)
        game = cls([np.zeros_like] * len(as_dims(dims)), dims, *constraints, **named)
        return game._take_costs(
            autodiff.of_costs(costs, game.dims, game.constraints), g, g_jacobian
        )

    def _function(self, player: int, own: slice) -> PlayerFunction:
        return OfAllDecisions(player, self.gradients[player], own, self.lower, self.upper)

    @cached_property
    def _sum(self) -> Sparse:
        """Return the matrix C of the aggregate.

        With no sum declared, every variable is an entry of its own.
        """
        return sparse.eye_array(self.n_variables, format="csr")

    def derivative(self, x: Array) -> Factors:
        size = self.n_variables
        if self.jacobian is None:
            require_memory(4.0 * size**2, "a dense Jacobian", "Pass a sparse jacobian.")
            slopes = (each.exact_slopes(x) for each in self.functions)
            rows = [exact[0] for exact in slopes if exact]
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
        """Return the game in which player i pays `costs[i](x_i, s)`, written in `jax.numpy`.

        Each player's own effect on `s` is added for you. Needs the `autodiff` extra.
        """
        g = named.pop("g", None)
        g_jacobian = named.pop("g_jacobian", None)
        game = cls([np.zeros_like] * len(as_dims(dims)), dims, C, *constraints, **named)
        found = autodiff.of_aggregative_costs(
            costs, game.dims, game.constraints, game.C, np.asarray(game._columns)
        )
        return game._take_costs(found, g, g_jacobian)

    def _function(self, player: int, own: slice) -> PlayerFunction:
        data = self.lower[own], self.upper[own], self._columns[player][:, : self.dims[player]]
        return OfAggregate(player, self.gradients[player], own, *data)

    @property
    def aggregate_size(self) -> int:
        return int(self.C.shape[0])

    @property
    def _sum(self) -> Sparse:
        return self.C

    @cached_property
    def _columns(self) -> Stack:
        return self.layout.stack_of(self.C)

    def derivative(self, x: Array) -> Factors:
        total = self.C @ x
        tangents = [each.tangent(x[each.own], total) for each in self.functions]
        _, own_blocks, total_blocks = zip(*tangents, strict=True)
        D = sparse.block_diag([sparse.coo_array(block) for block in own_blocks], format="csr")
        E = sparse.vstack([sparse.coo_array(block) for block in total_blocks], format="csr")
        return Factors(as_csr(D), as_csr(E), self.C)
