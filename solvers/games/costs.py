"""The costs of some players, cut off from the rest of their game."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from solvers.arrays import Array, Sparse
from solvers.games.layout import Layout
from solvers.games.stacks import Stack


@dataclass(frozen=True)
class LocalModel:
    """Some players' private view of an aggregative game, whose aggregate is `s = C x`.

    `gradient(x, s)` and `linearise(x, s)` take one padded row of `x` a player, and one `s` for all
    or one each. The latter gives each player's gradient, its
    derivative in the player's own variables (one row a player if diagonal, else one block), and
    that in `s`. The last is None if it is the constant `E`.
    """

    C: Sparse
    E: Sparse | None
    reach: Array
    gradient: Callable[[Array, Array], Array]
    linearise: Callable[[Array, Array], tuple[Array, Stack, Stack | None]]


class OwnCosts(ABC):
    """The costs of the players in `layout`. It holds no other player's, and no game.

    Each function takes one `x` that all these players hold, or one row of estimates for each.
    """

    layout: Layout

    @abstractmethod
    def gradient(self, x: Array, who: Array | None = None) -> Array:
        """Return their gradients, flat.

        With `who`, only those of the players in these rows are needed.
        """

    @abstractmethod
    def curvature(self, x: Array) -> Array:
        """Return a positive scale for each of their variables, in cost per unit squared."""

    @abstractmethod
    def own_curvature(self, x: Array) -> Array:
        """Return the magnitude of the Jacobian's diagonal: zero for a linear cost."""

    def model(self) -> LocalModel:
        """Return their view of an aggregative game."""
        raise ValueError("the game is not aggregative")
