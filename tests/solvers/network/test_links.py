from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest

import solvers
from solvers import Links, Messages, Network
from tests.methods import METHODS

PAIR, GAME = Network.path(2), solvers.CournotGame.random(5, 2, seed=3)


def heard(links, rounds=4000, network=PAIR):
    """The round in which the newest message on each link was sent; -1 before the first."""
    exchange, log = solvers.Exchange(network, links=links), []
    for now in range(rounds):
        exchange.transit.begin_iteration(now)
        log.append(exchange.hear(np.full((network.n_players, 1), now + 1.0))[:, 0] - 1)
    return np.array(log), exchange


def on_time(log):
    return log == np.arange(len(log))[:, None]


@pytest.mark.parametrize("burst", [1, 10])
def test_the_share_lost_and_the_length_of_spells(burst):
    log, exchange = heard(Links(0.3, burst=burst))
    lost = ~on_time(log)
    assert lost.mean() == pytest.approx(0.3, abs=0.04) and exchange.floats_sent == 2 * 4000
    spells = (lost[1:] & ~lost[:-1]).sum()
    assert lost.sum() / spells == pytest.approx(burst / 0.7, rel=0.15)
    assert abs(np.corrcoef(lost.T)[0, 1]) < 0.15


def test_delays_are_uniform_and_overtake():
    exchange, late = solvers.Exchange(PAIR, links=Links(delay=3)), []
    for now in range(2000):
        arrived = exchange.send(Messages(np.array([0]), np.array([1]), np.array([[float(now)]])))
        late += [(now - sent, sent) for sent in arrived.rows[:, 0]]
    delays, order = np.array(late, int).T
    np.testing.assert_allclose(np.bincount(delays), 500, rtol=0.15)
    assert (np.diff(order) < 0).any()
    assert (np.diff(heard(Links(delay=3), 300)[0], axis=0) >= 0).all()


def test_a_cycle_and_a_cut():
    log, _ = heard(Links(cycle=[[(0, 1)], nx.Graph([(1, 2)])]), 4, Network.path(3))
    assert on_time(log).tolist() == [[True, True, False, False], [False, False, True, True]] * 2
    assert (on_time(heard(Links(cycle=3), 30, Network.ring(9))[0]).sum(axis=0) == 10).all()
    assert heard(Links(down=[(1, 0, 1, 2)]), 4)[0].T.tolist() == [[0, 0, 0, 3]] * 2


def test_what_stands_in_under_mix():
    exchange, mixed = solvers.Exchange(PAIR, links=Links(down=[(0, 1, 0, 0), (0, 1, 2, 2)])), []
    for now in range(3):
        exchange.transit.begin_iteration(now)
        mixed.append(exchange.mix(np.array([[0.0], [2.0 + 2 * now]]))[0][0, 0])
    assert mixed == [0, 2, 2]  # its own row, then the neighbour's 4, then that 4 again


def test_a_switching_edge_is_left_out_at_both_ends():
    turns, values = [[(0, 1)], [(1, 2)]], np.array([[0.0], [3.0], [9.0]])
    found = {}
    for name in ("cycle", "switching"):
        exchange, now = solvers.Exchange(Network.path(3), links=Links(**{name: turns})), values
        for round_ in range(3):
            exchange.transit.begin_iteration(round_)
            (now,) = exchange.mix(now)
        found[name] = now[:, 0], exchange.floats_sent
    # (0, 3, 9) becomes (1, 2, 9), then (1, 13/3, 20/3). No stale row enters, so the sum stays.
    assert found["switching"][0] == pytest.approx([19 / 9, 29 / 9, 20 / 3])
    assert found["switching"][1] == 6 and found["cycle"][1] == 12
    assert found["cycle"][0].sum() != pytest.approx(12)


def test_a_method_built_for_switching_graphs_converges_on_them_and_not_on_stale_rows():
    game = solvers.CournotGame.random(4, 2, reading="no_linear_cost")
    run = game, Network.ring(4), solvers.BelgioiosoNedicGrammatico(0.1, 4.0), 1e-5, 2500
    turns = [[(0, 1), (2, 3)], [(1, 2), (3, 0)]]
    assert solvers.solve(*run, links=Links(switching=turns)).converged
    assert not solvers.solve(*run, links=Links(cycle=turns)).converged


def sleeping(rounds=200):
    """An exchange at each round, with who is awake in it."""
    exchange = solvers.Exchange(PAIR, links=Links(awake=0.5))
    for now in range(rounds):
        exchange.transit.begin_iteration(now)
        yield now, exchange, exchange.transit.is_awake(np.arange(2))


def test_nothing_is_heard_from_a_sleeper():
    last = np.zeros(2)
    for now, exchange, awake in sleeping():
        last[awake] = now + 1
        assert exchange.hear(np.full((2, 1), now + 1.0))[::-1, 0].tolist() == last.tolist()


def test_a_sleeper_sends_nothing_and_its_messages_wait_until_it_wakes():
    waiting, sent = [], 0
    for now, exchange, awake in sleeping():
        arrived = exchange.send(Messages(np.array([0]), np.array([1]), np.array([[float(now)]])))
        waiting, sent = waiting + [now] * int(awake[0]), sent + awake[0]
        assert arrived.rows[:, 0].tolist() == (waiting if awake[1] else [])
        waiting = [] if awake[1] else waiting
    assert exchange.floats_sent == sent and 70 < sent < 130


def test_quantised_messages():
    (mixed,) = solvers.Exchange(PAIR, links=Links(quantum=0.5)).mix(np.array([[0.1], [1.3]]))
    assert mixed[:, 0].tolist() == pytest.approx([(0.1 + 1.5) / 2, 1.3 / 2])


@dataclass(frozen=True)
class Counting(solvers.Method):
    def init(self, players, exchange, start):
        return {"x": np.zeros(players.layout.size), "prices": start.multipliers.copy()}

    def step(self, players, exchange, state):
        exchange.mix(state["prices"])
        state["x"] += 1
        state["prices"] += 1
        return state

    def read(self, players, state):
        return solvers.Iterate(state["x"], state["prices"])


def test_a_sleeping_player_neither_acts_nor_sends():
    result = solvers.solve(GAME, Network.ring(5), Counting(), 0, 400, links=Links(awake=0.25))
    steps = result.local_multipliers[:, 0]
    assert (result.x == np.repeat(steps, 2)).all() and (abs(steps - 100) < 30).all()
    assert result.rounds == 400 and result.floats_sent == 2 * 2 * steps.sum()


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_every_method_runs_or_declines_and_resumes(method, tmp_path):
    network, links = Network.random_directed(5), Links(0.2, 2, 0.8, seed=1)
    if reason := method.network_obstacle(network, links):
        with pytest.raises(ValueError, match=reason):
            solvers.solve(GAME, network, method, links=links)
        return
    for budget in (0, 7, 23, 40):
        pieces = solvers.solve(
            GAME, network, method, 0, budget, links=links, checkpoint=tmp_path / "a.npz"
        )
    whole = solvers.solve(GAME, network, method, 0, 40, links=links, compiled=True)
    assert (pieces.x == whole.x).all() and pieces.floats_sent == whole.floats_sent
    assert (solvers.solve(GAME, network, method, 0, 40).x != whole.x).any()
    with pytest.raises(ValueError, match="different set of links"):
        solvers.solve(GAME, network, method, links=Links(0.1), checkpoint=tmp_path / "a.npz")


def test_perfect_links_change_nothing():
    a, b = (solvers.solve(GAME, Network.ring(5), links=links) for links in (None, Links(seed=4)))
    assert a.method == b.method == "AggregativeNewton" and (a.x == b.x).all()


def test_loss_takes_algorithm_1_to_a_wrong_point_that_is_not_called_converged():
    game = solvers.CournotGame(GAME.Q, GAME.q, GAME.price, GAME.slope, [1, 1])
    run = game, Network.ring(5), solvers.PrimalDual(), 1e-6, 3000
    assert solvers.solve(*run).converged
    result = solvers.solve(*run, links=Links(0.3))
    assert not result.converged and result.residual > 1e-3


def test_total_loss_is_not_convergence():
    result = solvers.solve(GAME, Network.ring(5), links=Links(loss=1))
    assert result.status is solvers.Status.MAX_ITERATIONS


@pytest.mark.parametrize(
    "settings",
    [
        {"loss": -0.1},
        {"loss": 30},
        {"delay": 1.5},
        {"awake": "yes"},
        {"burst": 0},
        {"quantum": np.nan},
        {"cycle": []},
        {"cycle": [[(0, 2)]]},
        {"cycle": [3]},
        {"switching": 0},
        {"switching": [[(0, 2)]]},
        {"switching": 2, "cycle": 2},
        {"resend": "yes"},
        {"down": [(0, 1)]},
        {"down": [(0, 9, 1, 2)]},
        {"down": [(0, 1, 5, 2)]},
    ],
    ids=str,
)
def test_bad_values_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        solvers.solve(GAME, Network.ring(5), links=Links(**settings))


def test_a_directed_graph_carries_messages_one_way():
    network = Network(nx.cycle_graph(3, nx.DiGraph))
    exchange = solvers.Exchange(network)
    assert exchange.collect(np.eye(3)).tolist() == [[0, 0, 1], [1, 0, 0], [0, 1, 0]]
    assert network.is_directed and exchange.floats_sent == 9
    with pytest.raises(ValueError, match="not neighbours"):
        exchange.send(Messages(np.array([1]), np.array([0]), np.ones((1, 1))))
    assert not Network(nx.DiGraph(nx.path_graph(3))).is_directed


@pytest.mark.parametrize("links", [None, Links(loss=0.3, delay=1, seed=2)])
@pytest.mark.parametrize("shape", [(), (2, 3), (2, 0)])
@pytest.mark.parametrize("call", ["mix", "hear", "collect"])
def test_an_array_of_any_shape_travels_as_its_flat_rows_do(links, shape, call):
    array = np.random.default_rng(0).normal(size=(5, *shape))
    found = []
    for sent in (array, array.reshape(5, array[0].size)):
        exchange = solvers.Exchange(Network.ring(5), links=links)
        received = getattr(exchange, call)(sent)
        found.append((received[0] if call == "mix" else received, exchange.floats_sent))
    (shaped, floats), (flat, flat_floats) = found
    assert shaped.shape[1:] == shape and floats == flat_floats
    assert np.array_equal(shaped.ravel(), flat.ravel())
