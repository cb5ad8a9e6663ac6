"""Each thing that the monitor passes on, in a run that it alone keeps from converging."""

import cvxpy as cp
import numpy as np
import pytest

import solvers
from solvers import Network, Status
from solvers.agent import monitor
from tests.agents import Threads, solved

NEWTON = solvers.AggregativeNewton()


def run(method=NEWTON, cost=lambda x: (x - 3) ** 2, **options):
    """Two processes share `load <= 4`, at the price 2."""
    threads = Threads(2)
    agents = list(map(threads.agent, range(2)))
    for agent in agents:
        x = cp.Variable(bounds=[-9, 9])
        own = cost(x) if agent.rank else (x - 3) ** 2
        agent.add_player(x, cp.Minimize(own), [agent.total("load", x) <= 4])
    return solved(
        threads, agents, Network.path(2), method=method, **{"max_iterations": 60} | options
    )


def on_the_second(monkeypatch, change):
    """Changes the errors that the second process finds."""
    init = monitor.Monitor.__init__

    def marked(self, ready, *given):
        init(self, ready, *given)
        if ready.placement.local.rank:
            errors = self.certifier.errors
            self.certifier.errors = lambda *point: change(errors(*point))

    monkeypatch.setattr(monitor.Monitor, "__init__", marked)


def reading(change):
    """Newton's method, with a change to what the second process reads of its iterate."""

    class Changed(solvers.AggregativeNewton):
        def read(self, players, state):
            iterate = super().read(players, state)
            return change(iterate) if players.ids[0] else iterate

    return Changed()


def test_the_plain_run_converges():
    assert all(result.converged for result in run(reading(lambda iterate: iterate)))


@pytest.mark.parametrize("part", range(4))
def test_each_largest_error_of_one_process_reaches_all(part, monkeypatch):
    on_the_second(
        monkeypatch, lambda e: e._replace(peaks=np.maximum(e.peaks, 0.5 * np.eye(4)[part]))
    )
    for result in run():
        assert not result.converged and list(vars(result.certificate).values())[part] >= 0.5


@pytest.mark.parametrize("part", range(3))
def test_each_share_of_the_duality_gap_reaches_all(part, monkeypatch):
    on_the_second(monkeypatch, lambda e: e._replace(gaps=e.gaps + e.cost * np.eye(3)[part]))
    for result in run():
        assert not result.converged
        assert list(vars(result.certificate).values())[part] == pytest.approx(0.5, rel=0.01)


def test_prices_that_differ_around_the_right_one_have_not_converged():
    class Apart(solvers.AggregativeNewton):
        def read(self, players, state):
            iterate = super().read(players, state)
            return iterate._replace(multipliers=iterate.multipliers + 0.2 * players.ids[0] - 0.1)

    for result in run(Apart()):
        assert not result.converged and result.certificate.disagreement > 0.01
        assert result.certificate.stationarity < 1e-6


def test_one_process_that_is_stuck_or_runs_away_ends_all():
    stuck = reading(lambda iterate: iterate._replace(stuck=Status.NAN_GRADIENT))
    assert {result.status for result in run(stuck)} == {Status.NAN_GRADIENT}
    away = reading(lambda iterate: iterate._replace(x=iterate.x + 1e30))
    assert {result.status for result in run(away)} == {Status.DIVERGED}


def test_the_looser_tolerance_is_only_for_a_conic_run_that_has_slowed(monkeypatch):
    on_the_second(monkeypatch, lambda e: e._replace(peaks=np.maximum(e.peaks, 3e-7)))
    assert not any(result.converged for result in run())
    judge = monitor.Monitor.__new__(monitor.Monitor)
    judge._tol, judge._may_loosen = 1e-9, True
    for has_slowed, wanted in ((False, 1e-9), (True, 1e-6)):
        iterate = solvers.Iterate(np.zeros(1), np.zeros((1, 1)), has_slowed=has_slowed)
        assert judge.threshold(monitor.Candidate(0, iterate, None, None, None)) == wanted


def test_a_better_reply_on_one_process_is_an_objection_for_all():
    results = run(cost=lambda x: 100 * x * x * x * x - 2 * x * x, check=False, start={})
    assert {result.status for result in results} == {Status.NOT_EQUILIBRIUM}
    assert "process 1" in results[0].note
