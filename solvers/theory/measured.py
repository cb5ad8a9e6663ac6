"""The rate of a run, fitted to its errors, and whether the run is linear at all."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from solvers.arrays import Array, as_floats, as_positive
from solvers.result import History

Kind = Literal["linear", "sublinear", "stalled", "diverged", "too_short"]

# An error that levels off below this share of its peak has met rounding.
_ROUNDING = 1e-8
_FEWEST_POINTS = 6
# Curvature is measured on means over this many blocks, so that ripples count as noise.
_BLOCKS = 12
# The shares of a run, counted from its end, in which a straight line is looked for.
_TAILS = (1 / 6, 1 / 3, 2 / 3, 9 / 10)
# The most slowing of a straight line. That of k^-p is 1, and that of exp(-sqrt(k)) is 1/2.
_MOST_SLOWING = 0.3
# A short stretch of (k + c)^-p looks straight if c is large. Powers up to this one are told apart.
_HIGHEST_POWER = 4.0
# A run has stalled if another run's length would change the logarithm of its error by less.
_LEAST_FALL = 0.01


@dataclass(frozen=True)
class RateFit:
    """How a run's error behaves at its end.

    `rate` is the factor by which the error changes in an iteration. It is below 1 only if `kind`
    is "linear". It is 1 for "sublinear" and "stalled", above 1 for "diverged", and NaN for
    "too_short". `r_squared` says how well a line fits the logarithm of the last third.
    """

    rate: float
    r_squared: float
    kind: Kind


def fit_rate(history_or_errors: History | Array, floor: float = 1e-11) -> RateFit:
    """Return the kind and the rate of a run's convergence, once its transient is over.

    The error is a history's distance, or its residual if the run had no reference; or an array
    (k,) with one value an iteration. The run is cut where the error stays below `floor` times its
    peak, or where it levels off at rounding. The rate is that of a line through the logarithm of
    the last third. A run that gets ever faster counts as linear.
    """
    iterations, errors = _errors_of(history_or_errors)
    has_overflowed = len(errors) > 0 and not np.isfinite(errors[-1])
    curve = _before_rounding(iterations, errors, floor)
    if len(curve.logs) < _FEWEST_POINTS:
        if has_overflowed:
            return RateFit(np.inf, np.nan, "diverged")
        return RateFit(np.nan, np.nan, "too_short")
    line = curve.tail(1 / 3).line()
    kind = "diverged" if has_overflowed else _kind_of(curve)
    growth = float(np.exp(line.slope)) if line.slope > 0 else np.inf
    rates = {"linear": float(np.exp(line.slope)), "diverged": growth, "too_short": np.nan}
    return RateFit(rates.get(kind, 1.0), line.r_squared, kind)


def measured_rate(history: History | Array, floor: float = 1e-11) -> float:
    """Return the rate of the line that `fit_rate` draws, whether or not the run follows a line."""
    curve = _before_rounding(*_errors_of(history), floor)
    if len(curve.logs) < _FEWEST_POINTS:
        raise ValueError(
            "history has too few points between the transient and the rounding floor to fit a "
            "rate; run longer or lower record_every"
        )
    return float(np.exp(curve.tail(1 / 3).line().slope))


class _Line(NamedTuple):
    """A least-squares line. `uncertainty` is two standard errors of its slope."""

    slope: float
    uncertainty: float
    r_squared: float


class _Curve(NamedTuple):
    """The `logs` (k,) of the errors at `iterations` (k,), which count from 1.

    `arrival` is the iteration at which the error met rounding, if it did, and `floor` the
    logarithm of that level.
    """

    iterations: Array
    logs: Array
    arrival: float | None = None
    floor: float = -np.inf

    def tail(self, share: float) -> _Curve:
        """Return the last `share` of the iterations, and at least four points."""
        first = np.searchsorted(self.iterations, (1 - share) * self.iterations[-1])
        first = min(first, len(self.logs) - 4)
        return _Curve(self.iterations[first:], self.logs[first:])

    def line(self) -> _Line:
        """Return the line through all its points."""
        k = self.iterations - self.iterations.mean()
        logs = self.logs - self.logs.mean()
        slope = float(k @ logs / (k @ k))
        misfit = float(np.sum((logs - slope * k) ** 2))
        error = np.sqrt(misfit / (len(k) - 2) / (k @ k))
        return _Line(slope, float(2 * error), 1 - misfit / float(logs @ logs) if misfit else 1.0)

    def slowing(self) -> tuple[float, float]:
        """Return -d log(slope) / d log(k) in the middle, and two standard errors of it.

        It comes from a fit of log e = a - s k - p log k, and is the share of the slope due to p.
        """
        k = self.iterations / self.iterations.mean()
        table = np.column_stack([np.ones(len(k)), 1 - k, -np.log(k), self.logs])
        blocks = np.array_split(table, min(_BLOCKS, len(k)))
        means = np.array([block.mean(axis=0) for block in blocks])
        terms = means[:, :3]
        logs = means[:, 3] - means[:, 3].mean()
        solver = np.linalg.pinv(terms)
        fitted = solver @ logs
        _, s, p = fitted
        if s + p <= 0:
            return np.nan, np.nan
        noise = np.linalg.norm(logs - terms @ fitted) / np.sqrt(len(logs) - 3)
        return float(p / (s + p)), float(2 * noise * np.linalg.norm(solver[2]) / (s + p))


def _kind_of(curve: _Curve) -> Kind:
    """Return the kind of a run whose errors are all finite."""
    length = curve.iterations[-1]
    last_third = curve.tail(1 / 3).line()
    fall = -last_third.slope * length
    is_flat = abs(last_third.slope) <= max(last_third.uncertainty, _LEAST_FALL / length)
    if curve.arrival is not None:
        foreseen = curve.logs[-1] + last_third.slope * (curve.arrival - length)
        # A method that ends in a few steps jumps to the floor, and has no rate.
        if is_flat or fall < 0 or foreseen - curve.floor > (curve.logs.max() - curve.floor) / 2:
            return "too_short"
    elif is_flat or _has_just_levelled(curve):
        return "stalled"
    elif fall < 0:
        return "diverged" if curve.logs[-1] > curve.logs[0] or fall < -1 else "stalled"

    limit = min(_MOST_SLOWING, fall / _HIGHEST_POWER)
    slowings = [curve.tail(share).slowing() for share in _TAILS]
    if any(abs(slowing) + error < limit for slowing, error in slowings):
        return "linear"
    whole_fall = curve.logs.max() - curve.logs[-1]
    slowing, error = slowings[-1]
    if slowing - error > limit and whole_fall > np.log(2):
        return "sublinear"
    # Ripples hide the curvature. No power of k that matters falls so steeply.
    return "linear" if fall > _HIGHEST_POWER else "too_short"


def _has_just_levelled(curve: _Curve) -> bool:
    """Return whether the last sixth is clearly flat beside what came before."""
    end = curve.tail(1 / 6).line()
    return abs(end.slope) + end.uncertainty < -0.05 * curve.tail(2 / 3).line().slope


def _errors_of(history: History | Array) -> tuple[Array, Array]:
    """Return the iterations (k,), counted from 1, and the errors (k,)."""
    if isinstance(history, History):
        errors = history.residual if np.isnan(history.distance).all() else history.distance
        return history.iterations + 1.0, errors
    errors = as_floats("history", history).ravel()
    if (errors < 0).any():
        raise ValueError("history must hold errors, which cannot be negative")
    return np.arange(1.0, len(errors) + 1), errors


def _before_rounding(iterations: Array, errors: Array, floor: float) -> _Curve:
    """Return the part of a run that rounding has not touched."""
    floor = as_positive("floor", floor, or_zero=True)
    is_known = np.isfinite(errors)
    iterations = iterations[is_known]
    errors = errors[is_known]
    curve = _above(iterations, errors, floor)
    # A slow iteration stalls early: its steps fall below rounding while the error is still large.
    stall = _stalling_level(curve)
    if not floor < stall < 1e-4:
        return curve
    earlier = _above(iterations, errors, stall)
    is_explained = errors[-1] < _stalling_level(earlier) * errors.max()
    return earlier if is_explained else curve


def _stalling_level(curve: _Curve) -> float:
    """Return the share of the peak at which steps along this curve would be lost to rounding."""
    slope = curve.tail(1 / 3).line().slope if len(curve.logs) >= _FEWEST_POINTS else 0.0
    return float(100 * np.finfo(float).eps / -slope) if slope < 0 else 0.0


def _above(iterations: Array, errors: Array, floor: float) -> _Curve:
    """Return the run until its error stays below `floor` times its peak, or near where it levels
    off.
    """
    if not errors.any():
        return _Curve(iterations[:0], errors[:0])
    level = floor * errors.max()
    earlier, later = np.array_split(errors[-max(4, len(errors) // 10) :], 2)
    if later.size and 0.95 * earlier.mean() < later.mean() < _ROUNDING * errors.max():
        level = max(level, 100 * later.mean())
    end = int(np.flatnonzero(errors > level).max(initial=-1)) + 1
    kept = np.flatnonzero(errors[:end])
    if end == len(errors):
        return _Curve(iterations[kept], np.log(errors[kept]))
    floor_log = np.log(max(level, np.finfo(float).eps * errors.max()))
    return _Curve(iterations[kept], np.log(errors[kept]), iterations[end], floor_log)
