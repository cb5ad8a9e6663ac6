"""Seeded families of hard games, and how `AggregativeNewton` fares on them.

    python -m tests.newton_families [FIRST_SEED]

prints each family's share solved, and the median of its network sums.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np

import solvers
from solvers import catalogue
from tests import hard_games, stress_games
from tests.benchmarks.community import Community
from tests.benchmarks.potential_games import Batteries, Markets, Routes
from tests.solvers.model.written_cases import model_of

# On a star, a sum takes two exchanges.
MOST_SUMS = 300


def in_any_units(draw):
    return lambda seed: hard_games.rescaled(draw(seed)[0], seed)[0]


def compiled(game):
    return model_of(*game.players(game.data)[0]).game


def within_many_rows(seed):
    """Three hundred rows that all wait at first. With an even seed, only they bound x."""
    rng, n = np.random.default_rng(seed), 20
    M, q = np.diag(rng.random(n) * (seed % 2)), 5 * rng.normal(size=n)
    return solvers.QuadraticGame(M, q, [2] * 10, rng.normal(size=(300, n)), rng.uniform(1, 3, 300))


# Each family's generator, and how many games of it the whole study draws.
FAMILIES = {
    "nonlinear prices": (stress_games.priced, 400),
    "the same, with far limits": (lambda seed: stress_games.priced(seed, far_limits=True), 100),
    "redundant rows": (stress_games.redundant, 300),
    "flat costs": (in_any_units(hard_games.with_flat_costs), 100),
    "degenerate linear programs": (in_any_units(hard_games.degenerate_lp), 100),
    "badly scaled": (stress_games.badly_scaled, 200),
    "stiff grids of 16 buses": (lambda seed: hard_games.stiff_grid(16, seed), 60),
    "stiff grids of 49 buses": (lambda seed: hard_games.stiff_grid(49, seed), 30),
    "road traffic": (lambda seed: catalogue.road_traffic(4, (9, 16, 25)[seed % 3], seed), 30),
    "firms with capacities": (lambda seed: hard_games.firms_with_capacities(200, seed), 20),
    "many rows": (within_many_rows, 40),
    "routes": (lambda seed: compiled(Routes(10 + seed % 40, 15 + seed % 27)), 20),
    "markets": (lambda seed: compiled(Markets(150 + seed % 100, 70 + seed % 30)), 10),
    "batteries": (lambda seed: compiled(Batteries(5 + seed % 20, 65 + seed % 32)), 10),
    "communities": (lambda seed: compiled(Community(2 + seed % 19, 96)), 19),
}


class Fared(NamedTuple):
    solved: int
    median_sums: float


def fared(draw, seeds):
    sums = []
    for game in map(draw, seeds):
        network, method = solvers.Network.star(game.n_players), solvers.AggregativeNewton()
        with warnings.catch_warnings(action="ignore"):
            result = solvers.solve(game, network, method, check=False, max_iterations=2 * MOST_SUMS)
        sums.append(result.iterations / 2 if result.converged else np.inf)
    return Fared(int(np.isfinite(sums).sum()), float(np.median(sums)))


if __name__ == "__main__":
    first = int(sys.argv[1]) if sys.argv[1:] else 0
    for name, (draw, count) in FAMILIES.items():
        solved, median = fared(draw, range(first, first + count))
        print(f"| {name} | {solved} of {count} | {median:g} |", flush=True)
