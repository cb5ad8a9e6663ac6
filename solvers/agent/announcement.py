"""The first step of `Agent.solve`: the processes tell each other what is public, and compare it."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from solvers.agent.declaration import Agreement, Declaration
from solvers.agent.processes import refuse_for
from solvers.agent.shared import SharedConstraints
from solvers.arrays import as_count
from solvers.compiler.read.supported import require_supported
from solvers.compiler.read.totals import Total
from solvers.errors import suggestion
from solvers.methods.base import Method
from solvers.methods.tree import TreeMethod, near_centre
from solvers.model.network import by_name
from solvers.model.options import ModelOptions
from solvers.network.graph import Network
from solvers.network.peers import Peers
from solvers.written.expressions.player import Player

_MOST_FULLY_JOINED = 8
_OPTIONS = (
    *("method", "tol", "max_iterations", "start", "check", "callback"),
    *("checkpoint", "checkpoint_seconds", "warm_start", "verbose", "time_limit"),
)


class OwnCall(NamedTuple):
    """One process's call of `solve`. `name` and `number` are those of its `Agent`."""

    players: list[Player]
    totals: list[Total]
    network: Any
    options: dict[str, Any]
    name: str | None
    number: int


class Announced(NamedTuple):
    """What all have agreed on, with this process's own `shared` constraints and `options`.

    `root` is the player at the top of the tree over which the processes add up.
    """

    agreement: Agreement
    network: Network
    root: int
    shared: SharedConstraints
    options: ModelOptions


class _Message(NamedTuple):
    """What a process announces. `declaration` is None if its own call is wrong."""

    declaration: Any
    checkpoint: str
    is_verbose: bool


def announced(peers: Peers, call: OwnCall) -> Announced:
    """Compare all processes' calls. Every process raises a mistake in any of them."""
    try:
        options = _checked(call.options)
        shared, declaration = _declared(peers, call, options)
    except ValueError as error:
        peers.announce(_Message(None, "", False))
        refuse_for(peers, error, "process {}".format)
    own = _Message(declaration, str(options.checkpoint), bool(options.verbose))
    messages = [_Message(*each) for each in peers.announce(own)]
    if any(each.declaration is None for each in messages):
        refuse_for(peers, None, "process {}".format)
    try:
        agreement = Agreement([Declaration(*each.declaration) for each in messages])
        network = _graph(call.network, agreement)
        root = _root(options.method, network)
    except ValueError as error:
        peers.refuse(error)
    return Announced(agreement, network, root, shared, _apart(options, messages, peers.rank))


def _declared(
    peers: Peers, call: OwnCall, options: ModelOptions
) -> tuple[SharedConstraints, Declaration]:
    if not call.players:
        raise ValueError("the agent has no players: call add_player")
    require_supported(call.players)
    shared = SharedConstraints(call.players, call.totals)
    names = [player.name for player in call.players]
    settings = _settings(call.network, options) | {"Agent's name": call.name}
    order = peers.order_of(call.number) if call.name is None else None
    return shared, Declaration.of(names, call.totals, shared, settings, order)


def _checked(given: dict[str, Any]) -> ModelOptions:
    for name in given:
        if name not in _OPTIONS:
            raise ValueError(f"Agent.solve has no option {name!r}. {suggestion(name, _OPTIONS)}")
    options = ModelOptions(**given).checked()
    if not isinstance(options.method, Method | None):
        raise ValueError(
            f"method must be an instance such as NewtonTracking(), not {options.method!r}"
        )
    if not isinstance(options.start, dict | None):
        raise ValueError("start must map this process's variables to their values")
    return options


def _settings(network: Any, options: ModelOptions) -> dict[str, Any]:
    """Return what all processes must pass alike."""
    if not isinstance(network, Network | None):
        raise ValueError(
            f"network must be a Network, not {type(network).__name__}: use Network(graph)"
        )
    method = options.method
    return {
        "network": None if network is None else _hash_with_names(network),
        "method": None if method is None else [method.name, method.settings()],
        "tol": options.tol,
        "warm_start": bool(options.warm_start),
        "max_iterations": options.max_iterations,
        "use of a checkpoint": options.checkpoint is not None,
    }


def _hash_with_names(network: Network) -> str:
    names = [list(map(str, network.labels)), network.aliases] if network.has_names else None
    return hashlib.sha256(f"{network.fingerprint()}{names}".encode()).hexdigest()


def _apart(options: ModelOptions, messages: list[_Message], rank: int) -> ModelOptions:
    """Return options under which no two processes write one file, and only one of them prints."""
    path = options.checkpoint_path
    paths = [each.checkpoint for each in messages]
    if path is not None and paths.count(paths[rank]) > 1:
        options = replace(options, checkpoint=path.with_stem(f"{path.stem}.{rank}"))
    if any(each.is_verbose for each in messages[:rank]):
        options = replace(options, verbose=False)
    return options


def _graph(given: Network | None, agreement: Agreement) -> Network:
    """Return the given or the default graph, with its nodes in the players' order."""
    n_players = len(agreement.rank_of)
    network = by_name(_default_graph(agreement) if given is None else given, agreement.names)
    if network.n_players != n_players:
        raise ValueError(
            f"network has {network.n_players} nodes, but the processes have {n_players} players"
        )
    if network.is_directed:
        raise ValueError(
            "an Agent needs an undirected graph, since the certificate is summed over a tree"
        )
    return network


def _default_graph(agreement: Agreement) -> Network:
    """Join each process's first player to its others, and to other processes' first players."""
    rank_of = agreement.rank_of
    size = len(agreement.declarations)
    firsts = rank_of.searchsorted(np.arange(size))
    between = Network.complete(size) if size <= _MOST_FULLY_JOINED else Network.regular(size)
    within = np.column_stack([firsts[rank_of], np.arange(len(rank_of))])
    return Network._of_edges(np.vstack([firsts[between.edges], within]), range(len(rank_of)))


def _root(method: Method[Any] | None, network: Network) -> int:
    if not isinstance(method, TreeMethod) or method.root is None:
        return near_centre(network)
    root = as_count("root", method.root, 0)
    if root >= network.n_players:
        raise ValueError(f"root is {method.root}, but there are only {network.n_players} players")
    return root
