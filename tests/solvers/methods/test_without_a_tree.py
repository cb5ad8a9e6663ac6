import numpy as np
import pytest

import solvers
from solvers import Links, Network, NewtonTracking, Relay, catalogue
from solvers.methods.relay import method as relay
from tests.hard_games import with_own_rows
from tests.support import relative_error

pytestmark = pytest.mark.rounding

both = pytest.mark.parametrize(
    "method", [NewtonTracking(), Relay()], ids=lambda method: method.name
)
ROUGH = Links(loss=0.3, delay=3)


def check(game, network, method, links):
    result = solvers.solve(game, network, method, max_iterations=8000, links=links)
    assert result.converged and relative_error(result.x, solvers.reference(game).x) < 1e-7
    return result


@pytest.mark.parametrize(
    ("method", "perfect", "rough"), [(NewtonTracking(), 100, 300), (Relay(), 900, 2500)]
)
@pytest.mark.slow
def test_exchange_targets_on_the_papers_game(paper, method, perfect, rough):
    assert check(paper.game, paper.network, method, None).rounds <= perfect
    assert check(paper.game, Network.random_directed(50), method, ROUGH).rounds <= rough


@both
@pytest.mark.parametrize(
    "links",
    [
        Links(0.7),
        Links(0.3, burst=20),
        Links(awake=0.5),
        Links(cycle=3),
        Links(down=[(0, 1, 3, 503)]),
    ],
    ids=["70% lost", "bursts", "sleep", "cycle", "cut"],
)
def test_the_exact_equilibrium_despite_faults(method, links):
    check(solvers.CournotGame.random(6, 2, seed=1, lower=0), Network.path(6), method, links)


@both
@pytest.mark.parametrize(
    "game",
    [
        catalogue.networked_cournot(8, 4),
        catalogue.vehicle_fleet(8, 6),
        catalogue.vehicle_charging(8, 4),
    ],
    ids=repr,
)
def test_bounds_and_own_rows_on_a_rough_directed_graph(method, game):
    check(game, Network.random_directed(8), method, ROUGH)


def test_tracking_where_many_firms_rest_on_a_bound():
    game = solvers.CournotGame.random(400, 2, lower=0)
    assert (check(game, Network.regular(400), NewtonTracking(), Links(0.3)).x == 0).mean() > 0.4


def test_tracking_sends_the_same_on_each_link_whatever_n_is():
    runs = [
        solvers.solve(solvers.CournotGame.random(n), Network.ring(n), NewtonTracking(), 0, 3)
        for n in (10, 100)
    ]
    assert runs[1].floats_sent == 10 * runs[0].floats_sent


@pytest.mark.parametrize("skew", [30, 100])
def test_relay_on_a_strongly_skewed_game(skew):
    game = catalogue.planted_game([2, 3, 2, 3], 2, 2, 1, bounds=True, skew=skew).game
    assert check(game, Network.ring(4), None, ROUGH).method == "Relay"


def test_relay_is_safe_without_its_extrapolation(monkeypatch):
    monkeypatch.setattr(relay.Anderson, "extrapolate", lambda self, who, value, residual: value)
    check(
        catalogue.planted_game([2, 2, 2], 0, 1, skew=30, condition=2).game,
        Network.ring(3),
        Relay(),
        None,
    )


def test_relay_does_not_need_players_to_round_alike(monkeypatch):
    exact, rng = relay.Anderson.extrapolate, np.random.default_rng(0)

    def sloppy(self, who, value, residual):
        return exact(self, who, value, residual * (1 + 1e-6 * rng.normal(size=residual.shape)))

    monkeypatch.setattr(relay.Anderson, "extrapolate", sloppy)
    check(with_own_rows(0)[0], Network.ring(4), Relay(), None)


def test_solve_picks_them_on_imperfect_or_directed_links():
    game = solvers.CournotGame.random(5, 2)
    assert solvers.solve(game, Network.random_directed(5)).method == "NewtonTracking"
    assert solvers.solve(game, Network.ring(5), links=Links(delay=1)).method == "NewtonTracking"
