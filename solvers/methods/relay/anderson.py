"""Anderson's extrapolation of a map, done by each player on its own record of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array

# Keeps the weights bounded when past residuals are nearly dependent.
_RIDGE = 1e-12


@dataclass
class Anderson:
    """The last few changes in the map's value and in its residual, one set a player."""

    value: Array
    residual: Array
    values: Array
    residuals: Array
    length: Array  # of the record; 0 once cleared

    @classmethod
    def empty(cls, players: int, size: int, memory: int) -> Anderson:
        """Return an acceleration that has no record yet."""
        last = np.zeros((2, players, size))
        changes = np.zeros((2, players, memory, size))
        return cls(last[0], last[1], changes[0], changes[1], np.zeros(players, int))

    def clear(self, who: Array) -> None:
        """Forget the record of these players."""
        self.length[who] = 0
        self.values[who] = 0.0
        self.residuals[who] = 0.0

    def extrapolate(self, who: Array, value: Array, residual: Array) -> Array:
        """Record one more value, and give the mix of values whose residuals cancel best."""
        going = self.length[who] > 0
        rows = who[going]
        slot = self.length[who[going]] % self.values.shape[1]
        change = (residual - self.residual[who])[going]
        size = np.maximum(np.linalg.norm(change, axis=1, keepdims=True), 1e-300)
        self.residuals[rows, slot] = change / size
        self.values[rows, slot] = (value - self.value[who])[going] / size
        self.value[who] = value
        self.residual[who] = residual
        self.length[who] += 1
        changes = self.residuals[who]
        gram = changes @ changes.mT + _RIDGE * np.eye(changes.shape[1])
        weights = np.linalg.solve(gram, changes @ residual[..., None])
        return np.asarray(value - (weights.mT @ self.values[who])[:, 0])
