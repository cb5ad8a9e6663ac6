import numpy as np
import pytest

import solvers
from replication.bench.families import skewed
from replication.runs.measure import Goal, cost_to, run_to
from solvers import MomentumPrimalDual, Network, catalogue
from solvers.methods import momentum
from tests.support import relative_error

pytestmark = pytest.mark.rounding


def hidden(game, cost_unit=1.0, row_unit=1.0):
    """The same game with no sum declared, and in other units."""
    M, q = cost_unit * game.M, cost_unit * game.offset
    return solvers.QuadraticGame(M, q, game.dims, row_unit * game.A, row_unit * game.b)


def exchanges(game, network, budget=4000):
    result = run_to(
        game, network, MomentumPrimalDual(), Goal(1e-8, budget, 10, False, check_every=50)
    )
    return cost_to(result, 1e-8)["rounds"]


def test_the_papers_game_needs_a_fraction_of_algorithm_1s_exchanges(paper):
    assert exchanges(hidden(paper.game), paper.network) < 2000


def test_it_sends_what_algorithm_1_sends_and_reads_nothing_at_set_up():
    game, network, method = (
        hidden(solvers.CournotGame.random(6, 2)),
        Network.ring(6),
        MomentumPrimalDual(),
    )
    ours, theirs = (solvers.solve(game, network, m, 0, 30) for m in (method, solvers.PrimalDual()))
    assert (ours.rounds, ours.packets, ours.floats_sent) == (30, 30, theirs.floats_sent)
    assert method.prepare(None, None) is method


def test_units_do_not_matter():
    game, network = solvers.CournotGame.random(6, 2), Network.ring(6)
    counts = [
        exchanges(hidden(game, *units), network) for units in ((1, 1), (1e4, 1e-3), (1e-5, 50))
    ]
    assert max(counts) <= min(counts) + 20


def test_it_takes_bounds():
    game = catalogue.networked_cournot(10, 3)
    result = solvers.solve(game, Network.ring(10), MomentumPrimalDual(), max_iterations=3000)
    assert result.converged and relative_error(result.x, solvers.reference(game).x) < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_players_give_up_momentum_where_the_game_rotates(seed, monkeypatch):
    game, network = skewed(seed=seed), Network.path(6)
    assert exchanges(game, network)
    monkeypatch.setattr(momentum, "_MOST_BACKOFF", 1.0)
    with np.errstate(all="ignore"):
        assert exchanges(game, network, 1500) is None


@pytest.mark.parametrize("settings", [{"damping": 1.5}, {"damping": 0}, {"alpha": -1}])
def test_bad_settings_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        MomentumPrimalDual(**settings)
