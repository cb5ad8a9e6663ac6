"""The communication graph and its mixing weights."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import ArpackNoConvergence, eigsh

from solvers.arrays import (
    Array,
    Sparse,
    as_count,
    as_csr,
    as_matrix,
    as_positive,
    digest,
    lattice_edges,
)
from solvers.limits import require_memory
from solvers.network.drawing import erdos_renyi, regular, small_world

_DENSE_UP_TO = 400
_FLOATS_PER_EDGE = 60  # what networkx spends on one edge


class DisconnectedError(ValueError):
    """Some player cannot reach another."""


class Network:
    """A connected graph, or a strongly connected directed one, with mixing weights `W`.

    Player i is the i-th node: in sorted order if all labels are integers, else in order of
    first appearance. `adjacency[i, j]` is 1 if i sends to j. Self-loops and parallel edges add
    nothing, and a directed graph whose links all go both ways is an undirected one.

    `weights` is a matrix in player order. The default is Metropolis,
    `1 / (1 + max(degree_i, degree_j))`, which satisfies the paper's Assumption 3. On a directed
    graph, each player weighs itself and all who send to it equally.
    """

    # Other lists of names for the players, such as those in a GraphML file's attributes.
    aliases: tuple[list[str], ...] = ()

    def __init__(self, graph: Any, weights: Any = None) -> None:
        if not isinstance(graph, nx.Graph):
            raise ValueError(f"graph must be a networkx graph, not {type(graph).__name__}")
        nodes = list(graph)
        labels = sorted(nodes) if all(isinstance(n, Integral) for n in nodes) else nodes
        index = {label: player for player, label in enumerate(labels)}
        ends = np.fromiter((index[node] for edge in graph.edges() for node in edge), np.int64)
        self._connect(ends.reshape(-1, 2), labels, graph.is_directed(), weights)

    @classmethod
    def _of_edges(
        cls, ends: Array, labels: Sequence[Any], directed: bool = False, weights: Any = None
    ) -> Network:
        """Make a network from rows of two player numbers, with no networkx object."""
        network = cls.__new__(cls)
        network._connect(ends, labels, directed, weights)
        return network

    def _connect(self, ends: Array, labels: Sequence[Any], directed: bool, weights: Any) -> None:
        self._labels = labels
        self.n_players = len(labels)
        if not self.n_players:
            raise ValueError("graph has no nodes")
        one, other = ends[ends[:, 0] != ends[:, 1]].T
        links = sparse.csr_array((np.ones(len(one)), (one, other)), shape=(len(labels),) * 2).sign()
        self.either_way = as_csr((links + links.T).sign())
        self.is_directed = bool(directed and links.nnz < self.either_way.nnz)
        self.adjacency = as_csr(links) if self.is_directed else self.either_way
        self.n_edges = int(self.adjacency.nnz // (2 - self.is_directed))
        parts, part = csgraph.connected_components(self.adjacency, connection="strong")
        if parts > 1:
            first = labels[0]
            stranded = labels[int(np.argmax(part != part[0]))]
            raise DisconnectedError(
                f"graph is directed and not strongly connected: no paths lead both ways between "
                f"node {first!r} and node {stranded!r}. Add links, or make the graph undirected."
                if self.is_directed
                else f"graph is disconnected: it has {parts} parts, and no path joins node "
                f"{first!r} to node {stranded!r}. Add edges between the parts."
            )
        if weights is not None:
            self.W = self._checked(weights)

    def __repr__(self) -> str:
        kind = "one-way links" if self.is_directed else "edges"
        return f"Network({self.n_players} players, {self.n_edges} {kind})"

    @cached_property
    def labels(self) -> list[Any]:
        """Return each player's node."""
        return list(self._labels)

    @property
    def has_names(self) -> bool:
        """Return whether the labels were given, and are not those of a generated graph."""
        return not isinstance(self._labels, range)

    def reordered(self, order: Sequence[int]) -> Network:
        """Return the same graph and weights, with player `order[i]` as player i."""
        if list(order) == list(range(self.n_players)):
            return self
        ends = np.argsort(order)[self.edges]
        labels = [self.labels[i] for i in order]
        return self._of_edges(ends, labels, self.is_directed, self.W[order][:, order])

    @cached_property
    def W(self) -> Sparse:
        """Return the mixing matrix (N, N).

        Row i holds the weights that player i gives to itself and to those it hears.
        """
        if not self.is_directed:
            return _metropolis(self.adjacency)
        heard = as_csr(self.adjacency.T + sparse.eye_array(self.n_players))
        return as_csr(sparse.diags_array(1 / np.diff(heard.indptr)) @ heard)

    @classmethod
    def random_directed(cls, n: int, degree: int = 3, seed: int = 0) -> Network:
        """Return a one-way ring in random order, and `degree - 1` more random links
        from each node.
        """
        n = _size(n, as_count("degree", degree))
        degree = int(degree)
        rng = np.random.default_rng(as_count("seed", seed, 0))
        order = rng.permutation(n)
        targets = np.column_stack([np.roll(order, 1), rng.integers(n, size=(n, degree - 1))])
        return cls._of_edges(
            np.column_stack([np.repeat(order, degree), targets.ravel()]), range(n), True
        )

    @classmethod
    def random(cls, n: int, p: float | None = None, seed: int = 0) -> Network:
        """Return a connected Erdos-Renyi graph.

        The default `p`, 1.5 ln(n) / n, is 0.12 at n = 50.
        """
        n = as_count("n", n)
        p = min(1.0, 1.5 * math.log(max(n, 2)) / n) if p is None else as_positive("p", p)
        if p > 1:
            raise ValueError(f"p is a probability, so it cannot be {p}")
        return cls._connected(partial(erdos_renyi, n, p), n, seed, p * n * n / 2, "p")

    @classmethod
    def regular(cls, n: int, degree: int = 6, seed: int = 0) -> Network:
        """Return a connected random graph in which every node has `degree` neighbours."""
        n = as_count("n", n)
        degree = as_count("degree", degree)
        if degree >= n or n * degree % 2:
            raise ValueError(f"degree must be below n with n * degree even, not {degree} at n={n}")
        return cls._connected(partial(regular, n, degree), n, seed, n * degree / 2, "degree")

    @classmethod
    def small_world(cls, n: int, degree: int = 4, p: float = 0.2, seed: int = 0) -> Network:
        """Return a connected Watts-Strogatz graph, each edge rewired with probability `p`."""
        n = as_count("n", n)
        degree = as_count("degree", degree, 2)
        if degree > n or as_positive("p", p, or_zero=True) > 1:
            raise ValueError(f"need degree <= n and p <= 1, not degree={degree}, n={n}, p={p}")
        draw = partial(small_world, n, degree, p)
        return cls._connected(draw, n, seed, n * degree / 2, "degree")

    @classmethod
    def ring(cls, n: int) -> Network:
        """Return a cycle through `n` players."""
        node = np.arange(_size(n))
        return cls._of_edges(np.column_stack([node, np.roll(node, 1)]), range(len(node)))

    @classmethod
    def path(cls, n: int) -> Network:
        """Return a line of `n` players."""
        node = np.arange(_size(n))
        return cls._of_edges(np.column_stack([node[:-1], node[1:]]), range(len(node)))

    @classmethod
    def star(cls, n: int) -> Network:
        """Return a star, with player 0 joined to each of the others."""
        node = np.arange(_size(n))
        return cls._of_edges(np.column_stack([0 * node, node]), range(len(node)))

    @classmethod
    def complete(cls, n: int) -> Network:
        """Return every pair joined."""
        n = _size(n, edges_each=as_count("n", n) / 2)
        return cls._of_edges(np.column_stack(np.triu_indices(n, 1)), range(n))

    @classmethod
    def grid(cls, n: int) -> Network:
        """Return a near-square grid, filled row by row; the last row may be short."""
        n = _size(n, edges_each=2)
        return cls._of_edges(lattice_edges(n), range(n))

    @classmethod
    def _connected(
        cls, draw: Callable[[int], Array], n: int, seed: int, edges: float, knob: str
    ) -> Network:
        require_memory(_FLOATS_PER_EDGE * edges, "this graph", f"Lower n or {knob}.")
        for attempt in np.random.default_rng(as_count("seed", seed, 0)).integers(2**31, size=200):
            with suppress(DisconnectedError):
                return cls._of_edges(draw(int(attempt)), range(n))
        raise ValueError(f"200 random graphs were all disconnected; raise {knob}")

    @cached_property
    def graph(self) -> Any:
        """Return the graph in networkx, with the nodes' labels."""
        graph = nx.DiGraph() if self.is_directed else nx.Graph()
        graph.add_nodes_from(self.labels)
        graph.add_edges_from((self.labels[i], self.labels[j]) for i, j in self.edges)
        return graph

    @property
    def edges(self) -> Array:
        """Return each edge once, as a row of two player numbers."""
        once = self.adjacency if self.is_directed else sparse.triu(self.adjacency, format="csr")
        return np.column_stack(once.nonzero())

    @cached_property
    def eigenvalue_range(self) -> tuple[float, float]:
        """Return the smallest and the second largest eigenvalue of `W`; directions are ignored."""
        if self.is_directed:
            return self._of_edges(self.edges, self._labels).eigenvalue_range
        if self.n_players == 1:
            return 0.0, 0.0
        if self.n_players <= _DENSE_UP_TO:
            values = np.linalg.eigvalsh(self.W.toarray())
            return float(values[0]), float(values[-2])
        floor = float((2 * self.W.diagonal() - 1).min())  # Gershgorin
        return self._outermost("SA", 1, floor - 1e-9), self._outermost("LA", 2, 1 + 1e-9)

    def _outermost(self, which: str, count: int, shift: float) -> float:
        start = np.random.default_rng(0).standard_normal(self.n_players)
        options = {"k": count, "v0": start, "tol": 1e-9, "return_eigenvectors": False}
        try:
            # ARPACK works in the range of the matrix, so it would miss an eigenvalue of zero.
            lifted = self.W + sparse.eye_array(self.n_players)
            return float(eigsh(lifted, which=which, ncv=40, maxiter=100, **options).min()) - 1
        except ArpackNoConvergence:
            # Long thin graphs defeat Lanczos, but they factorise cheaply.
            return float(eigsh(self.W.tocsc(), sigma=shift, **options).min())

    @property
    def is_doubly_stochastic(self) -> bool:
        """Return whether the columns of `W` add up to one, as its rows do.

        Mixing then keeps a mean.
        """
        return not self.is_directed or np.allclose(self.W.sum(axis=0), 1, rtol=0, atol=1e-12)

    @property
    def sigma(self) -> float:
        """Return `||W - 11'/N||`, the paper's equation (6)."""
        return max(abs(value) for value in self.eigenvalue_range)

    @property
    def spectral_gap(self) -> float:
        """Return `1 - sigma`."""
        return 1 - self.sigma

    def hops_from(self, player: int) -> Array:
        """Return the number of edges between `player` and each player."""
        _, above = csgraph.breadth_first_order(self.adjacency, player)
        above[player] = player
        hops = (np.arange(self.n_players) != player).astype(np.int64)
        while (above != player).any():  # Each pass looks twice as far up the tree.
            hops = hops + hops[above]
            above = above[above]
        return np.asarray(hops)

    def fingerprint(self) -> str:
        """Return a hash of the edges and weights."""
        return digest([self.W])

    def _checked(self, weights: Any) -> Sparse:
        W = as_csr(as_matrix("weights", weights, self.n_players, self.n_players))
        links = as_csr(W - sparse.diags_array(W.diagonal())).T
        faults = {
            "must not be negative": (W.data < 0).any(),
            "must be symmetric": not self.is_directed and abs(W - W.T).max() > 1e-12,
            "must be doubly stochastic: each row sums to 1": abs(W.sum(axis=1) - 1).max() > 1e-12,
            "must be positive on the diagonal": (W.diagonal() <= 0).any(),
            "must be positive on every edge and zero between players that share none": (
                links.sign() != self.adjacency
            ).nnz,
        }
        for rule, broken in faults.items():
            if broken:
                raise ValueError(f"weights {rule} (Assumption 3)")
        return W


def _size(n: int, edges_each: float = 1) -> int:
    n = as_count("n", n)
    require_memory(_FLOATS_PER_EDGE * n * edges_each, f"this graph of {n:,} nodes", "Lower n.")
    return n


def _metropolis(adjacency: Sparse) -> Sparse:
    degree = np.diff(adjacency.indptr)
    links = adjacency.copy()
    links.data = 1 / (1 + np.maximum(np.repeat(degree, degree), degree[adjacency.indices]))
    return as_csr(links + sparse.diags_array(1 - links.sum(axis=1)))
