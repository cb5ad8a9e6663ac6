"""For each safeguard of a method, a game that fails without it, or takes far longer."""

import networkx as nx
import numpy as np
import pytest

import solvers
from solvers import (
    Accelerated,
    AggregativeNewton,
    ConicSplitting,
    CournotGame,
    Links,
    MomentumPrimalDual,
    Network,
    NewtonTracking,
    QuadraticGame,
    Relay,
    Status,
    catalogue,
)
from solvers.methods.accelerated import search
from solvers.methods.elimination.pivoting import solve_with_signs
from solvers.methods.splitting.anderson import Memory
from tests.hard_games import with_flat_costs, with_own_rows
from tests.nonlinear_games import drawn
from tests.solvers.model.differential import Case
from tests.stress_games import in_a_ball, priced, redundant

pytestmark = pytest.mark.rounding


def on_a_star(game, method, **options):
    return solvers.solve(game, Network.star(game.n_players), method, check=False, **options)


def rotating(seed):
    return catalogue.planted_game(skew=seed, condition=2, seed=seed).game


def copies_of_a_row():
    return QuadraticGame(np.eye(4), [-3] * 4, [1] * 4, np.ones((200, 4)), np.ones(200))


# For each method: the safeguard, a game that needs it, and the iterations that it may take.
CASES = {
    Accelerated: {
        "near steps do not extend the model": (
            lambda: catalogue.get("fk_a16_cournot_capacity"),
            70,
        ),
        "damped Newton steps": (lambda: priced(47), 1500),
        "they may raise the error": (lambda: in_a_ball(17), 800),
        "Broyden's update": (lambda: drawn(1).game, 44),
    },
    Relay: {
        "the step grows": (lambda: priced(3), 1000),
        "a rise rejects an extrapolation": (lambda: with_own_rows(0, 10)[0], 350),
        "curvatures are renewed": (lambda: priced(7), 600),
        "renewed with a floor": (lambda: priced(20), 600),
    },
    NewtonTracking: {
        "damping by the model's error": (lambda: redundant(23), 500),
        "damping of cycles and of flat costs": (lambda: redundant(35), 600),
    },
    MomentumPrimalDual: {
        "a blow-up ends the period": (lambda: rotating(5), 6000),
        "slow decay drops momentum": (lambda: catalogue.networked_cournot(12, 4, 0), 2500),
        "a straight path keeps it": (lambda: catalogue.vehicle_fleet(8, 6, seed=0), 4200),
        "overlapping rows": (copies_of_a_row, 1000),
    },
}


@pytest.mark.parametrize(
    ("method", "build", "most"),
    [pytest.param(kind, *case, id=name) for kind in CASES for name, case in CASES[kind].items()],
)
def test_it_converges_in_time(method, build, most):
    assert on_a_star(build(), method(), max_iterations=most).converged


def test_interior_steps_end_when_they_gain_nothing():
    result = on_a_star(with_flat_costs(0)[0], AggregativeNewton(), tol=1e-30, max_iterations=2000)
    assert result.status is Status.STALLED


def test_a_run_with_no_tolerance_stays_at_the_answer():
    game = CournotGame.random(6, 2)
    options = {"reference": solvers.reference(game).x, "record_every": 1, "max_iterations": 200}
    assert on_a_star(game, AggregativeNewton(), tol=0, **options).history.distance[10:].max() < 1e-9


def test_interior_steps_use_the_given_start_if_the_default_is_undefined():
    def gradient(x, total):
        return np.array([np.arctanh((x[0] - 1234.5) / 9) + total[0] / 1e4, 1.0])

    limits = {"A": [[1, -1, 1, -1]], "b": [2460], "lower": [-np.inf, 0] * 2}
    game = solvers.AggregativeGame([gradient] * 2, [2, 2], [[1, 0, 1, 0]], **limits)
    assert on_a_star(game, AggregativeNewton(), start=[1234, 20] * 2).converged


def test_pivoting_seldom_cycles():
    rng = np.random.default_rng(0)
    twist, sides = rng.normal(size=(1000, 4, 4)), rng.normal(size=(1000, 4))
    matrices, signed = 0.01 * np.eye(4) + twist - twist.mT, np.ones(sides.shape, bool)
    y = solve_with_signs(matrices, sides, 0 * sides, ~signed, signed, 40)
    slack = np.einsum("ijk,ik->ij", matrices, y) - sides
    assert (np.minimum(y, slack).min(axis=1) < -1e-9).mean() < 0.06


def test_a_model_too_large_for_differences_is_dropped_when_it_fails(monkeypatch):
    monkeypatch.setattr(search, "_MOST_DIFFERENCED", 0)
    game = catalogue.planted_game([4] * 6, 4, 3, 2, bounds=True, skew=100, condition=1e4).game
    assert on_a_star(game, Accelerated(), max_iterations=2000).converged


def test_tracking_waits_while_a_cut_drains_its_weight():
    game, links = CournotGame.random(6, 2, lower=0, seed=2), Links(down=[(0, 1, 2, 800)])
    options = {"links": links, "max_iterations": 1500}
    assert solvers.solve(game, Network.path(6), NewtonTracking(), **options).converged


def test_tracking_where_the_players_weights_differ_a_thousandfold():
    graph = nx.DiGraph([edge for i in range(13) for edge in ((i, i + 1), (i + 1, 0))])
    game = CournotGame.random(14, 2, lower=0)
    assert solvers.solve(game, Network(graph), NewtonTracking(), max_iterations=300).converged


def test_splitting_undoes_a_bad_extrapolation(monkeypatch):
    correction = Memory.correction

    def spoilt(memory, products):
        return correction(memory, products) + 1e3 * np.abs(products).sum() ** 0.5 * (
            len(products) > 2
        )

    monkeypatch.setattr(Memory, "correction", spoilt)
    assert on_a_star(CournotGame.random(4, 2, lower=0), ConicSplitting(), tol=1e-6).converged


def test_splitting_solves_a_family_of_models_in_few_steps():
    results = [Case(seed).model().solve(method=ConicSplitting()) for seed in range(21)]
    assert all(result.converged for result in results)
    assert np.median([result.iterations for result in results]) <= 240
