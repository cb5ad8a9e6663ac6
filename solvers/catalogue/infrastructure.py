"""Seeded games from power, traffic and radio, whose players have constraints of their own."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from solvers.arrays import Array, Sparse, as_count, lattice_edges
from solvers.games.affine import AggregativeQuadraticGame, QuadraticGame
from solvers.games.functions import AggregativeGame, Game
from solvers.limits import require_memory


def vehicle_fleet(
    n_vehicles: int = 20, n_hours: int = 24, seed: int = 0
) -> AggregativeQuadraticGame:
    """Return vehicles behind one feeder, each of which must receive exactly the energy that it
    needs.

    Vehicle i pays `wear_i |x_i|^2 + price' x_i`, where `price = 0.05 (base + s / N)` and `s` is
    the hourly total. It draws between 0 and its charger's power while plugged in. The feeder
    carries at most 5.2 kW a vehicle, base included; or more, if even charging needs more.
    """
    count = as_count("n_vehicles", n_vehicles)
    hours = as_count("n_hours", n_hours, 3)
    require_memory(60.0 * count * hours, f"a game of {count:,} vehicles", "Use fewer.")
    rng = np.random.default_rng(as_count("seed", seed, 0))
    plugged = np.arange(hours) >= rng.integers(0, hours // 3, (count, 1))
    upper = rng.choice([3.7, 7.4, 11.0], (count, 1)) * plugged
    need = rng.uniform(0.6, 2.2, count) * hours
    wear = rng.uniform(0.004, 0.02, count)
    base = 3.5 + 1.5 * np.cos(2 * np.pi * np.arange(hours) / hours)
    slope = 0.05 / count
    spare = count * (5.2 - base)
    # Drawing in proportion to the spare capacity meets every need, so a feeder for that will do.
    plan = need[:, None] * plugged * spare / (plugged @ spare)[:, None]
    hourly = sparse.kron(np.ones((1, count)), sparse.eye_array(hours), format="csr")
    return AggregativeQuadraticGame(
        np.repeat(2 * wear + slope, hours),
        slope * hourly.T,
        hourly,
        np.tile(0.05 * base, count),
        np.full(count, hours),
        A=hourly,
        b=np.maximum(spare, 1.01 * plan.sum(axis=0)),
        A_eq=sparse.kron(sparse.eye_array(count), np.ones((1, hours)), format="csr"),
        b_eq=need,
        lower=0.0,
        upper=np.maximum(upper, 1.01 * plan).ravel(),
    )


def power_grid(n_buses: int = 16, seed: int = 0) -> QuadraticGame:
    """Return DC optimal power flow, with buses as players and the lines of `Network.grid(n_buses)`.

    A bus chooses its angle (radians), and every third one its generator's output (MW) too. Half
    of the generators have linear costs. `A` limits each line both ways. `A_eq` balances each bus,
    so minus its multipliers are the prices at the buses.
    """
    buses = as_count("n_buses", n_buses, 2)
    require_memory(300.0 * buses, f"a grid of {buses:,} buses", "Use fewer.")
    rng = np.random.default_rng(as_count("seed", seed, 0))
    lines = _incidence(lattice_edges(buses), buses)
    flow = sparse.diags_array(100 / rng.uniform(0.02, 0.3, lines.shape[0])) @ lines
    load = rng.uniform(10, 90, buses)
    sites = np.arange(0, buses, 3)
    capacity = rng.uniform(1, 3, len(sites))
    capacity *= 1.6 * load.sum() / capacity.sum()
    feed = sparse.eye_array(buses, format="csr")[:, sites]
    # The lines carry a dispatch in proportion to capacity, with a little to spare.
    laplacian = sparse.csc_array(lines.T @ flow)
    injected = feed @ capacity / 1.6 - load
    angles = np.append(0.0, spsolve(laplacian[1:, 1:], injected[1:]))
    rating = np.abs(flow @ angles) + rng.uniform(10, 80, lines.shape[0])

    owner = np.append(np.arange(buses), sites)
    order = np.argsort(owner, kind="stable")
    swing = np.where(np.arange(buses), np.inf, 0.0)
    curvature = rng.uniform(0.01, 0.1, len(sites)) * (rng.random(len(sites)) < 0.5)
    A = sparse.hstack([flow, sparse.csr_array((len(rating), len(sites)))], format="csr")[:, order]
    return QuadraticGame(
        sparse.diags_array(np.append(np.zeros(buses), curvature)[order]),
        np.append(np.zeros(buses), rng.uniform(10, 50, len(sites)))[order],
        np.bincount(owner),
        A=sparse.vstack([A, -A]),
        b=np.tile(rating, 2),
        A_eq=sparse.hstack([-laplacian, feed], format="csr")[:, order],
        b_eq=load,
        lower=np.append(-swing, np.zeros(len(sites)))[order],
        upper=np.append(swing, capacity)[order],
    )


def road_traffic(n_origins: int = 4, n_junctions: int = 9, seed: int = 0) -> AggregativeGame:
    """Return Wardrop's equilibrium on two-way roads in a grid. Only the roads' totals are unique.

    Each origin routes its trips to all other junctions, and takes the delay of a road as given:
    `free_time (1 + 0.15 (total / capacity)^4)`, the formula of the US Bureau of Public Roads.
    """
    origins = as_count("n_origins", n_origins)
    junctions = as_count("n_junctions", n_junctions, 2)
    require_memory(400.0 * origins * junctions, f"a game of {origins:,} origins", "Use fewer.")
    rng = np.random.default_rng(as_count("seed", seed, 0))
    edges = lattice_edges(junctions)
    roads = _incidence(np.vstack([edges, edges[:, ::-1]]), junctions)
    supply = -rng.uniform(50, 400, (origins, junctions))
    homes = rng.permutation(max(origins, junctions))
    at_home = np.arange(origins), homes[:origins] % junctions
    supply[at_home] -= supply.sum(axis=1)
    free_time = rng.uniform(2, 10, roads.shape[0])
    count = roads.shape[0]
    capacity = rng.uniform(0.3, 1.0, count) * supply[at_home].sum() * np.sqrt(junctions) / count

    def delay(flows: Array, total: Array) -> Array:
        return np.asarray(free_time * (1 + 0.15 * (total / capacity) ** 4))

    return AggregativeGame(
        [delay] * origins,
        np.full(origins, count),
        sparse.kron(np.ones((1, origins)), sparse.eye_array(count)),
        A_eq=sparse.kron(sparse.eye_array(origins), roads.T),
        b_eq=supply.ravel(),
        lower=0.0,
    )


def water_filling(n_links: int = 8, n_channels: int = 6, seed: int = 0) -> Game:
    """Return radio links that each spread a power budget over channels, to maximise their own rate.

    On a channel, link i gets `log(1 + x_i / (noise_i + sum_j crosstalk_ij x_j))`. The crosstalk
    is weak, which keeps the game monotone.
    """
    links = as_count("n_links", n_links)
    channels = as_count("n_channels", n_channels)
    require_memory(8.0 * links**2 * channels, f"a game of {links:,} links", "Use fewer.")
    rng = np.random.default_rng(as_count("seed", seed, 0))
    noise = rng.uniform(0.5, 3, (links, channels))
    gain = rng.uniform(0, 0.4 / links, (links, links, channels))
    gain[np.arange(links), np.arange(links)] = 1.0

    def gradient(link: int) -> Callable[[Array], Array]:
        return lambda x: -1 / (noise[link] + (gain[link] * x.reshape(links, channels)).sum(axis=0))

    return Game(
        [gradient(link) for link in range(links)],
        np.full(links, channels),
        A=sparse.kron(sparse.eye_array(links), np.ones((1, channels))),
        b=rng.uniform(0.3, 1, links) * channels,
        lower=0.0,
    )


def _incidence(edges: Array, nodes: int) -> Sparse:
    """Return one row an edge, with 1 where it starts and -1 where it ends."""
    unit = sparse.eye_array(nodes, format="csr")
    return unit[edges[:, 0]] - unit[edges[:, 1]]
