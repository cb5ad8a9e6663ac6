"""Seeded families of games."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, as_count, as_positive
from solvers.games.affine import AggregativeQuadraticGame, QuadraticGame
from solvers.games.cournot import CournotGame
from solvers.limits import require_memory


def networked_cournot(n_firms: int = 20, n_markets: int = 7, seed: int = 0) -> CournotGame:
    """Return the paper's Cournot game, with each firm in one to three markets and
    bounded output.
    """
    dense = CournotGame.random(n_firms, n_markets, seed)
    rng = np.random.default_rng([int(seed), 1])
    preference = rng.random(dense.Q.shape).argsort(axis=1)
    serves = preference < rng.integers(1, 4, size=(dense.n_firms, 1))
    upper = rng.uniform(0.3, 1.5, dense.Q.shape)
    capacity = dense.capacity / 2
    return CournotGame(dense.Q, dense.q, dense.price, dense.slope, capacity, 0.0, upper, serves)


def vehicle_charging(
    n_vehicles: int = 20, n_hours: int = 12, seed: int = 0
) -> AggregativeQuadraticGame:
    """Return vehicles that charge overnight through one feeder, at a price that rises with its
    load.

    Vehicle i pays `wear_i |x_i|^2 + urgency_i (sum(x_i) - need_i)^2 + price' x_i`, where
    `price = 0.05 (base + s / N)` and `s` is the hourly total. It draws between 0 and its
    charger's power while plugged in. The feeder carries at most 5.2 kW a vehicle, base included.
    """
    count = as_count("n_vehicles", n_vehicles)
    hours = as_count("n_hours", n_hours, 3)
    require_memory(12.0 * count * hours**2, f"a game of {count:,} vehicles", "Use fewer.")
    rng = np.random.default_rng(as_count("seed", seed, 0))
    wear = rng.uniform(0.002, 0.006, count)
    urgency = rng.uniform(0.05, 0.15, count)
    need = rng.uniform(1.5, 3.0, count) * hours
    power = rng.choice([3.7, 7.4, 11.0], count)
    arrival = rng.integers(0, hours // 3, count)
    base = 3.5 + 1.5 * np.cos(2 * np.pi * np.arange(hours) / hours)
    slope = 0.05 / count

    hourly = sparse.kron(np.ones((1, count)), sparse.eye_array(hours), format="csr")
    D = sparse.kron(sparse.diags_array(2 * urgency), np.ones((hours, hours)), format="csr")
    D = D + sparse.diags_array(np.repeat(2 * wear + slope, hours))
    q = (0.05 * base - 2 * (urgency * need)[:, None]).ravel()
    upper = (power[:, None] * (np.arange(hours) >= arrival[:, None])).ravel()
    dims = np.full(count, hours)
    spare = count * (5.2 - base)
    return AggregativeQuadraticGame(
        D, slope * hourly.T, hourly, q, dims, A=hourly, b=spare, lower=0.0, upper=upper
    )


class Planted(NamedTuple):
    """A game, and the equilibrium that it was built around."""

    game: QuadraticGame
    x: Array
    multipliers: Array


def planted_game(
    dims: list[int] | tuple[int, ...] = (2, 3, 2),
    n_active: int = 1,
    n_inactive: int = 1,
    n_equalities: int = 0,
    *,
    bounds: bool = False,
    skew: float = 1.0,
    condition: float = 10.0,
    seed: int = 0,
) -> Planted:
    """Return a random strongly monotone game whose equilibrium is known without solving it.

    sym(M) has eigenvalues from 1 to `condition`. The skew part has norm `skew`, and lies
    between players only, so every player has a true cost function.
    """
    rng = np.random.default_rng(as_count("seed", seed, 0))
    sizes = [as_count("each of dims", dim) for dim in dims]
    size = sum(sizes)
    owner = np.repeat(np.arange(len(sizes)), sizes)
    active = as_count("n_active", n_active, 0)
    equalities = as_count("n_equalities", n_equalities, 0)
    m = active + as_count("n_inactive", n_inactive, 0)
    require_memory(8.0 * size**2, f"a dense game of {size:,} variables", "Use fewer.")
    rotation = np.linalg.qr(rng.standard_normal((size, size)))[0]
    M = (rotation * np.geomspace(1, as_positive("condition", condition), size)) @ rotation.T
    twist = rng.standard_normal((size, size)) * (owner[:, None] != owner)
    twist = (twist - twist.T) / (np.linalg.norm(twist - twist.T, 2) or 1.0)
    M = (M + M.T) / 2 + as_positive("skew", skew, or_zero=True) * twist

    x = rng.standard_normal(size)
    rows = rng.standard_normal((m + equalities, size))
    binds = np.arange(m) < active
    multipliers = np.append(rng.uniform(0.5, 2, m) * binds, rng.standard_normal(equalities))
    limits = rows @ x + np.append(rng.uniform(0.5, 2, m) * ~binds, np.zeros(equalities))
    # -1 rests on its lower bound, +1 on its upper, 0 lies between, 2 has no bounds.
    side = rng.choice([-1, 0, 0, 1, 2], size) if bounds else np.full(size, 2)
    room = np.where(side == 2, np.inf, rng.uniform(0.5, 2, (2, size)))
    lower = np.where(side == -1, x, x - room[0])
    upper = np.where(side == 1, x, x + room[1])
    q = -M @ x - rows.T @ multipliers - np.where(side == 2, 0, side) * rng.uniform(0.5, 2, size)
    game = QuadraticGame(M, q, sizes, rows[:m], limits[:m], rows[m:], limits[m:], lower, upper)
    return Planted(game, x, multipliers)
