"""The cheapest points along a ray from a player's decision."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.centralized.replies.own_problem import Gain, OwnProblem

_BISECTIONS = 40
# An integral across a pole shows a gain that is not there.
# Bisection multiplies the slope by far more than this at a pole, and by less at a cusp.
_POLE = 1e9
# A fall in value below this share of the cost of a natural size may be rounding within the cost.
_DOUBTFUL = 1e-5
# Of the local minima on one ray, those that look best.
_MOST_MINIMA = 3


class Span(NamedTuple):
    """The shortest and longest move tried, in natural sizes, and the points on each ray.

    `tiny` are shorter moves that are tried as well.
    """

    near: float
    far: float
    points: int
    tiny: Array


class Find(NamedTuple):
    """A feasible move. `variation` is how far the cost rose and fell, term by term, on the way."""

    move: Array
    gain: Gain
    variation: float
    is_unbounded: bool


class _Samples(NamedTuple):
    """A player's cost along a ray, with one entry for each length in `t`, which begins at zero.

    `allowed` says that `g` holds there. `terms` is the size of the terms in the `slope`, and
    `falls` says that the slope is negative beyond their rounding. `fall` is the cost that is saved.
    """

    t: Array
    allowed: Array
    slope: Array
    terms: Array
    falls: Array
    fall: Array


def along(
    problem: OwnProblem, direction: Array, span: Span, precision: float, suspects: list[Array]
) -> Iterator[Find]:
    """Yield the local minima that may lie below the start of the ray through a move.

    If the cost is not convex on the ray, the point that shows this best joins the `suspects`.
    """
    target = float(np.abs(direction).max())
    direction = direction / target
    reach = _reach(problem, direction)
    if not reach > span.near:
        return
    ray = _sampled(problem, direction, _lengths(span, min(reach, span.far), target), precision)
    if ray is None:
        return
    drop = (np.fmax.accumulate(ray.slope) - ray.slope) / np.fmax.accumulate(ray.terms)
    concavity = np.where(ray.allowed & (drop > 1e-3), drop, 0.0)
    if concavity.any():
        suspects.append(ray.t[max(int(concavity.argmax()), 1)] * direction)

    # A cost may also jump, as a fixed charge does, which only its values show.
    is_below = ray.allowed & (ray.fall > 1e-13 * abs(problem.cost or 0.0))
    last_allowed = np.flatnonzero(ray.allowed)[-1]
    if not ray.falls[1 : last_allowed + 1].any() and not is_below.any():
        return
    if problem.cost is None:
        ray = _integrated(ray, partial(_slope_at, problem, direction))
    yield from _minima(problem, direction, ray, is_below[: len(ray.t)], span.far)


def _sampled(problem: OwnProblem, direction: Array, t: Array, precision: float) -> _Samples | None:
    """Evaluate a ray until just past the last length that `g` allows, if it allows any."""
    allowed = np.array([_meets_g(problem, length * direction) for length in t])
    if not allowed.any():
        return None
    kept = min(np.flatnonzero(allowed)[-1] + 2, len(t))
    found = [(problem.cost, problem.gradient), *(problem.at(s * direction) for s in t[:kept])]
    costs, gradients = zip(*found, strict=True)
    slope = np.array(gradients) @ direction
    terms = np.abs(gradients) @ np.abs(direction)
    return _Samples(
        t=np.append(0.0, t[:kept]),
        allowed=np.append(True, allowed[:kept]),
        slope=slope,
        terms=terms,
        falls=slope < -precision * terms,
        fall=np.zeros(kept + 1) if problem.cost is None else problem.cost - np.array(costs, float),
    )


def _slope_at(problem: OwnProblem, direction: Array, length: float) -> float:
    return float(problem.at(length * direction)[1] @ direction)


def _integrated(ray: _Samples, slope_at: Callable[[float], float]) -> _Samples:
    """Find the `fall` of a cost that is known only by its gradient, up to its first pole."""
    end = _before_a_pole(slope_at, ray.t, ray.slope, ray.falls)
    ray = _Samples(*(part[:end] for part in ray))
    return ray._replace(fall=-_running_integral(ray.t, ray.slope))


def _minima(
    problem: OwnProblem, direction: Array, ray: _Samples, is_below: Array, furthest: float
) -> Iterator[Find]:
    """Refine the best samples at which a descent ends, `g` begins to hold, or the cost jumps."""
    t = ray.t
    # A move counts for less than its variation would be at a pole.
    variation = _running_integral(t, np.fmin(ray.terms, np.append(ray.terms[0], ray.terms[:-1])))
    worth = float(np.interp(1.0, t, variation))  # of a move of one natural size
    descends = ray.falls & ray.allowed
    ends_descent = descends & ~np.append(descends[1:], False)
    enters = ray.allowed & ~np.append(True, ray.allowed[:-1])
    is_low = ray.fall > -_running_integral(t, ray.terms) / 2
    likely = np.flatnonzero((ends_descent | enters | is_below) & is_low & (t > 0))

    def is_allowed(length: float) -> bool:
        return _meets_g(problem, length * direction)

    def keeps_falling(length: float) -> bool:
        return is_allowed(length) and _slope_at(problem, direction, length) < 0

    for k in likely[np.argsort(-ray.fall[likely])][:_MOST_MINIMA]:
        lengths = [t[k]]
        if ends_descent[k] and k + 1 < len(t):
            lengths.append(last_where(keeps_falling, t[k], t[k + 1]))
        elif enters[k]:
            lengths.append(last_where(is_allowed, t[k], t[k - 1]))
        if problem.cost is None:  # Each gain is then an integral, so only the best is worth one.
            lengths = lengths[-1:]
        for length in lengths:
            move = length * direction
            breaks = t[1 : k : max(1, k // 12)] / length
            gain = problem.gain(move, breaks, _DOUBTFUL * worth)
            yield Find(move, gain, variation[k], bool(length == furthest and descends[k]))


def _meets_g(problem: OwnProblem, move: Array) -> bool:
    return not problem.profile.g_allowed.size or bool((problem.g(move) <= 0).all())


def _reach(problem: OwnProblem, direction: Array) -> float:
    """Return how far the ray goes: up to a bound, or to just short of a row, where
    a pole may lie.
    """
    moves = problem.moves
    rate = moves.rows @ direction
    closes = np.where(moves.is_equality, np.abs(rate), rate) > 1e-11 * np.abs(moves.rows).sum(
        axis=1
    )
    to_rows = np.min(moves.limits / np.abs(rate), where=closes, initial=np.inf)
    ahead = np.where(direction > 0, moves.upper, moves.lower)
    to_bounds = np.min(ahead / direction, where=direction != 0, initial=np.inf)
    if to_bounds <= to_rows * (1 - 1e-9):
        return float(to_bounds * (1 + 1e-15))
    return float(to_rows * (1 - 1e-9))


def _lengths(span: Span, end: float, target: float) -> Array:
    """Return even steps over a few sizes and over a short ray, even ratios, and points near the
    end.
    """
    shares, closing = _shares(span.points)
    few = min(end, 4.0)
    many = min(end, span.far / 100)
    parts = [few * shares, span.near * (end / span.near) ** shares, end * (1 - closing)]
    is_short = end <= many
    parts.append(end * (shares - shares[0] / 2) if is_short else many * 1e-3 ** (1 - shares))
    lengths = np.unique(np.concatenate([*parts, [min(target, end)]]))
    return np.append(span.tiny, lengths[lengths >= span.near])


@cache
def _shares(count: int) -> tuple[Array, Array]:
    each = max(count * 3 // 10, 1)
    return np.arange(1, each + 1) / (each + 0.5), np.append(np.geomspace(0.1, 1e-6, count // 10), 0)


def _running_integral(t: Array, values: Array) -> Array:
    pieces = np.nan_to_num(np.diff(t) * (values[1:] + values[:-1]) / 2, posinf=0, neginf=0)
    return np.append(0.0, np.cumsum(pieces))


def last_where(holds: Callable[[float], bool], inside: float, outside: float) -> float:
    """Return the last point on the way from `inside` to `outside` at which something holds."""
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside


def _before_a_pole(slope_at: Callable[[float], float], t: Array, slope: Array, falls: Array) -> int:
    """Return how many points can be reached by integrating: one past a NaN, and
    none past a pole.
    """
    undefined = np.flatnonzero(np.isnan(slope))
    end = int(undefined[0]) + 1 if undefined.size else len(t)
    for k in np.flatnonzero((slope[: end - 1] > 0) & falls[1:end]):
        peak = last_where(lambda length: slope_at(length) > 0, t[k], t[k + 1])
        if slope_at(peak) > _POLE * slope[k]:
            return int(k) + 1
    return end
