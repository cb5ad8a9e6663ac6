"""A start for a game of functions: inside its rows, and where its costs are defined."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from solvers.arrays import Array
from solvers.games.constraints import Constraints
from solvers.games.polytope import Polytope

# Projecting on the rows takes dense matrices with a side of variables plus rows.
_MOST_PROJECTED = 1500
_DOUBLINGS = 30
_RANDOM_POINTS = 60
# How far inside the inequalities to stay, as a share of their terms: the first that can be met.
_MARGINS = (0.3, 0.1, 0.03, 0.01, 1e-3, 1e-5, 0.0)


def find_start(
    constraints: Constraints,
    gradient: Callable[[Array], Array],
    is_defined_at: Callable[[Array], bool],
) -> Array:
    """Return the plainest point that will do, so that the players need least of the whole game.

    In order: a point that each finds from its bounds, that point scaled by one common factor,
    and points inside all the rows. Past a row, a cost may be finite and yet mean nothing.
    """

    def is_defined(x: Array) -> bool:
        try:
            return is_defined_at(x)
        except (ArithmeticError, ValueError):  # as from math.log(0)
            return False

    def will_do(x: Array) -> bool:
        return bool((constraints.A @ x <= constraints.b).all()) and is_defined(x)

    with np.errstate(all="ignore"):
        plain = next(filter(will_do, _scaled(constraints)), None)
        is_inside = plain is constraints.inside
        if plain is not None:
            plain = _balanced(constraints, plain, gradient, will_do)
        if plain is not None and not len(constraints.b_eq):
            return plain
        for attempt, x in enumerate(inside_rows(constraints, plain)):
            if is_defined(x):  # With no sign of a pole, the methods can meet the equalities.
                return plain if plain is not None and is_inside and not attempt else x
        if plain is not None:
            return plain
        return next(filter(is_defined, _scaled(constraints)), constraints.inside)


def _balanced(
    constraints: Constraints,
    x: Array,
    gradient: Callable[[Array], Array],
    will_do: Callable[[Array], bool],
) -> Array:
    """Return `x` with its distance from the bounds halved or doubled until the costs stop falling.

    A distance of one is right only in some units. If the costs never stop falling, `x` stays.
    """
    corner = np.clip(0.0, constraints.lower, constraints.upper)
    lower = constraints.lower
    upper = constraints.upper
    away = x - corner
    now = x
    if not away.any():
        return x
    grows = bool(gradient(x) @ away < 0)
    for doublings in range(1, _DOUBLINGS):
        following = np.clip(
            corner + away * (2.0 if grows else 0.5) ** doublings,
            (x + lower) / 2 if grows else lower,
            (x + upper) / 2 if grows else upper,
        )
        if (following == now).all() or not will_do(following):
            return now if grows else x
        if (gradient(following) @ (following - now) >= 0) and (grows or gradient(following).any()):
            return now if grows else following
        now = following
    return x


def _scaled(constraints: Constraints) -> Iterator[Array]:
    """Yield the point inside the bounds, and then points nearer to and further from
    the least one.
    """
    inside = constraints.inside
    lower = constraints.lower
    upper = constraints.upper
    yield inside
    corner = np.clip(0.0, lower, upper)
    away = np.where((inside != corner) | (lower == upper), inside - corner, 1.0)
    for doublings in range(_DOUBLINGS):
        for factor in (0.5**doublings, 2.0**doublings, -(2.0**doublings)):
            x = corner + factor * away
            if (((lower < x) & (x < upper)) | (lower == upper)).all() and (x != inside).any():
                yield x


def inside_rows(constraints: Constraints, near: Array | None) -> Iterator[Array]:
    """Yield projections on the rows: of `near`, and then of seeded points."""
    inside = constraints.inside
    rng = np.random.default_rng(0)
    if len(inside) + len(constraints.limits) > _MOST_PROJECTED:
        return
    near = inside if near is None else near
    is_equality = constraints.multiplier_floor[: len(constraints.limits)] < 0
    box = constraints.lower, constraints.upper
    whole = Polytope(constraints.rows.toarray(), constraints.limits, is_equality, *box)
    nearest, _ = whole.nearest(near)
    if not np.isfinite(nearest).all():
        return
    size = float(np.abs(nearest).mean()) or 1.0
    terms = np.maximum(np.abs(whole.limits), np.abs(whole.rows) @ np.abs(nearest)) * ~is_equality
    room = np.minimum(size, whole.upper - whole.lower)
    for margin in _MARGINS:
        box = whole.lower + margin * room, whole.upper - margin * room
        inner = replace(whole, limits=whole.limits - margin * terms, lower=box[0], upper=box[1])
        centre = inner.nearest(near)[0]
        if np.isfinite(centre).all():
            break
    yield centre
    for attempt in range(_RANDOM_POINTS):
        # Players often overload the same resource, so some moves repeat a short pattern.
        period = (attempt // 2) % 12 + 1 if attempt % 2 else len(near)
        move = np.resize(rng.standard_normal(period), len(near)) * size * 10 ** rng.uniform(-1, 2)
        x = whole.nearest(centre + move)[0]
        if np.isfinite(x).all():
            yield x + (centre - x) / 20
