"""Theorem 1 against real runs: the Lyapunov functions, their worst states, and the rates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

import solvers
from replication.config.build import Config, instance_from, positives
from replication.output.outcome import Outcome, Row, describe, where
from replication.output.tables import number
from replication.runs.cache import cached
from replication.runs.contraction import check_contraction, contraction, without_points
from replication.runs.instances import count_binding, with_some_binding
from replication.runs.measure import SOUND_ENDS, Goal, ending, local, progress, proved
from replication.runs.rates import is_slower_than
from replication.runs.worst_states import OF_V, SEARCHES, is_violation, worst_states
from solvers import theory
from solvers.arrays import as_count, as_positive
from solvers.games.affine import AffineGame
from solvers.games.base import BaseGame
from solvers.text import as_text
from solvers.theory import Condition
from solvers.theory.bounds import one_minus_radius

# Lazy weights move this share of the way from the identity to Metropolis weights.
_LAZINESS = 0.2


def run(cfg: Config) -> Outcome:
    """Measure what Theorem 1 claims. Rates are of the distance, so the theorem's is sqrt(a)."""
    sizes = [as_count("each of sizes", size, 2) for size in positives(cfg, "sizes")]
    instances = {N: _instance(cfg, N) for N in sizes}
    rates = [row for N in progress(sizes, "theorem") for row in _rates_at(cfg, *instances[N])]
    followed = {
        N: cached(cfg["cache"], contraction, *instances[N], cfg["lyapunov_iterations"])
        for N in sorted({sizes[0], sizes[-1]})
    }
    contractions = [{"N": N, **without_points(found)} for N, found in followed.items()]
    points = [point for N, found in followed.items() for point in _points(N, found)]
    # Fig. 2's game keeps its capacities, whether or not any binds.
    as_drawn = instance_from(cfg, n_firms=sizes[-1])
    runs = _runs_of_fig2(cfg, *as_drawn)
    worst = _worst(cfg, sizes[0])

    draws = as_count("corollary_draws", cfg["corollary_draws"])
    summary = {
        "counterexample": counterexample(),
        "worst_states": worst,
        "rates": rates,
        "runs": runs,
        "instance_of_runs": describe(*as_drawn),
        "contractions": contractions,
        "corollary": cached(cfg["cache"], corollary, draws, cfg["seed"]),
        "instances": [describe(*each) for each in instances.values()],
    }
    metrics = {f"N={r['N']} {r['steps']}": {"one_minus_local_rate": r["local"]} for r in rates}
    outcome = Outcome(points + rates + runs + worst, summary, _report(summary), metrics)
    outcome.add_checks([check_contraction(contractions), *_checks(summary)])
    return outcome


def _rates_at(cfg: Config, game: AffineGame, network: solvers.Network) -> list[Row]:
    """Return one game's rates at the steps that the theorem certifies, and at the paper's."""
    certified = theory.certified_steps(game, network)
    root = _one_minus_root(theory.rate_terms(game, network, certified).one_minus_a)
    place = {"panel": "rates", "N": game.n_players, "binding": count_binding(game)}
    return [
        place | {"steps": "certified", "proved": root} | _rates(cfg, game, network, certified),
        place | {"steps": "paper", "proved": None} | _at_alpha(cfg, game, network, cfg["alpha"]),
    ]


def _runs_of_fig2(cfg: Config, game: BaseGame, network: solvers.Network) -> list[Row]:
    """Return the proved, local and measured rates at each of the figure's step sizes."""
    place = {"panel": "runs", "N": game.n_players, "binding": count_binding(game)}
    return [
        place | {"steps": f"alpha = {alpha:g}"} | _at_alpha(cfg, game, network, alpha)
        for alpha in progress(positives(cfg, "alphas"), "proved rates")
    ]


def _worst(cfg: Config, firms: int) -> list[Row]:
    """Return the worst states that the search finds in small games."""
    worst = [
        {"panel": "worst", "N": game.n_players, "instance": name, **found}
        for name, game, network in progress(_small_instances(cfg, firms), "worst state")
        for found in cached(cfg["cache"], worst_states, game, network)
    ]
    if not worst:
        raise ValueError("worst_sizes are all too large to search; use a few players")
    return worst


def _instance(cfg: Config, firms: int) -> tuple[AffineGame, solvers.Network]:
    """Return the configured game at this size, with some capacities cut if none binds."""
    cut = as_positive("capacity_cut", cfg["capacity_cut"], or_zero=True)
    game, network = instance_from(cfg, n_firms=firms)
    theory.constants(game, network)  # It names each assumption that fails.
    assert isinstance(game, AffineGame)
    return with_some_binding(game, cut), network


def _points(firms: int, found: Row) -> list[Row]:
    """Return E, V and the bound a^k E(0) along a run."""
    log_a = math.log1p(-found["one_minus_a"])
    points = zip(found["iterations"], found["E"], found["V"], strict=True)
    return [
        {"panel": "E", "N": firms, "iteration": k, "E": E, "V": V}
        | {"bound": found["E"][0] * math.exp(k * log_a)}
        for k, E, V in points
    ]


def _checks(summary: dict[str, Any]) -> list[Condition]:
    """Check that nothing measured contradicts what is proved."""
    states = where(summary["worst_states"], search=OF_V)
    least = min(state["multiple"] for state in states)
    in_states = f"The least relative fall of V that the search finds is {least:.6f} times 1 - a."
    failures = summary["corollary"]["failures"]
    draws = summary["corollary"]["draws"]
    broken = [
        f"N = {row['N']}, {row['steps']}"
        for row in summary["rates"] + summary["runs"]
        if _breaks_proved_rate(row)
    ]
    in_rates = f"A proved rate is broken at {'; '.join(broken)}." if broken else "None is broken."
    return [
        Condition("worst states", not any(map(is_violation, states)), in_states),
        Condition("corollary", not failures, f"It fails for {failures} of {draws:,} draws."),
        Condition("proved rates", not broken, in_rates),
    ]


def _breaks_proved_rate(row: Row) -> bool:
    """Return whether a run diverged, or was clearly slower than it is proved to be."""
    proved_gap = row.get("proved") or row.get("global")
    if not proved_gap:
        return False
    if row["status"] is not None and row["status"] not in SOUND_ENDS:
        return True
    return is_slower_than(proved_gap, [row["local"], row["measured"]])


def _rates(
    cfg: Config, game: BaseGame, network: solvers.Network, method: solvers.PrimalDual
) -> Row:
    exact = cached(cfg["cache"], local, game, network, method)
    gap = exact["one_minus_rate"]
    found = {"local": gap, "measured": None, "status": None, "caveat": exact["caveat"]}
    if gap is None or gap <= 0:
        return found
    goal = Goal.of(cfg, record_every=max(1, round(0.05 / gap)))
    if gap * goal.max_iterations > 8:  # Else no run in the budget leaves its transient.
        run = cached(cfg["cache"], ending, game, network, method, goal)
        found |= {"measured": run["one_minus_rate"], "status": run["status"]}
    return found


def _at_alpha(cfg: Config, game: BaseGame, network: solvers.Network, alpha: float) -> Row:
    method = solvers.PrimalDual(alpha, cfg["beta"], cfg["gamma"])
    found: Row = cached(cfg["cache"], proved, game, network, method)
    return method.settings() | found | _rates(cfg, game, network, method)


def _report(summary: dict[str, Any]) -> str:
    cells = [
        ["1 - rate", "binding", "steps", "by Theorem 1", "by global_rate", "local", "measured"]
    ]
    for row in summary["rates"] + summary["runs"]:
        values = (row.get(key) for key in ("proved", "global", "local", "measured"))
        cells.append([f"N = {row['N']}", str(row["binding"]), row["steps"], *map(number, values)])
    lines = [as_text(cells)]
    lines += [
        f"N = {r['N']}, {r['steps']}: {r['refusal']}"
        for r in summary["rates"] + summary["runs"]
        if r.get("refusal")
    ]
    lines += [
        f"N = {found['N']}: {found['binding']} of {found['constraints']} constraints bind, and E "
        f"and V were followed over {found['steps_checked']:,} certified steps."
        for found in summary["contractions"]
    ]
    example = summary["counterexample"]
    lines.append(
        f"Counterexample to Theorem 1 as printed: E(1) / E(0) = {example['ratio']:.5f}, "
        f"where a = {example['a']:.4f}."
    )
    lines.append("Least relative fall found, as a multiple of 1 - a (below 1 is a violation):")
    for search in SEARCHES:
        least = min(where(summary["worst_states"], search=search), key=lambda row: row["multiple"])
        lines.append(f"  {search}: {least['multiple']:.6f} ({least['instance']}, N = {least['N']})")
    return "\n".join(lines)


def counterexample() -> dict[str, Any]:
    """Return two players who meet every printed condition, and a start from which E rises."""
    game = solvers.QuadraticGame(np.eye(2), [-1, -1], [1, 1], [[1, 1]], [1])
    network = solvers.Network(solvers.Network.path(2).graph, [[0.9, 0.1], [0.1, 0.9]])
    method = solvers.PrimalDual(0.01, 0.01, 1.8)
    E = theory.lyapunov(game, network, method, 1, np.full(2, 0.5), np.array([[1000], [-150]]))
    return {"a": theory.rate(game, network, method), "ratio": E[1] / E[0]}


def _small_instances(cfg: Config, firms: int) -> Iterator[tuple[str, BaseGame, solvers.Network]]:
    """Yield F(x) = x under one row that binds, just touches or is slack; and the smallest game."""
    found: list[tuple[str, BaseGame, solvers.Network]] = []
    for N in (as_count("each of worst_sizes", n, 2) for n in positives(cfg, "worst_sizes")):
        for graph, limit in product(("path", "star", "complete")[: N - 1], (-1, 0, 1)):
            game = solvers.QuadraticGame(np.eye(N), np.zeros(N), [1] * N, np.ones(N), [limit])
            found.append(
                (f"F(x) = x, sum(x) <= {limit}, {graph}", game, getattr(solvers.Network, graph)(N))
            )
    for name, each, network in [
        *found,
        ("the configured game", *_instance(cfg, firms)),
    ]:
        yield name, each, network
        lazy = (1 - _LAZINESS) * np.eye(network.n_players) + _LAZINESS * network.W.toarray()
        yield f"{name}, lazy weights", each, solvers.Network(network.graph, lazy)


def corollary(draws: int, seed: int) -> dict[str, Any]:
    """Return how often rho(M_alpha) >= 1 just inside Corollary 1's bound, over random constants."""
    rng = np.random.default_rng(seed)
    failures = 0
    for size, scale, ratio, sigma in rng.random((draws, 4)):
        L = 10 ** (6 * scale - 3)
        N = int(2 * 5000**size)
        mu = L * 10 ** (-4 * ratio)
        # The bound on alpha does not depend on the last four, which are eigenvalues.
        c = theory.Constants(N, mu, L, 1e-6 + 0.9999 * sigma, 1, 1, 0.5, 0.5)
        failures += not one_minus_radius(c, (1 - 1e-9) * theory.StepBounds.at(c).alpha) > 0
    return {"draws": draws, "failures": failures}


def _one_minus_root(one_minus_a: float) -> float:
    return -math.expm1(math.log1p(-one_minus_a) / 2)
