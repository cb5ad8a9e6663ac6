import importlib

import networkx as nx
import numpy as np
import pytest

import solvers
from solvers import Messages, Network
from solvers.methods.tree import SpanningTree
from solvers.network import drawing
from solvers.network.exchange import Exchange
from solvers.network.partition import cut_edges, partition, partition_tree

KINDS = ["random", "ring", "path", "grid", "star", "complete", "regular", "small_world"]


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_meets_assumption_3(kind):
    network = getattr(Network, kind)(14)
    W = network.W.toarray()
    assert W.shape == (14, 14) and (W == W.T).all() and (np.diag(W) > 0).all()
    np.testing.assert_allclose(W.sum(axis=1), 1)
    assert network.sigma == pytest.approx(np.linalg.norm(W - 1 / 14, 2), abs=1e-12)
    assert network.fingerprint() == getattr(Network, kind)(14).fingerprint()


def test_sigma_matches_the_independent_value(paper):
    assert paper.network.sigma == pytest.approx(paper.expected["sigma"], rel=1e-12)


@pytest.mark.parametrize("kind", ["regular", "ring"])
def test_the_sparse_spectrum_equals_the_dense_one(kind):
    network = getattr(Network, kind)(900)
    values = np.linalg.eigvalsh(network.W.toarray())
    assert network.eigenvalue_range == pytest.approx((values[0], values[-2]), abs=1e-8)


def test_players_follow_sorted_integers_or_first_appearance():
    assert Network(nx.Graph([(10, 2), (2, 7)])).labels == [2, 7, 10]
    assert Network(nx.Graph([("z", "a"), ("a", "m")])).labels == ["z", "a", "m"]


@pytest.mark.parametrize(
    ("graph", "weights", "message"),
    [
        (nx.Graph([(0, 1), (2, 3)]), None, "disconnected"),
        (nx.DiGraph([(0, 1), (1, 2)]), None, "not strongly connected"),
        (nx.Graph(), None, "no nodes"),
        (nx.path_graph(2), [[0.6, 0.4], [0.5, 0.5]], "symmetric"),
        (nx.path_graph(2), [[0.5, 0.4], [0.4, 0.5]], "doubly stochastic"),
        (nx.path_graph(2), [[0, 1], [1, 0]], "diagonal"),
        (nx.path_graph(2), np.eye(2), "every edge"),
        (nx.path_graph(3), np.full((3, 3), 1 / 3), "share none"),
    ],
)
def test_bad_graphs_and_weights_are_named(graph, weights, message):
    with pytest.raises(ValueError, match=message):
        Network(graph, weights)


def test_the_exchange_counts_traffic_and_reaches_neighbours_only():
    exchange = solvers.Exchange(Network.path(3))
    exchange.mix(np.ones((3, 4)), np.ones((3, 1)))
    exchange.send(Messages(np.array([0]), np.array([1]), np.ones((1, 7))))
    assert (exchange.rounds, exchange.floats_sent) == (2, 4 * 5 + 7)
    with pytest.raises(ValueError, match="not neighbours"):
        exchange.send(Messages(np.array([0]), np.array([2]), np.ones((1, 1))))


def test_partition_finds_the_two_halves_of_a_shuffled_barbell():
    order = np.random.default_rng(0).permutation(40).tolist()
    network = Network(nx.relabel_nodes(nx.barbell_graph(20, 0), dict(enumerate(order))))
    assert cut_edges(network, partition(network, 2)) == 1


def test_messages_can_still_be_imported_from_where_they_were():
    assert importlib.import_module("solvers.exchange").Messages is Messages


@pytest.mark.parametrize("kind", ["regular", "small_world", "random"])
def test_large_graphs_are_drawn_without_networkx(kind, monkeypatch):
    small = getattr(Network, kind)(2000)
    monkeypatch.setattr(drawing, "NETWORKX_UP_TO", 0)
    monkeypatch.setattr(drawing, "nx", None)
    large = getattr(Network, kind)(2000)
    assert large.n_edges == pytest.approx(small.n_edges, rel=0.05 * (kind == "random"))
    assert large.sigma == pytest.approx(small.sigma, rel=0.1) and "graph" not in vars(large)
    assert kind != "regular" or (np.diff(large.adjacency.indptr) == 6).all()


@pytest.mark.parametrize("blocks", [1, 2, 3, 7])
@pytest.mark.parametrize("kind", ["regular", "star", "path", "grid"])
def test_a_split_along_the_tree_is_even_and_cuts_few_of_its_edges(kind, blocks):
    network = getattr(Network, kind)(1500)
    block_of = partition_tree(network, blocks, root=0)
    np.testing.assert_allclose(np.bincount(block_of, minlength=blocks), 1500 / blocks, rtol=0.02)
    levels = SpanningTree(Exchange(network), 0, network.hops_from(0).max()).levels[1:]
    cut = sum((block_of[level.ids] != block_of[level.parents]).sum() for level in levels)
    assert kind in ("star", "grid") or cut <= 20 * (blocks - 1)


@pytest.mark.parametrize("players", range(1, 6))
def test_a_split_along_the_tree_leaves_no_rank_idle(players):
    block_of = partition_tree(Network.path(players), players, root=players // 2)
    assert sorted(block_of) == list(range(players))


@pytest.mark.parametrize("kind", ["random", "path", "random_directed"])
def test_hops_are_those_of_networkx(kind):
    network = getattr(Network, kind)(40)
    hops = nx.shortest_path_length(network.graph, 7)
    assert network.hops_from(7).tolist() == [hops[player] for player in range(40)]


def test_an_eigenvalue_of_zero_is_not_missed():
    torus = nx.convert_node_labels_to_integers(nx.grid_2d_graph(22, 22, periodic=True))
    lazy = np.eye(484) / 2 + nx.to_numpy_array(torus) / 8
    exact = np.linalg.eigvalsh(lazy)[[0, -2]]
    assert Network(torus, lazy).eigenvalue_range == pytest.approx(exact, abs=1e-8)


def test_sigma_counts_a_negative_eigenvalue():
    """On the complete bipartite graph of 4 and 4, W has the eigenvalues 1, 1/5 and -3/5."""
    assert Network(nx.complete_bipartite_graph(4, 4)).sigma == pytest.approx(0.6)
