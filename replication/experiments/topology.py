"""The rate of Algorithm 1 against the spectral gap of the graph."""

from __future__ import annotations

import solvers
from replication.config.build import Config, game_from, network_for
from replication.output.outcome import Outcome, Row, describe
from replication.output.tables import number
from replication.runs.cache import cached
from replication.runs.checks import check_no_divergence
from replication.runs.measure import Goal, curve, local, progress
from solvers.games.base import BaseGame
from solvers.text import as_text


def run(cfg: Config) -> Outcome:
    """One game and one set of steps, on each graph."""
    game = game_from(cfg["game"])
    method = solvers.PrimalDual(cfg["alpha"], cfg["beta"], cfg["gamma"])
    rows: list[Row] = []
    instances, runs = {}, {}
    for name, network in progress(_networks(cfg, game).items(), "topology"):
        instances[name] = describe(game, network)
        exact = cached(cfg["cache"], local, game, network, method)
        measured = cached(
            cfg["cache"], curve, game, network, method, Goal.of(cfg, record_every=100)
        )
        runs[f"The run on {name}"] = measured
        rows.append(
            {
                "graph": name,
                "edges": network.n_edges,
                "spectral_gap": network.spectral_gap,
                "local": exact["one_minus_rate"],
                "measured": measured["one_minus_rate"],
                "status": measured["status"],
                "caveat": exact["caveat"],
            }
        )
    keys = ("spectral_gap", "local", "measured")
    cells = [["graph", "spectral gap", "1 - local rate", "1 - measured rate", "end"]]
    cells += [[row["graph"], *(number(row[key]) for key in keys), row["status"]] for row in rows]
    metrics = {row["graph"]: {"one_minus_local_rate": row["local"]} for row in rows}
    outcome = Outcome(rows, {"graphs": rows, "instances": instances}, as_text(cells), metrics)
    outcome.add_checks([check_no_divergence(runs)])
    return outcome


def _networks(cfg: Config, game: BaseGame) -> dict[str, solvers.Network]:
    """All graphs by name, built first so that a bad one costs no run."""
    nodes = cfg["networks"]
    if not isinstance(nodes, dict) or not nodes:
        raise ValueError(
            "networks must give each graph a name, as in "
            f"+networks.mine._target_=solvers.Network.ring, but is {nodes!r}"
        )
    networks = {}
    for name, node in nodes.items():
        try:
            networks[name] = network_for(game, node)
        except ValueError as error:
            raise ValueError(f"networks.{name}: {error}. '~networks.{name}' drops it.") from None
    return networks
