"""What agents take, and what they are told when they differ."""

import cvxpy as cp
import numpy as np
import pytest

from solvers.agent.spelling import looks_like
from tests.agents import Threads, solved


def two_agents(constraints, floor=0):
    threads = Threads(2)
    agents, variables = list(map(threads.agent, range(2))), []
    for agent in agents:
        variables.append(x := cp.Variable(bounds=[floor, 9]))
        agent.add_player(x, cp.Minimize((x - 3) ** 2), constraints(agent, x))
    return solved(threads, agents), variables


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_total_that_one_process_uses_is_taken():
    def limits(agent, x):
        return [
            agent.total("load", x) <= 10,
            agent.total(f"section {agent.rank}", x) <= 1 + agent.rank,
        ]

    results, variables = two_agents(limits)
    assert all(result.converged for result in results)
    assert [each.value for each in variables] == pytest.approx([1, 2])


def test_a_likely_misspelling_gets_a_warning_and_a_note():
    with pytest.warns(UserWarning, match="names the total 'laod'.*Did you mean 'load'"):
        results, _ = two_agents(
            lambda agent, x: [agent.total(["load", "laod"][agent.rank], x) <= 2]
        )
    assert all("'laod'" in result.note for result in results)


@pytest.mark.parametrize(
    ("name", "other", "is_slip"),
    [
        ("load", "laod", True),
        ("Load", "load", True),
        ("feeder load", "feeder_loads", True),
        ("section 1", "section 2", False),
        ("section A", "section B", False),
        ("north feeder", "south feeder", False),
        ("load", "heat", False),
    ],
)
def test_names_that_look_like_slips(name, other, is_slip):
    assert looks_like(name, other) == is_slip


@pytest.mark.parametrize(
    ("limit", "said"),
    [
        (lambda rank: np.float32(4.1) if rank else 4.1, "4.099999904632568"),
        (lambda rank: cp.Parameter(value=4 + rank, name="cap"), "the limits are"),
    ],
)
def test_constraints_that_print_alike_are_told_apart(limit, said):
    errors, _ = two_agents(lambda agent, x: [agent.total("load", x) <= limit(agent.rank)])
    assert all(isinstance(error, ValueError) and said in str(error) for error in errors)


@pytest.mark.slow
def test_an_agent_is_advised_only_what_it_can_do():
    results, _ = two_agents(lambda agent, x: [agent.total("load", x) <= 4], floor=3)
    for result in results:
        assert not result.converged and "shared limits leave room" in result.message
        assert "reference" not in result.message and "Model" not in result.message
