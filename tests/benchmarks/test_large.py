"""`solve` against `reference`, on a large grid and a city."""

import time

import pytest

import solvers
from solvers import Network, catalogue
from tests.hard_games import stiff_grid

GAMES = {
    "2,025 buses with stiff lines": lambda: (stiff_grid(2025, 0), Network.grid(2025)),
    "49 origins on 168 roads": lambda: (catalogue.road_traffic(49, 49), Network.regular(49)),
}


@pytest.mark.parametrize("name", GAMES)
def test_large(note, name):
    game, network = GAMES[name]()
    began = time.perf_counter()
    assert solvers.reference(game).residual <= 1e-8
    between = time.perf_counter()
    assert solvers.solve(game, network).converged
    note(f"seconds, {name}", "reference", between - began)
    note(f"seconds, {name}", "solve", time.perf_counter() - between)
