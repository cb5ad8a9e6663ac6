"""Agents against one `Model` of all their players. The processes are threads here."""

import struct
from functools import partial

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import solvers
from solvers import Network, Status
from solvers.agent import placement
from solvers.compiler.read import atoms
from solvers.network.transport import unpacked
from tests.agents import (
    Firm,
    Threads,
    as_agent,
    as_model,
    cournot,
    decisions,
    fleet,
    mixed,
    solved,
    split,
)


def compared(make, size, network=None, tolerance=1e-7, **options):
    """The agents' results and the model's, once their values and prices are seen to agree."""
    whole, parts = make(), make()
    model, written = as_model(whole)
    expected = model.solve(network)
    threads, agents, listed = split(parts, size)
    results = solved(threads, agents, network, **options)
    assert expected.converged and all(getattr(r, "converged", False) for r in results), results
    assert decisions(parts) == pytest.approx(decisions(whole), abs=tolerance)
    assert np.concatenate([r.x for r in results]) == pytest.approx(decisions(parts))
    for ours, theirs in zip(listed, written, strict=True):
        for one, other in zip(ours[-1:], theirs[-1:], strict=True):
            assert one.dual_value == pytest.approx(other.dual_value, abs=100 * tolerance)
    return results, expected


@pytest.mark.parametrize("size", [1, 3, 8])
@pytest.mark.rounding
def test_the_papers_game_takes_at_most_twice_the_exchanges_on_the_same_graph(size):
    results, expected = compared(cournot, size, Network.regular(50))
    assert {result.rounds for result in results} <= set(range(2 * expected.rounds + 1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "features",
    [
        ("given", "norm1", "budget", "cap"),
        ("linear", "max", "ramp", "scaled"),
        ("linear", "log", "ball", "balance"),
        ("linear", "none", "none", "ball"),
        ("given", "none", "budget", "peak"),
        ("cubic", "none", "none", "none"),
        ("inverse", "none", "none", "cap"),
        ("queue", "none", "none", "none"),
    ],
    ids=" ".join,
)
def test_prices_terms_and_constraints(features):
    compared(lambda: mixed(4, *features, count=3), 2)


def with_problem(change, count=4):
    """A market in which `change(k, x, s, others)` adds a cost and constraints to firm k."""
    xs = [cp.Variable(2, bounds=[0, 3]) for _ in range(count)]

    def firm(k):
        def problem(totals):
            cost, limits = change(k, xs[k], totals["s"], xs)
            cost += (1 + k / 4) * cp.sum_squares(xs[k]) + (totals["s"] / 2 - np.array([6, 4])) @ xs[
                k
            ]
            return cp.Minimize(cost), [*limits, totals["s"] <= 3]

        return Firm([xs[k]], {"s": xs[k]}, problem)

    return list(map(firm, range(count)))


CHANGES = {
    "neighbours in one process": lambda k, x, s, xs: (x @ xs[k ^ 1] / 3, [x + xs[k ^ 1] <= 1.4]),
    "a limit on a share of the total": lambda k, x, s, xs: (0, [x <= 0.27 * s] * (k == 0)),
    "a nonsmooth term on one process": lambda k, x, s, xs: (cp.norm1(x - 0.7) if k == 3 else 0, []),
}


@pytest.mark.parametrize("name", CHANGES)
def test_processes_that_differ_in_kind(name):
    compared(lambda: with_problem(CHANGES[name]), 2)


@pytest.mark.parametrize("size", [2, 4])
@pytest.mark.parametrize(
    "limit", [lambda s: s[0] <= 2.2, lambda s: s[0] == 2.2, lambda s: cp.sum_squares(s) <= 8]
)
def test_a_shared_constraint_binds_only_those_who_list_it(limit, size):
    def change(k, x, s, xs):
        return cp.sum_squares(x) * (k == 1), [limit(s)] * (k != 1)

    compared(lambda: with_problem(change), size)


def test_curved_constraints_that_differ_are_refused():
    firms = with_problem(lambda k, x, s, xs: (0, [cp.norm(s) <= 2 + (k > 1)]))
    assert all("constraints differ" in str(error) for error in solved(*split(firms, 2)[:2]))


def test_a_cone_on_one_process_takes_all_to_the_conic_method():
    def change(k, x, s, xs):
        return cp.lambda_max(cp.bmat([[x[0], 1], [1, x[1]]])) if k == 0 else 0, []

    results, _ = compared(lambda: with_problem(change), 2, tolerance=1e-4)
    assert {result.method for result in results} == {"ConicSplitting"}


@pytest.mark.parametrize(
    "method", [solvers.NewtonTracking(), solvers.AggregativePPPA(0.3, 1, 0.3, 0.5, 0.5)]
)
def test_methods_without_a_tree(method):
    compared(lambda: with_problem(lambda *_: (0, [])), 2, method=method)


def test_a_process_may_leave_out_a_total_or_add_only_a_constant():
    threads = Threads(3)
    agents, xs = list(map(threads.agent, range(3))), [cp.Variable() for _ in range(3)]
    loads = [agents[0].total("load", xs[0]), agents[1].total("load", 1.0)]
    limit = loads[0] <= 3
    agents[0].add_player(xs[0], cp.Minimize((xs[0] - 5) ** 2), [limit])
    agents[1].add_player(xs[1], cp.Minimize((xs[1] - loads[1]) ** 2))
    agents[2].add_player(xs[2], cp.Minimize((xs[2] - 7) ** 2))
    assert all(result.converged for result in solved(threads, agents))
    found = [*(x.value for x in xs), loads[1].value, limit.dual_value]
    assert found == pytest.approx([2, 3, 7, 3, 6])
    assert all(agent.verify().ok for agent in agents)


def test_one_agent_needs_no_mpi_and_follows_its_parameters():
    agent, x, cap = solvers.Agent(), cp.Variable(2), cp.Parameter(value=3.0)
    total = agent.total("sent", cp.sum(x))
    for k in range(2):
        agent.add_player(x[k], cp.Maximize((k + 1) * cp.log(x[k])), [total <= cap])
    for cap.value in (3.0, 6.0):
        assert agent.solve().converged and x.value == pytest.approx(
            np.array([1, 2]) * cap.value / 3
        )
    for whole in (lambda: agent.game, agent.reference):
        with pytest.raises(ValueError, match="whole game"):
            whole()


def test_a_graph_with_names_is_matched_by_name():
    path = Network(nx.path_graph([f"firm {k}" for k in (1, 3, 0, 2)]))
    results, _ = compared(lambda: with_problem(lambda *_: (0, [])), 4, path)
    assert results[0].settings["root"] in (0, 3)


PRIVATE = {"wear": 0.7310585786, "need": 2.2360679775, "limit": 9.8696044011, "worth": 5.4365636569}


def recorded(pieces):
    """What the second of three processes sends, if its one device is cut into that many pieces."""
    threads = Threads(3)
    agents = list(map(threads.agent, range(3)))
    for agent in agents:
        x = cp.Variable((pieces if agent.rank == 1 else 1, 2), bounds=[0, PRIVATE["limit"]])
        load = agent.total("load", cp.sum(x, axis=0))
        cost = PRIVATE["wear"] * x.shape[0] * cp.sum_squares(x) + (
            load - PRIVATE["worth"] * np.array([1, 1.3])
        ) @ cp.sum(x, axis=0)
        agent.add_player(x, cp.Minimize(cost), [cp.sum(x) <= PRIVATE["need"], load <= np.e])
    assert all(result.converged for result in solved(threads, agents))
    return threads.sent[1]


def holds(messages, number):
    """As text, or as a float of either sign at any place."""
    found = (struct.unpack_from("d", m, k)[0] for m in messages for k in range(len(m) - 7))
    is_float = any(abs(abs(each) - number) < 1e-9 for each in found)
    return is_float or any(f"{number:.12f}"[:6].encode() in message for message in messages)


def test_what_a_process_sends_has_no_private_number_and_does_not_grow():
    small, large = recorded(1), recorded(40)
    assert not any(holds(small + large, number) for number in PRIVATE.values())
    assert holds(small, np.e), "the search must find the shared limit, which is public"
    assert {*map(len, small)} == {*map(len, large)}


def test_a_part_that_a_limit_holds_shows_that_limit_as_the_manual_warns():
    threads = Threads(2)
    agents = list(map(threads.agent, range(2)))
    for agent in agents:
        x = cp.Variable(bounds=[0, PRIVATE["limit"]])
        agent.add_player(x, cp.Minimize((x - 50) ** 2 + agent.total("load", x) * x))
    assert solved(threads, agents)[1].converged and holds(threads.sent[1], PRIVATE["limit"])


def test_the_traffic_of_the_certificate_is_counted():
    threads, agents, _ = split(cournot(4, 2), 4)
    result = solved(threads, agents)[0]
    swaps = [np.frombuffer(each, np.uint8) for sent in threads.sent.values() for each in sent[4:]]
    assert result.floats_sent == sum(unpacked(each)[3].size for each in swaps)
    assert result.rounds == len(swaps) / 12


def test_a_misread_problem_on_one_process_leaves_all_unconfirmed(monkeypatch):
    monkeypatch.setitem(atoms.RULES, "abs", lambda build, atom, x: x.forms)
    firms = with_problem(lambda k, x, s, xs: (cp.sum(cp.abs(x - 2)) if k == 3 else 0, []))
    results = solved(*split(firms, 2)[:2])
    assert {result.status for result in results} == {Status.UNCONFIRMED}
    assert "process 1" in results[0].note and "firm 3" in results[1].note
    assert all(firm.variables[0].value is None for firm in firms)


def test_a_method_that_is_given_a_wrong_limit_is_not_certified(monkeypatch):
    facts = placement.RowFacts
    monkeypatch.setattr(
        placement, "RowFacts", lambda n, limits, *rest: facts(n, 1.01 * limits, *rest)
    )
    results = solved(*split(with_problem(lambda *_: (0, [])), 2)[:2], max_iterations=60)
    assert not any(result.converged for result in results)


def test_shared_constraints_that_nobody_can_meet_never_converge():
    firms = with_problem(lambda k, x, s, xs: (0, [x >= 1]))
    for result in solved(*split(firms, 2)[:2], max_iterations=200):
        assert not result.converged and "whole game" in result.note


def test_one_callback_stops_all():
    threads, agents, _ = split(mixed(0, "linear", "norm1", "none", "cap", 2), 2)
    results = threads.run([agents[0].solve, lambda: agents[1].solve(callback=lambda now: True)])
    assert {result.status for result in results} == {Status.STOPPED}


@pytest.mark.rounding
def test_each_process_resumes_from_a_file_of_its_own(tmp_path):
    def run(**options):
        firms = mixed(0, "linear", "norm1", "none", "cap", 3)
        options |= {"checkpoint": tmp_path / "run.npz", "checkpoint_seconds": 0}
        return solved(*split(firms, 3)[:2], **options)

    assert run(max_iterations=10)[0].status is Status.MAX_ITERATIONS
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"run.{k}.npz" for k in range(3)]
    earlier = [(tmp_path / f"run.{k}.npz").read_bytes() for k in range(3)]
    first = run(max_iterations=30)[0].resumed_at
    # As after a kill at which only two had made their next save.
    (tmp_path / "run.0.npz").write_bytes(earlier[0])
    for k in (1, 2):
        (tmp_path / f"run.{k}.npz.previous").write_bytes(earlier[k])
    results = run()
    assert all(result.converged and result.resumed_at == first > 0 for result in results)
    (tmp_path / "run.1.npz").unlink()
    assert all("does not fit" in str(error) for error in run())


def test_a_checkpoint_that_one_process_cannot_write_ends_all(tmp_path):
    threads, agents, _ = split(mixed(0, "linear", "norm1", "none", "cap", 2), 2)
    (tmp_path / "file").touch()
    paths = tmp_path / "own.npz", tmp_path / "file" / "own.npz"
    other, own = threads.run(
        [partial(a.solve, checkpoint=p) for a, p in zip(agents, paths, strict=True)]
    )
    assert isinstance(own, OSError | ValueError) and "process 1" in str(other)


def home(agent, name="load", shape=2, limit=3, sign=1, need=1):
    x = cp.Variable(shape, nonneg=True)
    load = agent.total(name, x)
    limits = [cp.sum(x) == need, load <= limit]
    agent.add_player(x, cp.Minimize(sign * 7.125 * cp.sum_squares(x) + load @ x), limits)


@pytest.mark.parametrize(
    ("mistake", "options", "said"),
    [
        ({"shape": 3}, {}, "has the shape (2,) on process 0"),
        ({"limit": 4}, {}, "the shared constraints differ"),
        ({}, {"tol": 1e-3}, "differ in their tol: 1e-09 and 0.001"),
        ({}, {"network": Network.path(3)}, "differ in their network"),
    ],
)
def test_a_public_mistake_gives_every_process_the_same_error(mistake, options, said):
    threads = Threads(3)
    agents = list(map(threads.agent, range(3)))
    for agent in agents:
        home(agent, **mistake if agent.rank == 2 else {})
    errors = threads.run([agents[0].solve, agents[1].solve, lambda: agents[2].solve(**options)])
    assert all(isinstance(error, ValueError) for error in errors)
    assert len({*map(str, errors)}) == 1 and said in str(errors[0])


@pytest.mark.parametrize(
    ("mistake", "options", "said"),
    [
        ({"sign": -1}, {}, "not convex"),
        ({"need": -1}, {}, "infeasible"),
        ({}, {"tolerance": 1}, "no option 'tolerance'"),
        ({}, {"start": {cp.Variable(): 1}}, "no owner"),
    ],
)
def test_a_bad_model_ends_every_process_and_keeps_its_numbers(mistake, options, said):
    threads = Threads(2)
    agents = list(map(threads.agent, range(2)))
    home(agents[0])
    home(agents[1], **mistake)
    other, own = threads.run([agents[0].solve, lambda: agents[1].solve(**options)])
    assert type(other) is type(own) and said in str(own)
    assert "process 1" in str(other) and not holds(threads.sent[1], 7.125)


def test_bad_input_to_one_agent():
    agent, x = solvers.Agent(), cp.Variable(2)
    with pytest.raises(ValueError, match="no players"):
        agent.solve()
    with pytest.raises(ValueError, match="must be affine"):
        agent.total("s", x**2)
    with pytest.raises(ValueError, match="must be affine"):
        agent.total("t", agent.total("s", x))
    with pytest.raises(ValueError, match=r"has the shape \(2,\)"):
        agent.total("s", x[0])
    agent.add_player(x, cp.Minimize(cp.sum_squares(agent.total("s", cp.Parameter(2, name="base")))))
    with pytest.raises(ValueError, match="base has no value"):
        agent.solve()
    agent, _ = as_agent(fleet(2))
    with pytest.raises(ValueError, match="estimates all decisions"):
        agent.solve(method=solvers.Accelerated())
    with pytest.raises(ValueError, match="3 nodes"):
        agent.solve(Network.ring(3))
