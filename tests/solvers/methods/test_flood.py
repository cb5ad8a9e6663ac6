import numpy as np
import pytest
from scipy import sparse

import solvers
from replication.bench import contract
from solvers import Flood, Network, Players, catalogue

GAMES = {name: game for name, game in contract.games().items() if game.is_affine}
GAMES |= {"vehicles": catalogue.vehicle_fleet(4, 3), "grid": catalogue.power_grid(6)}


@pytest.mark.parametrize("name", GAMES)
def test_the_players_own_rows_of_numbers_make_the_game(name):
    game = GAMES[name]
    alone = [Players(game, np.array([player])).data for player in range(game.n_players)]
    rows = sparse.vstack([data.disclosed() for data in alone], format="csr")
    rebuilt, x = alone[0].game_of(rows), np.random.default_rng(0).normal(size=game.n_variables)
    assert rebuilt.pseudo_gradient(x) == pytest.approx(game.pseudo_gradient(x), abs=1e-9)
    for parts in zip(rebuilt.constraints.content(), game.constraints.content(), strict=True):
        np.testing.assert_array_equal(*(p.toarray() if sparse.issparse(p) else p for p in parts))


@pytest.mark.parametrize(("network", "diameter"), [(Network.path(7), 6), (Network.star(7), 2)])
def test_it_takes_the_graphs_diameter_and_sends_no_record_twice_on_a_tree(network, diameter):
    result = solvers.solve(solvers.CournotGame.random(7, 2), network, Flood())
    assert result.converged and result.rounds == diameter
    assert result.floats_sent == 7 * 6 * (1 + result.settings["length"])


def test_it_ends_when_there_is_nothing_more_to_learn():
    result = solvers.solve(GAMES["cournot"], Network.ring(5), Flood(), tol=1e-30)
    assert result.status is solvers.Status.STALLED and result.rounds == 5
