"""Ways of writing agents that could silently give another game than a `Model` has."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import solvers
from solvers.agent import agent as agent_module
from solvers.agent import curved
from tests.agents import Threads, solved


def pair(limit, size=(), goals=(3, 3)):
    """Two processes. The second player minds four times as much."""
    threads = Threads(2)
    agents, xs, limits = list(map(threads.agent, range(2))), [], []
    for agent, goal in zip(agents, goals, strict=True):
        xs.append(x := cp.Variable(size))
        limits.append(limit(x, agent.total("load", x)))
        agent.add_player(
            x, cp.Minimize((1 + 3 * agent.rank) * cp.sum_squares(x - goal)), limits[-1:]
        )
    return solved(threads, agents), xs, limits


@pytest.mark.parametrize(
    "limit",
    [
        lambda x, load: x <= 4 - (load - x),
        lambda x, load: 0.1 * x + (load - x) / 10 + 1e3 <= 1000.4,
        lambda x, load: cp.abs(x + (load - x)) <= 4,
    ],
)
def test_a_shared_limit_that_is_written_with_an_own_variable_has_one_price(limit):
    results, xs, limits = pair(limit)
    assert all(result.converged for result in results)
    assert [x.value for x in xs] == pytest.approx([1.4, 2.6], abs=1e-6)
    assert limits[0].dual_value == pytest.approx(limits[1].dual_value)


def test_a_limit_in_which_an_own_variable_stays_binds_only_its_player():
    _, xs, limits = pair(lambda x, load: x + 1e-3 * load <= 2)
    assert limits[1].dual_value == pytest.approx(4 * limits[0].dual_value)
    assert [x.value for x in xs] == pytest.approx([2 / 1.002] * 2)


def test_multiples_of_a_nonlinear_shared_constraint_are_one():
    agent, x, y = solvers.Agent(), cp.Variable(2), cp.Variable(2)
    load = agent.total("load", x + y)
    first, second = cp.norm(load) <= 5, cp.norm(load) / 5 <= 1
    agent.add_player(x, cp.Minimize(cp.sum_squares(x - [6, 8])), [first])
    agent.add_player(y, cp.Minimize(cp.sum_squares(y - [3, 4])), [second])
    assert agent.solve().converged and x.value == pytest.approx([3, 4], abs=1e-5)
    assert [first.dual_value, second.dual_value] == pytest.approx([10, 50], rel=1e-5)


def test_the_price_that_is_passed_on_after_the_run_is_tested_too(monkeypatch):
    write = curved._write_prices

    def halved(processes, local):
        write(processes, local)
        if local.rank:
            (limit,) = local.written_players[0].constraints
            limit.save_dual_value(limit.dual_value / 2)

    monkeypatch.setattr(curved, "_write_prices", halved)
    results, xs, _ = pair(lambda x, load: cp.sum_squares(load) <= 8, 2)
    assert {result.status for result in results} == {"unconfirmed"}
    assert all(x.value is None for x in xs)


def test_a_part_that_is_given_twice_counts_once():
    agent, x, base = solvers.Agent(), cp.Variable(2), cp.Parameter(value=1.0)
    load = agent.total("load", 2 * x[0])
    with pytest.warns(UserWarning, match="counts once"):
        agent.total("load", 2 * x[0])
    for part in (2 * x[1], 3 * x[0], base, base, 1.0, 1.0):
        agent.total("load", part)
    agent.add_player(x, cp.Minimize(cp.sum_squares(x - [1, 10])))
    assert agent.solve().converged and load.value == pytest.approx(29)


def two_seasons(monkeypatch, names):
    """Each of two processes makes a winter and a summer, and they solve different ones."""
    threads, chosen = Threads(2), []
    for rank in range(2):
        peers = threads.agent(rank)._peers
        with monkeypatch.context() as patch:
            patch.setattr(agent_module, "peers_of_this_process", lambda _, peers=peers: peers)
            agents = [solvers.Agent(name=name) for name in names]
        for agent, wish in zip(agents, (5, 1), strict=True):
            x = cp.Variable()
            agent.add_player(x, cp.Minimize((x - wish) ** 2), [agent.total("load", x) <= 4])
        chosen.append(agents[rank])
    return solved(threads, chosen)


def test_agents_that_are_solved_in_different_orders_say_so(monkeypatch):
    said = []
    monkeypatch.setattr(
        agent_module, "warnings", SimpleNamespace(warn=lambda text, **_: said.append(text))
    )
    results = two_seasons(monkeypatch, (None, None))
    assert len(said) == 2 and all("may join different games" in each.note for each in results)


def test_agents_with_different_names_are_refused(monkeypatch):
    errors = two_seasons(monkeypatch, ("winter", "summer"))
    assert all("differ in their Agent's name" in str(error) for error in errors)


def test_processes_centre_their_models_together():
    threads = Threads(2)
    agents, xs = list(map(threads.agent, range(2))), []
    for agent, worth in zip(agents, np.array([[3, 1], [4, -3]]), strict=True):
        y = cp.Variable(2, bounds=[-1e20, 1e20])
        xs.append(x := y - 1e6)
        load = agent.total("load", x + 1) - 2
        cost = cp.sum_squares(x) + (load / 2 - worth) @ x
        agent.add_player(y, cp.Minimize(cost), [cp.SOC(cp.Constant(2), x), cp.sum(load) <= 3])
    results = solved(threads, agents)
    assert all(each.converged and "rescaled" in each.note for each in results)
    assert results[1].x - 1e6 == pytest.approx([1.2, -38 / 35], abs=1e-4) == xs[1].value


def test_an_error_after_the_run_leaves_no_value(monkeypatch):
    def broken(*_):
        raise OSError

    monkeypatch.setattr(agent_module, "into_domains", broken)
    errors, xs, _ = pair(lambda x, load: load <= 4)
    assert all(isinstance(each, OSError) for each in errors) and all(x.value is None for x in xs)
