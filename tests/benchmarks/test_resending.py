"""What simulating the clock of resending adds to a run."""

import timeit

import pytest

import solvers
from solvers import Links, Network

RUNS = {
    "Algorithm 1, 50 firms": (50, solvers.PrimalDual(0.02, 0.1, 0.1), 3000),
    "Algorithm 1, 6 firms": (6, solvers.PrimalDual(0.02, 0.1, 0.1), 3000),
    "Newton tracking, 200 firms": (200, solvers.NewtonTracking(), 60),
    "Aggregative Newton, 10,000 firms": (10_000, solvers.AggregativeNewton(), 150),
}
LINKS = {
    "perfect links": Links(),
    "20% lost and delays to 2, resent": Links(0.2, 2, resend=True),
    "70% lost, resent": Links(0.7, resend=True),
}


@pytest.mark.parametrize("name", RUNS)
def test_resending(note, name):
    firms, method, iterations = RUNS[name]
    game = solvers.CournotGame.random(firms, lower=0)
    network = Network.random(firms) if firms <= 50 else Network.regular(firms)
    for title, links in LINKS.items():

        def run(links=links):
            assert solvers.solve(game, network, method, 0, iterations, links=links).iterations

        note(f"seconds, {name}", title, min(timeit.repeat(run, number=1, repeat=3)))
