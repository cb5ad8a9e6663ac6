"""The paper's Fig. 1: the communication graph."""

from __future__ import annotations

import networkx as nx
from scipy.sparse.csgraph import reverse_cuthill_mckee

from replication.config.build import Config, instance_from
from replication.output.outcome import Outcome, Row, describe

_MAX_DRAWN = 2000


def run(cfg: Config) -> Outcome:
    """Return each node with its place in the drawing, and each edge with its weight."""
    game, network = instance_from(cfg)
    if network.n_players > _MAX_DRAWN:
        raise ValueError(f"fig1 draws at most {_MAX_DRAWN:,} nodes, not {network.n_players:,}")
    # On a circle, in an order that keeps the edges short.
    places = nx.circular_layout(reverse_cuthill_mckee(network.adjacency).tolist())
    rows: list[Row] = [
        {
            "kind": "node",
            "player": i,
            "label": label,
            "x": round(float(places[i][0]), 3),
            "y": round(float(places[i][1]), 3),
        }
        for i, label in enumerate(network.labels)
    ]
    rows += [
        {"kind": "edge", "player": i, "neighbour": j, "weight": network.W[i, j]}
        for i, j in network.edges
    ]
    summary = {"instance": describe(game, network, in_full=True)}
    metrics: dict[str, float | None] = {"sigma": network.sigma, "edges": network.n_edges}
    return Outcome(rows, summary, f"{network}, sigma = {network.sigma:.4f}", {"graph": metrics})
