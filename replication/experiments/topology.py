"""The rate of a method against the spectral gap of the graph."""

from __future__ import annotations

import solvers
from replication.config.build import Config, game_from, method_from, network_for
from replication.config.methods import method_node
from replication.output.outcome import Outcome, Row, describe, distinct, where
from replication.output.samples import rate_sample
from replication.output.tables import number
from replication.runs.cache import cached
from replication.runs.checks import check_no_divergence
from replication.runs.measure import Goal, ending, local, progress
from solvers.games.base import BaseGame
from solvers.text import as_text

_WITHOUT_LOCAL_RATE = 100_000


def run(cfg: Config) -> Outcome:
    """Run one game and one set of steps, on each graph."""
    game = game_from(cfg["game"])
    method = method_from(method_node(cfg, ("alpha", "beta", "gamma")))
    assert method is not None
    rows: list[Row] = []
    instances = {}
    runs = {}
    for name, network in progress(_networks(cfg, game).items(), "topology"):
        instances[name] = describe(game, network)
        exact = cached(cfg["cache"], local, game, network, method, cfg["check"])
        measured = cached(cfg["cache"], ending, game, network, method, _goal(cfg, exact))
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
                "kind": measured["kind"],
            }
        )
    keys = ("spectral_gap", "local", "measured")
    cells = [["graph", "spectral gap", "1 - local rate", "1 - measured rate", "run", "end"]]
    cells += [
        [row["graph"], *(number(row[key]) for key in keys), row["kind"], row["status"]]
        for row in rows
    ]
    caveats = [
        f"Local rate on {', '.join(row['graph'] for row in where(rows, caveat=caveat))}: {caveat}."
        for caveat in filter(None, distinct(rows, "caveat"))
    ]
    metrics = {row["graph"]: _metrics(row) for row in rows}
    summary = {"graphs": rows, "instances": instances}
    outcome = Outcome(rows, summary, "\n".join([as_text(cells), *caveats]), metrics)
    outcome.add_checks([check_no_divergence(runs)])
    return outcome


def _goal(cfg: Config, exact: Row) -> Goal:
    """Return the goal of one graph's run.

    A run with no local rate may never arrive, so it gets fewer iterations.
    """
    goal = Goal.of(cfg, record_every=100)
    if exact["stable"] is None:
        return goal._replace(max_iterations=min(goal.max_iterations, _WITHOUT_LOCAL_RATE))
    return goal


def _metrics(row: Row) -> dict[str, float | None]:
    known = {} if row["local"] is None else {"one_minus_local_rate": row["local"]}
    return known | rate_sample(row["measured"], row["kind"])


def _networks(cfg: Config, game: BaseGame) -> dict[str, solvers.Network]:
    """Return all graphs by name, built first so that a bad one costs no run."""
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
