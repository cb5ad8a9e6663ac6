"""Resending, against a simulation that moves each message and acknowledgement by itself."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import pytest

import solvers
from solvers import Links, Messages, Network, catalogue
from solvers.network.faults import Faults
from tests.methods import METHODS
from tests.support import relative_error

GAME, GRAPH = solvers.CournotGame.random(6, 2, seed=3), Network.random(6, seed=2)
EDGES = [tuple(edge) for edge in GRAPH.edges]
LINKS = EDGES + [edge[::-1] for edge in EDGES]
FAULTS = {
    "loss": Links(0.3),
    "bursts": Links(0.3, burst=7, seed=1),
    "delay": Links(delay=4),
    "sleep": Links(awake=0.4),
    "cycle": Links(cycle=3),
    "switching": Links(switching=3, loss=0.1),
    "one way at a time": Links(cycle=[nx.DiGraph(EDGES), nx.DiGraph(EDGES).reverse()]),
    "a cut": Links(down=[(*EDGES[0], 3, 200), (*EDGES[0], 205, 210), (*EDGES[1], 0, 4)]),
    "all": Links(0.2, 2, 0.8, 5, burst=2, cycle=2, down=[(*EDGES[2], 10, 90)]),
}


def floats_on(link, exchange):
    """Broadcasts of two lengths take turns with messages on some links only."""
    return [20, 3, 9 * (sum(link) + exchange) % 4 * 6][exchange % 3]


@dataclass(frozen=True)
class Chatter(solvers.Method):
    def init(self, players, exchange, start):
        return start.multipliers.copy(), np.zeros(players.layout.size)

    def step(self, players, exchange, state):
        if exchange.rounds % 3 < 2:
            exchange.mix(np.zeros((players.count, floats_on((0, 0), exchange.rounds))))
            return state
        links = np.transpose(exchange.links_from(np.arange(players.count)))
        counts = [floats_on(link, exchange.rounds) // 6 for link in links]
        senders, receivers = np.repeat(links, counts, axis=0).T  # several messages on a link
        exchange.send(Messages(senders, receivers, np.zeros((len(senders), 6))))
        return state

    def read(self, players, state):
        return solvers.Iterate(state[1], state[0])


def message_by_message(links, exchanges, packet):
    """The clock, floats and packets of that many exchanges."""
    faults, N = Faults(links, GRAPH), GRAPH.n_players
    begun, has, acknowledged = [0] * N, defaultdict(set), defaultdict(set)
    copies, acknowledgements = defaultdict(list), defaultdict(list)  # by the round of arrival
    clock, floats, packets, now = None, 0, 0, 0
    while clock is None or any(len(acknowledged[link]) < exchanges for link in LINKS):
        awake, load = faults.is_awake(np.arange(N), now), Counter()
        ends = np.transpose(LINKS)
        arrival = dict(zip(LINKS, faults.arrival(*ends, now), strict=True))
        is_off = dict(zip(LINKS, faults.is_left_out(*ends, now), strict=True))
        used = [link for link in LINKS if awake[link[0]] and not is_off[link]]
        for i in np.flatnonzero(awake):
            if begun[i] < exchanges and all(len(has[k]) >= begun[i] for k in LINKS if k[1] == i):
                begun[i] += 1
        for link in used:
            for exchange in set(range(begun[link[0]])) - acknowledged[link]:
                copies[arrival[link]].append((link, exchange))
                load[link] += floats_on(link, exchange)
        for link, exchange in copies.pop(now, []):
            has[link].add(exchange)
        for link in used:
            acknowledgements[arrival[link]].append((link[::-1], set(has[link[::-1]])))
            load[link] += clock is None
        for link, heard in acknowledgements.pop(now, []):
            acknowledged[link] |= heard
        floats, now = floats + load.total(), now + 1
        if clock is None:
            packets += max(1, -(-max(load.values(), default=0) // packet))
            if min(begun) == exchanges and all(len(has[link]) == exchanges for link in LINKS):
                clock = now
    return clock, floats, packets


@pytest.mark.parametrize("name", FAULTS)
def test_the_clock_and_the_counts_are_those_of_a_plain_simulation(name):
    links = replace(FAULTS[name], resend=True)
    found = solvers.solve(GAME, GRAPH, Chatter(), 0, 40, links=links, record_every=1).history
    for count in (1, 3, 21, 40):
        counts = found.rounds[count], found.floats_sent[count], found.packets[count]
        assert counts == message_by_message(links, count, packet=12 + 2)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_every_method_has_the_iterates_of_perfect_links_and_resumes(method, tmp_path):
    links = replace(FAULTS["all"], resend=True)
    for budget in (0, 7, 23, 40):
        pieces = solvers.solve(
            GAME, GRAPH, method, 0, budget, links=links, checkpoint=tmp_path / "a.npz"
        )
    whole = solvers.solve(GAME, GRAPH, method, 0, 40, links=links, compiled=True)
    perfect = solvers.solve(GAME, GRAPH, method, 0, 40)
    assert (pieces.x == perfect.x).all() and whole.x == pytest.approx(perfect.x)
    for count in ("rounds", "floats_sent", "packets"):
        assert getattr(pieces, count) == getattr(whole, count) > getattr(perfect, count)
    assert whole.resent and "resent" in whole.message and not perfect.resent
    with pytest.raises(ValueError, match="different set of links|does not apply"):
        solvers.solve(GAME, GRAPH, method, links=FAULTS["all"], checkpoint=tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("network", "faults", "reason"),
    [
        (Network.random_directed(6), {"loss": 0.1}, "one-way"),
        (GRAPH, {"quantum": 1e-3}, "quantum"),
        (GRAPH, {"loss": 1}, "no message ever arrives"),
        (GRAPH, {"awake": 0}, "no message ever arrives"),
        (GRAPH, {"loss": 1 - 1e-9}, "wait for over"),
        (GRAPH, {"cycle": [EDGES[1:], EDGES[2:]]}, "never returns"),
        (GRAPH, {"down": [(*EDGES[0], 5, 10**30)]}, "never returns"),
    ],
)
def test_what_resending_cannot_mend_is_refused(network, faults, reason):
    with pytest.raises(ValueError, match=f"resend cannot mend.*{reason}"):
        solvers.solve(GAME, network, links=Links(**faults, resend=True))
    assert not solvers.solve(GAME, network, max_iterations=3, links=Links(**faults)).resent


def test_a_resent_result_is_stored_whole(tmp_path):
    result = solvers.solve(GAME, GRAPH, links=Links(0.3, resend=True))
    for name in ("a.json", "a.npz"):
        solvers.save_result(result, tmp_path / name)
        back = solvers.load_result(tmp_path / name)
        assert (back.resent, back.packets, back.message) == (True, result.packets, result.message)
        assert back.history.packets.tolist() == result.history.packets.tolist()


def lottery():
    return solvers.AggregativeGame(
        [lambda x, s: 1 - 100 * (s - x) / s**2] * 2, [1, 1], [[1, 1]], lower=0
    )


def within_a_ball():
    gradients = [lambda x, i=i: x[i : i + 1] - 1 - i for i in range(3)]
    return solvers.Game(gradients, [1] * 3, g=lambda x: [x @ x - 1])


@pytest.mark.parametrize(
    "build",
    [
        lottery,
        within_a_ball,
        lambda: solvers.AggregativeGame(
            [lambda x, s: -1 / x] * 2, [1, 1], [1, 1], [1, 1], 0.2, lower=0
        ),
        lambda: catalogue.power_grid(9),
        lambda: catalogue.vehicle_fleet(5, 4),
        lambda: catalogue.planted_game([2] * 5, 2, 1, skew=2, condition=1e3).game,
        lambda: solvers.CournotGame.random(30, 2),
    ],
    ids=["nonlinear", "g", "pole", "flat costs", "own rows", "ill-conditioned", "a long ring"],
)
@pytest.mark.rounding
def test_with_no_method_solve_resends_where_the_tolerant_ones_would_fail_or_crawl(build):
    game = build()
    network = Network.ring(game.n_players)
    perfect, lossy = (solvers.solve(game, network, links=each) for each in (None, Links(0.2, 2)))
    assert lossy.converged and lossy.resent and relative_error(lossy.x, perfect.x) == 0
    assert perfect.rounds < lossy.rounds <= 6 * perfect.rounds


def test_a_named_method_or_a_refusal_gets_the_raw_faults():
    game, network = catalogue.vehicle_fleet(5, 4), Network.ring(5)
    named = solvers.solve(game, network, solvers.Relay(), 0, 5, links=Links(0.2))
    forbidden = solvers.solve(game, network, None, 0, 5, links=Links(0.2, resend=False))
    assert not named.resent and not forbidden.resent and forbidden.method == "NewtonTracking"
    with pytest.raises(ValueError, match="resend=True"):
        solvers.solve(game, network, solvers.Accelerated(), links=Links(0.2))


@pytest.mark.parametrize("resend", [False, True])
def test_a_checkpoint_keeps_the_choice_that_its_run_made(resend, tmp_path):
    run, path = (catalogue.vehicle_fleet(5, 4), Network.ring(5)), tmp_path / "a.npz"
    solvers.solve(*run, max_iterations=5, links=Links(0.2, resend=resend), checkpoint=path)
    result = solvers.solve(*run, links=Links(0.2), checkpoint=path)
    assert result.converged and result.resent == resend
