"""Seeded two-player games with shifts, poles, kinks and non-convex costs, and a judge that uses
nothing of the library: it tries a grid of replies on the costs as they are written."""

from functools import partial
from typing import NamedTuple

import numpy as np

import solvers

# Each term takes a module like NumPy, the distances z from the shift, and numbers a and b.
TERMS = {
    "smooth": lambda xp, z, a, b: xp.log(1 + xp.exp(a * z - b)).sum(-1),
    "pole": lambda xp, z, a, b: -a * xp.log(b + 1.5 - z.sum(-1)),
    "kink": lambda xp, z, a, b: a * xp.sqrt((z - b) ** 2).sum(-1),
    "discount": lambda xp, z, a, b: 2 * a * xp.where(z.real < b, z, b).sum(-1),
    "waves": lambda xp, z, a, b: a * xp.cos(3 * z + b).sum(-1),
    "well": lambda xp, z, a, b: -4 * a * xp.exp(-8 * ((z - b) ** 2).sum(-1)),
    "concave": lambda xp, z, a, b: -a * ((z - b) ** 2).sum(-1),
    "saddle": lambda xp, z, a, b: 2 * a * z.prod(-1),
}
LIMITS = {
    "none": None,
    "ball": lambda z: (z**2).sum(-1) - 2,
    "keep out": lambda z: 0.5 - (z**2).sum(-1),
    "row": lambda z: z.sum(-1) - 0.5,
}
WIDTH = 3.0


class Drawn(NamedTuple):
    game: object
    costs: list
    limit: object
    shift: float


def drawn(seed, from_costs=False):
    rng = np.random.default_rng(seed)
    dim, shift = int(rng.integers(1, 3)), float(rng.choice([0, 0, 7, -300, 1e4]))
    scale, kind = 10 ** rng.uniform(-3, 3), rng.choice(list(LIMITS))
    owns = [slice(0, dim), slice(dim, 2 * dim)]

    def cost(x, xp, own, other, term, goal, a, b, coupling):
        z, seen = x[..., own] - shift, x[..., other] - shift
        plain = ((z - goal) ** 2 / 2 + coupling * z * seen).sum(-1)
        return scale * (plain + TERMS[term](xp, z, a, b))

    costs = [
        partial(
            cost,
            own=owns[i],
            other=owns[1 - i],
            term=rng.choice(list(TERMS)),
            goal=rng.normal(size=dim) * rng.integers(2),
            a=rng.uniform(0.3, 2),
            b=rng.uniform(-1, 2),
            coupling=rng.uniform(-0.4, 0.4) * rng.integers(2),
        )
        for i in range(2)
    ]

    def gradient(x, i):
        """By a complex step, which is exact."""
        if np.isfinite(costs[i](x, np)):
            return costs[i](x + 1e-30j * np.eye(len(x))[owns[i]], np).imag * 1e30
        return np.full(dim, np.nan)

    limit = LIMITS[kind] and (lambda x: LIMITS[kind](x - shift))
    given = {"lower": shift - WIDTH, "upper": shift + WIDTH, "g": limit}
    if kind == "row":
        given |= {"A": np.ones((1, 2 * dim)), "b": [0.5 + 2 * dim * shift], "g": None}
    if from_costs:
        import jax.numpy as jnp

        game = solvers.Game.from_costs([partial(c, xp=jnp) for c in costs], [dim, dim], **given)
    else:
        game = solvers.Game([partial(gradient, i=i) for i in range(2)], [dim, dim], **given)
    return Drawn(game, [lambda x, c=c: c(x, np) / scale for c in costs], limit, shift)


def largest_gain(case, x):
    """The most that a player gains on a grid of replies; infinite if `x` is not allowed."""
    dim, gains = len(x) // 2, []
    axis = case.shift + np.linspace(-WIDTH, WIDTH, 4001 if dim == 1 else 201)
    grid = np.stack(np.meshgrid(*[axis] * dim), axis=-1).reshape(-1, dim)
    for i, cost in enumerate(case.costs):
        points = np.tile(x, (len(grid), 1))
        points[:, i * dim : (i + 1) * dim] = grid
        with np.errstate(all="ignore"):
            here, there = cost(x), cost(points[case.limit(points) <= 0] if case.limit else points)
        if not np.isfinite(here) or (case.limit and case.limit(x) > 1e-3):
            return np.inf
        gains.append(here - np.nanmin(there, initial=here))
    return max(gains)
