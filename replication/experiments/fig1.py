"""The paper's Fig. 1: the communication graph."""

from __future__ import annotations

import networkx as nx

from replication.config.build import Config, instance_from
from replication.output.outcome import Outcome, Row, describe

_MAX_DRAWN = 2000


def run(cfg: Config) -> Outcome:
    """Each node with its place in the drawing, and each edge with its weight."""
    game, network = instance_from(cfg)
    if network.n_players > _MAX_DRAWN:
        raise ValueError(f"fig1 draws at most {_MAX_DRAWN:,} nodes, not {network.n_players:,}")
    places = nx.kamada_kawai_layout(nx.from_scipy_sparse_array(network.adjacency))
    rows: list[Row] = [
        {
            "kind": "node",
            "player": i,
            "label": label,
            "x": round(places[i][0], 3),
            "y": round(places[i][1], 3),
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
