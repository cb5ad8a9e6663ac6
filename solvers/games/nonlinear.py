"""Shared convex constraints `g(x) <= 0`, given as a function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Array, Sparse, as_csr, as_floats
from solvers.games.differences import differentiate

# The prices multiply the Jacobian of g, so its error is the answer's. Five nodes give about 1e-12.
_NODES = np.arange(5.0)
# Row k of each gives a derivative at node k, of order 1 or 2.
_SLOPE, _BEND = (
    np.array([order * np.linalg.inv(np.vander(_NODES - k, increasing=True))[order] for k in _NODES])
    for order in (1, 2)
)
_ROUNDING = 1e-15
# Steps, as shares of the size of x: the first, the first near a bound, and the last.
_STEP = 1e-3
_STEP_NEAR_BOUND = 1e-5
_LEAST_STEP = 2e-11
# A step is short enough when the fourth difference is this share of the first.
_SMOOTH = 1e-7
# Below this share, roughness that a shorter step does not lower is rounding within g.
_MAY_BE_ROUNDING = 1e-3


class _Differences(NamedTuple):
    """What five values along one variable say of each entry of g."""

    step: float
    slope: Array
    curvature: Array
    roughness: Array  # about the error of the slope, were it a kink's


class NonlinearLimits:
    """`g` and its Jacobian, with their values checked."""

    # Whether some entry binds only some of the players in it, or has a part taken as given.
    is_one_sided = False

    def __init__(self, g: Any, jacobian: Any, lower: Array, upper: Array, start: Array) -> None:
        if not callable(g) or not (jacobian is None or callable(jacobian)):
            raise ValueError("g must be a function of x, and so must g_jacobian, which needs g")
        self.g: Callable[[Array], Any] = g
        self.given_jacobian: Callable[[Array], Any] | None = jacobian
        self._lower = lower
        self._upper = upper
        self.count = self._call("g", g, start).size
        if not self.count:
            raise ValueError("g returned no values; leave it out if there is no such constraint")

    @staticmethod
    def _call(name: str, function: Callable[[Array], Any], x: Array) -> Array:
        with np.errstate(all="ignore"):
            return as_floats(f"the value of {name}", function(x.copy()))

    def value(self, x: Array) -> Array:
        """Return the values of g at `x`, as a vector."""
        value = self._call("g", self.g, x).ravel()
        if value.size != self.count:
            raise ValueError(f"g returned {value.size} values here, but {self.count} at the start")
        return value

    def jacobian(self, x: Array, columns: slice = slice(None)) -> Array:
        """Return one row for each entry of g."""
        if self.given_jacobian is None:
            return self._by_differences(x, columns)
        jacobian = self._call("g_jacobian", self.given_jacobian, x)
        shape = (self.count, len(x))
        if jacobian.shape not in (shape, np.empty(shape).squeeze().shape, (jacobian.size,)) or (
            jacobian.size != self.count * len(x)
        ):
            raise ValueError(f"g_jacobian must return the shape {shape}, not {jacobian.shape}")
        jacobian = jacobian.reshape(shape)[:, columns]
        if np.isfinite(jacobian).all():
            return jacobian
        # A formula can fail where g is defined, as that of a norm does at zero.
        return np.where(np.isfinite(jacobian), jacobian, self._by_differences(x, columns))

    def slopes(self, x: Array) -> Sparse:
        """Return the Jacobian, as a sparse matrix."""
        return as_csr(self.jacobian(x))

    def charges(self, x: Array) -> Sparse:
        """Return the slopes that the players allow for, through which the
        multipliers act on them.
        """
        return self.slopes(x)

    def binds(self, player: int) -> Array:
        """Return which entries a player must respect."""
        return np.ones(self.count, bool)

    def hessian(self, x: Array, prices: Array) -> Array:
        """Return the second derivative of `prices' g`, roughly: it steers steps and decides no
        answer.
        """
        found = differentiate(lambda x: prices @ self.jacobian(x), x, self._lower, self._upper)
        values, vectors = np.linalg.eigh(np.nan_to_num(found + found.T, posinf=0, neginf=0) / 2)
        return np.asarray((vectors * np.maximum(values, 0)) @ vectors.T)

    def second_derivatives(self, x: Array, variables: Array) -> Array:
        """Return the second derivative of each entry of g along each of these variables."""
        return np.column_stack([part.curvature for part in self._resolved(x, variables)]).clip(
            min=0.0
        )

    def _by_differences(self, x: Array, columns: slice) -> Array:
        parts = self._resolved(x, np.arange(len(x))[columns])
        return np.column_stack([part.slope for part in parts])

    def _resolved(self, x: Array, variables: Array) -> list[_Differences]:
        """Return differences whose steps shrink until g is smooth across them, or rounding takes
        over.

        The size of x says nothing of the size of the set, nor of how near a kink is.
        """
        sizes = np.maximum(np.abs(x), np.abs(x).max() / 10) + (not x.any())
        room = np.minimum(x - self._lower, self._upper - x)  # Near a bound, g may bend sharply.
        steps = np.clip(room / 100, _STEP_NEAR_BOUND * sizes, _STEP * sizes)
        found = [self._differences(x, j, steps[j]) for j in variables]
        slopes = np.nan_to_num(np.abs([part.slope for part in found]), posinf=0)
        rounding = 16 * _ROUNDING * (np.abs(self.value(x)) + np.abs(x[variables]) @ slopes)
        steepest = (slopes * sizes[variables, None]).max(axis=0)
        for k, j in enumerate(variables):
            scale = np.maximum(slopes[k], steepest / sizes[j])
            while found[k].step > _LEAST_STEP * sizes[j]:
                now = found[k]
                rough = ~(now.roughness <= np.maximum(_SMOOTH * scale, rounding / now.step))
                if not (rough & np.isfinite(rounding)).any():
                    break
                finer = self._differences(x, j, now.step / 8)
                noisy = (finer.roughness > now.roughness) & (
                    now.roughness < _MAY_BE_ROUNDING * scale
                )
                if noisy[rough].all():
                    break
                found[k] = finer
                scale = np.fmax(scale, np.abs(finer.slope))
        return found

    def _differences(self, x: Array, j: int, step: float) -> _Differences:
        """Differentiate in entry `j`, by the quartic through five points that stay within the
        bounds.
        """
        below = max(x[j] - self._lower[j], 0)
        above = max(self._upper[j] - x[j], 0)
        step = min(step, (below + above) / 6)
        if not (np.isfinite(x[j]) and 0 < step < np.inf):
            return _Differences(0.0, *np.zeros((3, self.count)))
        step = float(2.0 ** np.floor(np.log2(step)))  # so that x + step is exact
        place = int(min(max(2, 4 - np.floor(above / step)), np.floor(below / step)))
        points = np.tile(x, (len(_NODES), 1))
        points[:, j] = np.clip(x[j] + step * (_NODES - place), self._lower[j], self._upper[j])
        values = np.array([self.value(point) for point in points])
        changes = values - values[place]
        slope, curvature = (
            np.where(np.abs(change) <= _ROUNDING * np.abs(values[place]), 0.0, change)
            for change in (_SLOPE[place] @ changes, _BEND[place] @ changes)
        )
        # The fourth difference alone is blind to an inflection, and to a kink at some places.
        third = np.abs(np.diff(changes, 3, axis=0)).max(axis=0)
        roughness = np.abs(np.diff(changes, 4, axis=0)[0]) + third / 100
        return _Differences(step, slope / step, curvature / step / step, roughness / step)
