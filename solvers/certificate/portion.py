"""The part of a game that one process measures, and how processes join what they find."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.games.base import BaseGame, Gradient
from solvers.games.layout import Layout


class Portion:
    """Some players of a game; all by default. `share` gives every process's value, on each.

    All processes must make the same calls in the same order, and then get the same bits.
    """

    def __init__(
        self,
        game: BaseGame,
        layout: Layout | None = None,
        share: Callable[[Any], list[Any]] = lambda value: [value],
    ) -> None:
        self._game = game
        self.layout = layout or game.layout
        self.share = share
        self._is_all = self.layout.count == game.n_players

    @cached_property
    def gradient(self) -> Gradient:
        """Return these players' part of F, at a whole x."""
        return (
            self._game.pseudo_gradient if self._is_all else self._game.local_gradient(self.layout)
        )

    @cached_property
    def _variables(self) -> list[Array]:
        return self.share(self.layout.variables)

    def joined(self, own: Array) -> Array:
        """Return a whole-game vector, from each process's entries. It may be no copy."""
        if self._is_all:
            return own
        whole = np.empty(self._game.n_variables)
        for variables, part in zip(self._variables, self.share(own), strict=True):
            whole[variables] = part
        return whole

    def total(self, *parts: Any) -> list[Any]:
        """Return each of these numbers or arrays, added over the processes."""
        return [reduce(np.add, each) for each in zip(*self.share(parts), strict=True)]

    def peak(self, *parts: Any) -> list[Any]:
        """Return each one's largest value over the processes."""
        return [reduce(np.maximum, each) for each in zip(*self.share(parts), strict=True)]
