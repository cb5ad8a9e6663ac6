"""What the search for a better reply adds to a nonlinear run."""

import time

import pytest

import solvers
from replication.bench.families import congestion
from solvers import Network, catalogue
from solvers.run import verdict

GAMES = {
    "road traffic": lambda: catalogue.road_traffic(20, 25),
    "1,000 users of a link": lambda: congestion(1000),
    "80 radio links": lambda: catalogue.water_filling(80, 8),
}


@pytest.mark.parametrize("name", GAMES)
def test_search(note, monkeypatch, name):
    game, search, spent = GAMES[name](), verdict.better_reply, []

    def timed(*arguments):
        began = time.perf_counter()
        reply = search(*arguments)
        spent.append(time.perf_counter() - began)
        return reply

    monkeypatch.setattr(verdict, "better_reply", timed)
    network, began = Network.regular(game.n_players), time.perf_counter()
    assert solvers.solve(game, network).converged
    note(f"seconds, {name}", "the run", time.perf_counter() - began - sum(spent))
    note(f"seconds, {name}", "the search for a better reply", sum(spent))
