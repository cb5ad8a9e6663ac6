"""A multisecant model of an operator on a growing subspace, and its best point in a box."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array, norm
from solvers.certificate.complementarity import fischer_burmeister


@dataclass
class SecantModel:
    """`operator(point + c @ basis)` is about `value + c @ images`; exactly so if it is affine.

    The rows of `basis` are orthonormal. The model holds no active set, so it stays valid
    when bounds and constraints start or stop binding.
    """

    point: Array
    value: Array
    basis: Array
    images: Array

    @classmethod
    def at(cls, point: Array, value: Array) -> SecantModel:
        """Return the model that knows one value."""
        return cls(point, value, np.zeros((0, len(point))), np.zeros((0, len(point))))

    def learn(self, point: Array, value: Array, memory: int, novelty: float) -> None:
        """Take in a value. A step at least `novelty` outside the subspace extends it."""
        step = point - self.point
        change = value - self.value
        self.point = point
        self.value = value
        noise = 1e-14 * norm(point)
        if norm(step) <= noise:
            return
        inside = self.basis @ step
        outside = step - inside @ self.basis
        inside = inside + self.basis @ outside  # Gram-Schmidt needs a second pass.
        outside = step - inside @ self.basis
        surprise = change - inside @ self.images
        length = norm(outside)
        if length > max(novelty * norm(step), noise) and len(self.basis) < len(point):
            memory = max(memory, len(self.basis))
            self.basis = np.vstack([self.basis, outside / length])[-memory:]
            self.images = np.vstack([self.images, surprise / length])[-memory:]
        elif inside.any():  # Broyden's update follows a nonlinear operator within the subspace.
            self.images = self.images + np.outer(inside / (inside @ inside), surprise)

    def solve(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the model's point of least residual and its value there, by damped
        Gauss-Newton.
        """
        point = self.point
        value = self.value
        residual, by_point, by_value = fischer_burmeister(point, value, lower, upper)
        for _ in range(12 if len(self.basis) else 0):
            jacobian = self.basis * by_point + self.images * by_value
            gram = jacobian @ jacobian.T
            gram[np.diag_indices_from(gram)] += 1e-15 * np.trace(gram) + 1e-300
            try:
                weights = np.linalg.solve(gram, -jacobian @ residual)
            except np.linalg.LinAlgError:
                break
            error = norm(residual)
            if not norm(residual + weights @ jacobian) < 0.9999 * error:
                break
            step = weights @ self.basis
            change = weights @ self.images
            for _ in range(30):
                trial = fischer_burmeister(point + step, value + change, lower, upper)
                if norm(trial[0]) < error:
                    break
                step = step / 2
                change = change / 2
            else:
                break
            point = point + step
            value = value + change
            residual, by_point, by_value = trial
        return point, value
