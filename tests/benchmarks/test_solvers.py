"""Time to a relative error of 1e-8, from the game's arrays, against centralized solvers."""

import tracemalloc
from functools import cache, partial
from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import solvers
from tests.hard_games import firms_with_capacities
from tests.support import relative_error


@cache
def instance(firms, bounds):
    if bounds == "boxes":
        game = firms_with_capacities(firms)
    else:
        game = solvers.CournotGame.random(firms, lower=None if bounds == "free" else 0)
    return game, graph(firms), solvers.reference(game).x


graph = cache(solvers.Network.regular)


def decentralized(game, network):
    # A fresh game, so that nothing it caches is carried from round to round.
    return solvers.solve(solvers.CournotGame(**game.arguments()), network)


def solver_options(name, tolerance):
    """The keywords of CVXPY's `solve` for Clarabel or PIQP."""
    keys = {
        cp.CLARABEL: ("tol_gap_abs", "tol_gap_rel", "tol_feas"),
        cp.PIQP: ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"),
    }
    return {"solver": name} | dict.fromkeys(keys[name], tolerance)


def by_cvxpy(name, game, tolerance):
    x, supply = cp.Variable(game.n_variables), cp.Variable(game.n_markets)
    potential = (
        (game.D.diagonal() / 2) @ cp.square(x)
        + (game.slope / 2) @ cp.square(supply)
        + game.offset @ x
    )
    limits = [game.C @ x == supply, supply <= game.capacity] + [x >= 0] * game.has_bounds
    limits += [x <= game.upper] if np.isfinite(game.upper).any() else []
    cp.Problem(cp.Minimize(potential), limits).solve(**solver_options(name, tolerance))
    return x.value


def daqp(game, _):
    solver = pytest.importorskip("daqp")
    upper = np.append(np.minimum(game.upper, 1e30) if game.has_bounds else [], game.capacity)
    lower = np.append(np.zeros(game.n_variables * game.has_bounds), np.full(game.n_markets, -1e30))
    # The game is symmetric, so DAQP may use its QP mode, which is its fastest.
    return solver.solve(
        np.array(game.M), game.offset.copy(), game.C.toarray(), upper, lower, primal_tol=1e-10
    )[0]


def nashopt(game, _):
    solver = pytest.importorskip("nashopt")
    # NashOpt takes one n x n cost matrix a player, and reads only that player's rows of it.
    N, limits = game.n_players, {"A": game.C.toarray(), "b": game.capacity.copy()}
    limits |= {"lb": game.lower.copy(), "ub": game.upper.copy()}
    costs = [np.array(game.M)] * N, [game.offset.copy()] * N
    return (
        solver.GNEP_LQ(game.dims.tolist(), *costs, **limits, variational=True, solver="dr_daqp")
        .solve()
        .x
    )


RIVALS = {
    "CVXPY with Clarabel": (partial(by_cvxpy, cp.CLARABEL), 100_000),
    "Clarabel, default tolerance": (lambda game, _: by_cvxpy(cp.CLARABEL, game, 1e-8), 100_000),
    "CVXPY with PIQP": (partial(by_cvxpy, cp.PIQP), 100_000),
    "DAQP": (daqp, 1000),
    "NashOpt": (nashopt, 50),
}


@pytest.mark.parametrize("name", ["solve", *RIVALS])
@pytest.mark.parametrize(
    ("firms", "bounds"),
    [*product([50, 1000, 100_000], ["free", "x >= 0"]), *product([1000, 20_000], ["boxes"])],
)
def test_time_to_1e_8(benchmark, note, firms, bounds, name):
    if name != "solve" and firms > RIVALS[name][1]:
        pytest.skip(f"{name} needs dense n x n matrices that do not fit at this size")
    if name == "DAQP" and firms > 50 and bounds != "free":
        pytest.skip("DAQP takes minutes at this size, so it gets one game")
    game, network, exact = instance(firms, bounds)
    benchmark.group = group = f"seconds, {firms:,} firms, {bounds}"
    slow = firms > 1000 or (firms > 50 and name == "DAQP")
    rounds = {
        "rounds": 1 if firms > 50 and name == "DAQP" else 3 if slow else 15,
        "warmup_rounds": int(name == "solve" or not slow),
    }
    if name == "solve":
        result = benchmark.pedantic(decentralized, (game, network), **rounds)
        assert result.converged and relative_error(result.x, exact) < 1e-8
        label = f"solve ({result.rounds} exchanges)"
    else:
        rival, tolerance = RIVALS[name][0], 1e-8
        # A solver of CVXPY gets the loosest tolerance that is accurate enough, or its tightest.
        while (
            name.startswith("CVXPY")
            and tolerance > 2e-14
            and relative_error(rival(game, tolerance), exact) > 1e-8
        ):
            tolerance /= 10
        error = relative_error(benchmark.pedantic(rival, (game, tolerance), **rounds), exact)
        assert error < (1e-2 if "default" in name else 1e-6)
        label = f"{name} (error {error:.0e})"
    note(group, label, benchmark.stats["median"])


@pytest.mark.benchmark(group="growth with N")
@pytest.mark.parametrize("firms", [10_000, 100_000])
def test_growth(benchmark, note, firms):
    game, network, exact = instance(firms, "x >= 0")
    result = benchmark.pedantic(decentralized, (game, network), rounds=5, warmup_rounds=1)
    assert relative_error(result.x, exact) < 1e-8
    tracemalloc.start()
    decentralized(game, network)
    note("peak megabytes, x >= 0", f"{firms:,} firms", tracemalloc.get_traced_memory()[1] / 1e6)
    tracemalloc.stop()
    note(
        "milliseconds an exchange, x >= 0",
        f"{firms:,} firms",
        1e3 * benchmark.stats["median"] / result.rounds,
    )


def vehicles_by_cvxpy(name, game, tolerance):
    x, total = cp.Variable(game.n_variables), cp.Variable(len(game.b))
    cost = (
        game.D.diagonal() / 2 @ cp.square(x) + game.E.max() / 2 * cp.sum_squares(total) + game.q @ x
    )
    limits = [
        game.C @ x == total,
        total <= game.b,
        game.A_eq @ x == game.b_eq,
        x >= 0,
        x <= game.upper,
    ]
    cp.Problem(cp.Minimize(cost), limits).solve(**solver_options(name, tolerance))
    return x.value


@pytest.mark.parametrize(
    ("name", "tolerance"), [("solve", None), *product([cp.CLARABEL, cp.PIQP], [1e-8, 1e-12])]
)
@pytest.mark.parametrize("vehicles", [100, 1000, 10_000])
def test_vehicles(benchmark, note, vehicles, name, tolerance):
    game, network = solvers.catalogue.vehicle_fleet(vehicles), graph(vehicles)
    benchmark.group = group = f"seconds, {vehicles:,} vehicles"
    rounds = 1 if vehicles > 1000 else 5

    def fresh():
        return solvers.solve(solvers.AggregativeQuadraticGame(**game.arguments()), network)

    result = fresh() if tolerance else benchmark.pedantic(fresh, rounds=rounds)
    assert result.converged
    label = f"solve ({result.rounds} exchanges, {result.floats_sent // vehicles:,} floats each)"
    if tolerance:
        x = benchmark.pedantic(vehicles_by_cvxpy, (name, game, tolerance), rounds=rounds)
        if x is None:
            pytest.skip(f"{name} gives no answer")
        label = f"{name} at {tolerance:g} (error {relative_error(x, result.x):.0e})"
    note(group, label, benchmark.stats["median"])
