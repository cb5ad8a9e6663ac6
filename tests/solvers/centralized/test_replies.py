import re
from functools import partial

import numpy as np
import pytest

import solvers
from solvers import AggregativeGame, Game, Network, Status, catalogue
from solvers.centralized.replies import search as replies
from solvers.run import verdict
from tests.nonlinear_games import drawn, largest_gain

PAIR = Network.path(2)


def named_gain(result, player):
    return float(re.search(rf"Player {player} gains (\S+) by moving", result.message)[1])


def growers():
    """The tutorial's growers, with profits given for costs."""

    def slope(x, i, unit):
        return 12 - x.sum() - 3 * x[i] - unit

    slopes = [partial(slope, i=0, unit=1), partial(slope, i=1, unit=4)]
    return Game(slopes, [1, 1], lower=0, upper=10)


def contest():
    """It has no equilibrium. At (7.5, 7.5) each loses 2.5, and would lose nothing at 0."""

    def slope(x, i):
        return 1 - 30 * x[i] ** 2 * x[1 - i] ** 3 / (x**3).sum() ** 2

    return Game([partial(slope, i=0), partial(slope, i=1)], [1, 1], lower=0)


def robots():
    """They must stay 1 apart. Head on each pays 1.96, and would pay 1.8 with a sidestep."""
    goal = np.array([1.9, 0])
    return Game(
        [lambda x: 2 * (x[:2] - goal), lambda x: 2 * (x[2:] + goal)],
        [2, 2],
        lower=[-2, -2, -0.7, -2],
        upper=[0.7, 2, 2, 2],
        g=lambda x: 1 - (x[0] - x[2] - 2) ** 2 - (x[1] - x[3]) ** 2,
    )


@pytest.mark.parametrize(
    ("build", "x", "gain"),
    [(growers, [0, 0], 90), (contest, [7.5, 7.5], 2.5), (robots, [0.5, 0, -0.5, 0], 0.16)],
)
def test_a_kkt_point_with_a_better_reply_is_not_converged(build, x, gain, tmp_path):
    result = solvers.solve(build(), PAIR, start=x)
    assert result.status is Status.NOT_EQUILIBRIUM and not result.converged
    assert result.residual < 1e-9 and 0.2 * gain < named_gain(result, 0) < 1.0001 * gain
    assert solvers.best_response_gaps(build(), x)[0] == pytest.approx(gain, rel=1e-6)
    solvers.save_result(result, tmp_path / "result.npz")
    assert solvers.load_result(tmp_path / "result.npz").message == result.message


def test_the_reference_follows_better_replies_or_refuses():
    np.testing.assert_allclose(solvers.reference(growers(), start=[0, 0]).x, [10, 10])
    with pytest.raises(solvers.NotSolvedError, match="no equilibrium. Player . gains"):
        solvers.reference(contest(), start=[7, 7])
    assert "no equilibrium" in solvers.reference(contest(), start=[7, 7], check=False).note


def test_a_resumed_run_keeps_its_verdict(tmp_path):
    for _ in range(2):
        result = solvers.solve(contest(), PAIR, start=[7, 7], checkpoint=tmp_path / "run.npz")
        assert result.status is Status.NOT_EQUILIBRIUM


def check_no_false_verdict(seed, from_costs=False):
    case = drawn(seed, from_costs)
    result = solvers.solve(case.game, PAIR, max_iterations=600)
    if result.status in (Status.CONVERGED, Status.NOT_EQUILIBRIUM):
        gain = largest_gain(case, result.x)
        assert gain < 1e-4 if result.converged else gain > 0, (seed, result, gain)
    return result.status


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 48, 12))
@pytest.mark.rounding
def test_brute_force_agrees_with_every_verdict(first):
    statuses = [check_no_false_verdict(seed) for seed in range(first, first + 12)]
    assert statuses.count(Status.CONVERGED) >= 3 and Status.NOT_EQUILIBRIUM in statuses


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(200, 206))
def test_brute_force_agrees_on_games_from_costs(seed):
    check_no_false_verdict(seed, from_costs=True)


def test_that_check_catches_a_run_that_does_not_search(monkeypatch):
    monkeypatch.setattr(verdict, "better_reply", lambda *_: None)
    with pytest.raises(AssertionError):
        for seed in range(12):
            check_no_false_verdict(seed)


def test_a_saddle_with_one_way_down_in_many_variables():
    basis, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))
    M = basis @ np.diag([-0.01, *np.linspace(5, 50, 11)]) @ basis.T
    game = Game([lambda x: M @ x[:12] + (x[:12] @ x[:12]) * x[:12], lambda x: x[12]], [12, 1])
    result = solvers.solve(game, PAIR)
    assert result.status is Status.NOT_EQUILIBRIUM and 0 < named_gain(result, 0) <= 2.5e-5


def test_one_player_in_a_crowd():
    slopes = [lambda x, s: x + 1] * 400
    slopes[317] = lambda x, s: 1 - x
    game = AggregativeGame(slopes, [1] * 400, np.ones((1, 400)), lower=0, upper=5)
    result = solvers.solve(game, Network.star(400), start=np.zeros(400))
    assert "Player 317 gains 7.5 " in result.message and not result.converged


def test_a_fixed_charge_shows_only_in_the_values():
    costs = [lambda x: (x[0] - 1) ** 2 + 2.0 * (x[0] > 0), lambda x: (x[1] - 1) ** 2]
    result = solvers.solve(Game.from_costs(costs, [1, 1], lower=0), PAIR)
    assert "Player 0 gains 1 by moving alone to [0.]" in result.message


def test_a_huge_curvature_beside_a_pole_hides_nothing():
    import jax.numpy as jnp

    game = Game.from_costs([lambda x: x[0] - jnp.log(x[0] - 5), lambda x: x[1] ** 2], [1, 1])
    result = solvers.solve(game, PAIR, start=[5 + 1e-11, 0])
    assert not result.converged or result.x[0] == pytest.approx(6)


def test_rounding_within_a_cost_is_no_gain():
    costs = [lambda x: (1e6 + x[0] ** 2 / 2 - 0.3 * x[0]) - 1e6, lambda x: x[1] ** 2]
    assert solvers.solve(Game.from_costs(costs, [1, 1]), PAIR).converged


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_a_loose_tolerance_does_not_make_a_convex_game_fail(tol):
    for game in (catalogue.water_filling(4, 3), catalogue.get("fk_a16_cournot_capacity")):
        assert solvers.solve(game, Network.ring(game.n_players), tol=tol).converged


@pytest.mark.parametrize("check", [True, False])
def test_a_game_known_to_be_convex_is_not_searched(monkeypatch, check):
    monkeypatch.setattr(replies, "Profile", None)
    game = solvers.CournotGame.random(5, 2, lower=0)
    assert solvers.solve(game, Network.ring(5), check=check).converged
    assert not solvers.reference(game, check=check).note


@pytest.mark.rounding
def test_the_search_calls_each_of_many_players_a_few_times():
    calls = []

    def slope(x, s):
        calls.append(1)
        return x**3 + x - 2

    game = AggregativeGame([slope] * 3000, [1] * 3000, np.ones((1, 3000)))
    with np.errstate(all="ignore"):
        certifier = replies.Certifier(game)
        calls.clear()
        assert replies.better_reply(certifier, np.ones(3000), np.zeros(0), 0.0) is None
    assert len(calls) < 8 * 3000


def test_next_to_nothing_wins_against_a_bid_of_next_to_nothing():
    assert solvers.best_response_gaps(contest(), [0, 1e-14])[0] == pytest.approx(10, rel=1e-2)
    assert solvers.best_response_gaps(contest(), [2e-15, 5e-25])[1] == pytest.approx(10, rel=1e-2)
