"""A method's `step` as a map on one vector."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.methods.base import Method
from solvers.network.exchange import Exchange
from solvers.players.players import Players
from solvers.run.states import leaves_of, mapped


class ChangingStateError(Exception):
    """A state does not have the arrays that an earlier one had."""


def is_real(leaf: Any) -> bool:
    """Return whether a leaf of a state holds floats, with respect to which the step has slopes."""
    return isinstance(leaf, float) or (isinstance(leaf, np.ndarray) and leaf.dtype == float)


def answer_of(method: Method[Any], players: Players, state: Any) -> Array:
    """Return what a distance is measured on: the estimates (N n,), or the decisions (n,) without
    them.
    """
    iterate = method.read(players, state)
    return np.array(iterate.x if iterate.estimates is None else iterate.estimates).ravel()


class StepMap:
    """The map z -> (step(z), answer(z)), where z (size,) holds the floats of a state.

    The rest of the state stays as it is in `like`. Each array is divided by its size in the
    `typical` states, of which the first is near the equilibrium. So one step of the differences
    suits them all.
    """

    def __init__(
        self,
        method: Method[Any],
        players: Players,
        exchange: Exchange,
        like: Any,
        typical: list[Any],
    ) -> None:
        self._method = method
        self._players = players
        self._exchange = exchange
        self._like = like
        lengths = [np.size(leaf) for leaf in leaves_of(like) if is_real(leaf)]
        ends = np.cumsum(lengths, dtype=int)
        self.parts = [slice(end - length, end) for end, length in zip(ends, lengths, strict=True)]
        self.size = sum(lengths)
        answers = [answer_of(method, players, state) for state in typical]
        self.answer_unit = float(np.abs(answers).max(initial=0.0)) or 1.0
        peaks = np.abs([self._floats(state) for state in typical]).max(axis=0)
        self._units = np.ones(self.size)
        peaks = np.maximum(peaks, self._terms(self._floats(typical[0])))
        sizes = [peaks[part].max(initial=0.0) or 1.0 for part in self.parts]
        self._units = np.repeat(sizes, lengths)

    def _terms(self, floats: Array) -> Array:
        """Return the size (size,) of the terms of each new entry, which may cancel in the entry
        itself.
        """
        nudge = 1e-8 * np.random.default_rng(0).uniform(-1, 1, self.size)
        change = self(floats * (1 + nudge)) - self(floats)
        return np.asarray(np.abs(change[: self.size]) / 1e-8)

    def _floats(self, state: Any) -> Array:
        real = [np.ravel(leaf) for leaf in leaves_of(state) if is_real(leaf)]
        if [len(leaf) for leaf in real] != [part.stop - part.start for part in self.parts]:
            raise ChangingStateError
        return np.concatenate([np.zeros(0), *real])

    def point(self, state: Any) -> Array:
        """Return the vector (size,) of a state."""
        return np.asarray(self._floats(state) / self._units)

    def state(self, z: Array) -> Any:
        """Return a new state, from its vector (size,)."""
        floats = z * self._units
        parts = iter(self.parts)

        def filled(leaf: Any) -> Any:
            if not is_real(leaf):
                return copy.deepcopy(leaf)
            values = floats[next(parts)]
            return float(values[0]) if isinstance(leaf, float) else values.reshape(leaf.shape)

        return mapped(self._like, filled)

    def __call__(self, z: Array) -> Array:
        """Return the next vector, and below it the answer that `z` holds."""
        state = self.state(z)
        answer = answer_of(self._method, self._players, state) / self.answer_unit
        stepped = self._method.step(self._players, self._exchange, state)
        self._exchange.take_sent()  # Else its log would grow with every call.
        return np.concatenate([self.point(stepped), answer])

    def grids(self) -> list[Array]:
        """Return the positions in z of each array, as a table with one row a player where that
        fits.
        """
        grids = []
        for part in self.parts:
            positions = np.arange(part.start, part.stop)
            has_rows = len(positions) % self._players.count == 0
            if len(positions):
                grids.append(positions.reshape(self._players.count if has_rows else 1, -1))
        return grids
