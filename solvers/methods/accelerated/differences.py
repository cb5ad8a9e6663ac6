"""Completes a secant model, one coordinate a sum, for games too ill-conditioned to do without."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array, norm
from solvers.methods.accelerated.secant import SecantModel


@dataclass
class DifferenceJacobian:
    """Differences of the operator from `centre` along each coordinate that can move."""

    centre: Array
    value: Array
    steps: Array
    images: Array

    @classmethod
    def around(
        cls, centre: Array, value: Array, lower: Array, upper: Array, length: float
    ) -> DifferenceJacobian:
        """Return steps of at most `length`, each towards the further bound."""
        up = (upper - centre) / 2
        down = (centre - lower) / 2
        steps = np.where(up >= down, np.minimum(up, length), -np.minimum(down, length))
        return cls(centre, value, steps, np.zeros((0, len(centre))))

    @property
    def remaining(self) -> Array:
        """Return the coordinates not yet probed."""
        return np.flatnonzero(self.steps)[len(self.images) :]

    def target(self) -> Array:
        """Return the next point to evaluate."""
        return self.centre + np.where(
            np.arange(len(self.steps)) == self.remaining[0], self.steps, 0
        )

    def absorb(self, value: Array) -> None:
        """Take in the value at the target."""
        slope = np.nan_to_num(
            (value - self.value) / self.steps[self.remaining[0]], posinf=0, neginf=0
        )
        self.images = np.vstack([self.images, slope])

    def model(self, lower: Array, upper: Array) -> SecantModel:
        """Return the complete model, centred on its own solution."""
        free = np.flatnonzero(self.steps)
        gaps = np.stack([self.centre - lower, upper - self.centre])[:, free]
        move = _interior_point(self.images[:, free].T, self.value[free], gaps)
        basis = np.eye(len(self.centre))[free]
        return SecantModel(
            self.centre + move @ basis, self.value + move @ self.images, basis, self.images
        )


def _interior_point(J: Array, value: Array, room: Array) -> Array:
    """Solve the variational inequality of `value + J u` on `-room[0] <= u <= room[1]`.

    `J` is (k, k), `value` (k,) and `room` (2, k). It takes primal-dual path-following steps, in
    which `z` (2, k) are the bounds' multipliers, and returns the best `u` that they meet.
    """
    sides = np.array([[1.0], [-1.0]])
    bounded = np.isfinite(room)
    length = norm(value) + float(np.max(room, where=room < 1e6 * norm(value), initial=0.0))
    margin = np.minimum(length, room.sum(axis=0) / 2)
    u = np.clip(0.0, margin - room[0], room[1] - margin)
    z = length**2 / (room + sides * u)
    step = 0.0
    best = np.zeros_like(u)
    least = np.inf
    for _ in range(150):
        gaps = room + sides * u
        operator = value + J @ u
        error = norm(np.clip(operator, -gaps[1], gaps[0]))
        if error < least:
            best = u
            least = error
        if not error > 1e-14 * length or not (gaps > 0).all():
            break
        mean_product = (gaps[bounded] * z[bounded]).sum() / max(bounded.sum(), 1)
        target = np.clip((1 - step) ** 2, 0.03, 0.5) * mean_product
        matrix = J + np.diag((z / gaps).sum(axis=0) + 1e-12)
        try:
            du = np.linalg.solve(matrix, target * (sides / gaps).sum(axis=0) - operator)
        except np.linalg.LinAlgError:
            break
        dz = (target - z * sides * du) / gaps - z
        closing = np.maximum(-sides * du / gaps, -dz / np.where(bounded, z, 1.0))
        step = 0.99 / float(closing.max(initial=0.99))
        u = u + step * du
        z = z + step * dz
    return np.asarray(best)
