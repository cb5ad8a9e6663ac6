"""Which of many players deserve a full search, from a few probes of each."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from solvers.arrays import Array
from solvers.centralized.replies.own_problem import Profile
from solvers.games.layout import Layout

# The longest probe, in natural sizes, and the ratio of each to the next.
_REACH = 10.0
_RATIO = 0.35
_MOST_POINTS = 6


def screened(
    profile: Profile, layout: Layout, size: Array, charge: Array, probes: int, precision: float
) -> tuple[Array, Array]:
    """Return, for each player, whether its priced cost falls at a probe, and how far from convex it
    is.

    `charge` is `A' lam` for these players. A player whose cost plus charge is least at `x` has no
    better reply, so the probes need respect only the bounds.
    """
    game = profile.game
    x = layout.own(profile.x)
    ends = np.cumsum(layout.dims)
    owns = list(zip(layout.ids.tolist(), map(slice, ends - layout.dims, ends), strict=True))

    def each(terms: Array) -> Array:
        return np.bincount(layout.owner, terms, layout.count)

    def at(y: Array) -> tuple[Array, Array]:
        costs, gradients = zip(*(profile.after(i, y[own]) for i, own in owns), strict=True)
        return np.array(costs, float), np.concatenate(gradients)

    rays = 2 if layout.width == 1 else 2 * max(probes // 8, 1)
    shares = _RATIO ** np.arange(min(probes // rays, _MOST_POINTS))[::-1]
    falls = np.zeros(layout.count, bool)
    concavity = np.zeros(layout.count)
    cost, gradient = at(x)
    for direction in _directions(layout, game.n_variables, size, rays):
        end = np.clip(x + direction, layout.own(game.lower), layout.own(game.upper))
        move = end - x
        last = each((gradient + charge) * (end - x))
        for share in shares:
            moved_cost, moved_gradient = at(end - (1 - share) * move)
            slope = each((moved_gradient + charge) * move)
            terms = each((np.abs(moved_gradient) + np.abs(charge)) * np.abs(move))
            rise = moved_cost - cost + share * each(charge * move)
            falls |= np.fmin(slope, rise) < -10 * precision * terms
            concavity = np.fmax(concavity, (last - slope) / (terms + np.abs(last)))
            last = slope
    return falls, concavity


def _directions(layout: Layout, n: int, size: Array, count: int) -> Iterator[Array]:
    """Yield seeded moves in opposite pairs. The first raises every variable.

    They are drawn for all `n` variables, so that they do not depend on the split into ranks.
    """
    rng = np.random.default_rng(0)
    for pair in range(count // 2):
        direction = layout.own(rng.uniform(0.5, 1, n)) * _REACH * size
        if pair:
            direction *= layout.own(rng.choice([-1, 1], n))
        yield direction
        yield -direction
