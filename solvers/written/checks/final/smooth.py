"""The derivatives of CVXPY's smooth functions of one number."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from solvers.arrays import Array

_NEAR_ZERO = 1e-40
_EXPONENTIAL = ("exp", "xexp", "logistic")


class Smooth(NamedTuple):
    """A function by its name. `setting` is a power's exponent, or the threshold of `huber`."""

    name: str
    setting: float = 0.0

    @property
    def is_steep(self) -> bool:
        """Return whether its domain ends at zero, with an infinite slope."""
        return self.name in ("log", "entr") or (self.name == "power" and self.setting < 1)

    def inside(self, a: Array, margin: Array | float) -> Array:
        """Return `a`, kept this far from such an end of the domain."""
        return np.maximum(a, np.maximum(margin, _NEAR_ZERO)) if self.is_steep else a

    def scale(self, a: Array) -> Array:
        """Return the magnitude that the function itself gives its argument; zero if
        it gives none.
        """
        if self.is_steep or self.name == "reciprocal":
            return np.abs(a)
        return np.full_like(a, self.setting if self.name == "huber" else self.name in _EXPONENTIAL)

    def slope(self, a: Array) -> Array:
        """Return the derivative at each entry of `a`."""
        match self.name:
            case "power":
                p = self.setting
                is_even = p > 1 and math.log2(p).is_integer()  # Only these have no domain.
                return np.asarray(p * (a if is_even else np.maximum(a, 0)) ** (p - 1))
            case "reciprocal":
                return np.asarray(-1 / a**2)
            case "log":
                return 1 / a
            case "entr":
                return -1 - np.log(a)
            case "exp":
                return np.exp(a)
            case "xexp":
                return np.asarray((1 + a) * np.exp(a))
            case "logistic":
                return np.asarray(expit(a))
            case _:
                return np.asarray(2 * np.clip(a, -self.setting, self.setting))

    def length(self, a: Array) -> Array:
        """Return the change of `a` over which the slope changes by about its own size.

        It is zero for a high power, whose minimum is too flat to set a scale.
        """
        if self.name == "power" and self.setting > 2:
            return np.zeros_like(a)
        return np.ones_like(a) if self.name in _EXPONENTIAL else np.abs(a)

    def change(self, a: Array, step: Array) -> Array:
        """Return how much the slope changes if `a` moves by `step`, away from zero."""
        if self.name == "huber":  # Far from zero, only a move towards it changes the slope.
            inside = step - np.maximum(np.abs(a) - self.setting, 0)
            return np.asarray(2 * np.clip(inside, 0, self.setting))
        if self.name in _EXPONENTIAL:
            return np.asarray(np.abs(self.slope(a + np.minimum(step, 1)) - self.slope(a)))
        return np.asarray(np.abs(self.slope(a + np.where(a < 0, -step, step)) - self.slope(a)))
