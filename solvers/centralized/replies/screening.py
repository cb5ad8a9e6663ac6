"""Which of many players deserve a full search, from a few probes of each."""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array
from solvers.centralized.replies.own_problem import Profile
from solvers.games.layout import Layout

# The longest probe, in natural sizes, and the ratio of each to the next.
_REACH, _RATIO = 10.0, 0.35
_MOST_POINTS = 6


def screened(
    profile: Profile, layout: Layout, size: Array, charge: Array, probes: int, precision: float
) -> tuple[Array, Array]:
    """For each player: whether its priced cost falls at a probe, and how far from convex it is.

    `charge` is `A' lam` for these players. A player whose cost plus charge is least at `x`
    has no better reply, so the probes need respect only the bounds.
    """
    game, rng, x = profile.game, np.random.default_rng(0), layout.own(profile.x)
    lower, upper, ends = layout.own(game.lower), layout.own(game.upper), np.cumsum(layout.dims)
    owns = list(zip(layout.ids.tolist(), map(slice, ends - layout.dims, ends), strict=True))

    def each(terms: Array) -> Array:
        return np.bincount(layout.owner, terms, layout.count)

    def at(y: Array) -> tuple[Array, Array]:
        costs, gradients = zip(*(profile.after(i, y[own]) for i, own in owns), strict=True)
        return np.array(costs, float), np.concatenate(gradients)

    rays = 2 if layout.width == 1 else 2 * max(probes // 8, 1)
    shares = _RATIO ** np.arange(min(probes // rays, _MOST_POINTS))[::-1]
    falls, concavity, (cost, gradient) = np.zeros(layout.count, bool), np.zeros(layout.count), at(x)
    for ray in range(rays):
        if ray % 2 == 0:
            direction = layout.own(rng.uniform(0.5, 1, game.n_variables)) * _REACH * size
            direction *= layout.own(rng.choice([-1, 1], game.n_variables)) if ray else 1
        end = np.clip(x + (-1) ** ray * direction, lower, upper)
        move, last = end - x, each((gradient + charge) * (end - x))
        for share in shares:
            moved_cost, moved_gradient = at(end - (1 - share) * move)
            slope = each((moved_gradient + charge) * move)
            terms = each((np.abs(moved_gradient) + np.abs(charge)) * np.abs(move))
            rise = moved_cost - cost + share * each(charge * move)
            falls |= np.fmin(slope, rise) < -10 * precision * terms
            concavity, last = np.fmax(concavity, (last - slope) / (terms + np.abs(last))), slope
    return falls, concavity
