"""The cheapest points along a ray from a player's decision."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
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


def along(
    problem: OwnProblem, direction: Array, span: Span, precision: float, suspects: list[Array]
) -> Iterator[Find]:
    """The local minima that may lie below the start of the ray through a move.

    If the cost is not convex on the ray, the point that shows this best joins the `suspects`.
    """
    target = float(np.abs(direction).max())
    direction = direction / target
    reach = _reach(problem, direction)
    if not reach > span.near:
        return
    t = _lengths(span, min(reach, span.far), target)
    allowed = np.array([_meets_g(problem, length * direction) for length in t])
    if not allowed.any():
        return
    kept = min(np.flatnonzero(allowed)[-1] + 2, len(t))
    t, allowed = np.append(0.0, t[:kept]), np.append(True, allowed[:kept])
    costs, gradients = zip(
        (problem.cost, problem.gradient), *(problem.at(s * direction) for s in t[1:]), strict=True
    )
    slope, terms = np.array(gradients) @ direction, np.abs(gradients) @ np.abs(direction)
    falls = slope < -precision * terms
    drop = (np.fmax.accumulate(slope) - slope) / np.fmax.accumulate(terms)
    if (shown := np.where(allowed & (drop > 1e-3), drop, 0.0)).any():
        suspects.append(t[max(int(shown.argmax()), 1)] * direction)
    fall: Array = (
        np.zeros(len(t)) if problem.cost is None else problem.cost - np.array(costs, float)
    )
    # A cost may also jump, as a fixed charge does, which only its values show.
    below = allowed & (fall > 1e-13 * abs(problem.cost or 0.0))
    if not falls[1 : np.flatnonzero(allowed)[-1] + 1].any() and not below.any():
        return

    def slope_at(length: float) -> float:
        return float(problem.at(length * direction)[1] @ direction)

    def keeps_falling(length: float) -> bool:
        return _meets_g(problem, length * direction) and slope_at(length) < 0

    if problem.cost is None:
        end = _before_a_pole(slope_at, t, slope, falls)
        t, allowed, slope, terms, falls = (part[:end] for part in (t, allowed, slope, terms, falls))
        fall = -_running_integral(t, slope)
    # A move counts for less than its variation would be at a pole.
    variation = _running_integral(t, np.fmin(terms, np.append(terms[0], terms[:-1])))
    worth = float(np.interp(1.0, t, variation))  # of a move of one natural size
    going = falls & allowed
    last = going & ~np.append(going[1:], False)
    entered = allowed & ~np.append(True, allowed[:-1])
    likely = (
        (last | entered | below[: len(t)]) & (fall > -_running_integral(t, terms) / 2) & (t > 0)
    )
    for k in np.flatnonzero(likely)[np.argsort(-fall[likely])][:_MOST_MINIMA]:
        lengths = [t[k]]
        if last[k] and k + 1 < len(t):
            lengths.append(last_where(keeps_falling, t[k], t[k + 1]))
        elif entered[k]:
            lengths.append(last_where(lambda s: _meets_g(problem, s * direction), t[k], t[k - 1]))
        for length in lengths[problem.cost is None and len(lengths) > 1 :]:
            move, breaks = length * direction, t[1 : k : max(1, k // 12)] / length
            is_unbounded = bool(length == span.far and going[k])
            gain = problem.gain(move, breaks, _DOUBTFUL * worth)
            yield Find(move, gain, variation[k], is_unbounded)


def _meets_g(problem: OwnProblem, move: Array) -> bool:
    return not problem.profile.g_allowed.size or bool((problem.g(move) <= 0).all())


def _reach(problem: OwnProblem, direction: Array) -> float:
    """How far the ray goes: up to a bound, or to just short of a row, where a pole may lie."""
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
    """Even steps over a few sizes and over a short ray, even ratios, and points near the end."""
    shares, closing = _shares(span.points)
    few, many = min(end, 4.0), min(end, span.far / 100)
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
    """The last point on the way from `inside` to `outside` at which something holds."""
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside


def _before_a_pole(slope_at: Callable[[float], float], t: Array, slope: Array, falls: Array) -> int:
    """How many points can be reached by integrating: one past a NaN, and none past a pole."""
    undefined = np.flatnonzero(np.isnan(slope))
    end = int(undefined[0]) + 1 if undefined.size else len(t)
    for k in np.flatnonzero((slope[: end - 1] > 0) & falls[1:end]):
        peak = last_where(lambda length: slope_at(length) > 0, t[k], t[k + 1])
        if slope_at(peak) > _POLE * slope[k]:
            return int(k) + 1
    return end
