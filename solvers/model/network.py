"""The graph that a model runs on."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from solvers.network.graph import Network
from solvers.run.stored import stored_identity
from solvers.text import first_few

_MOST_ON_A_RING = 8
_MOST_NAMED = 5


def sparse_graph(n: int, seed: int = 0) -> Network:
    """Return the graph of a model that is given none."""
    return Network.ring(n) if n <= _MOST_ON_A_RING else Network.regular(n, seed=seed)


def network_of(
    names: list[str],
    given: Any,
    checkpoint: Any = None,
    default: Callable[[int], Network] = sparse_graph,
) -> Network:
    """Return the `given` graph with its nodes in the players' order, or else the `default` one.

    A checkpoint from a release that chose otherwise resumes on the graph that wrote it.
    """
    if given is not None and not isinstance(given, Network):
        raise ValueError(
            f"network must be a Network, not {type(given).__name__}: use Network(graph)"
        )
    network = default(len(names)) if given is None else by_name(given, names)
    stored = None if checkpoint is None else stored_identity(Path(checkpoint), "network")
    if stored in (None, network.fingerprint()):
        return network
    earlier = Network.ring(len(names)) if given is None else given
    if stored != earlier.fingerprint():
        return network
    if given is not None:
        warnings.warn(
            f"checkpoint {checkpoint} was written with the players in the graph's own order, "
            "and not matched by name. The run goes on in that order.",
            stacklevel=1,
        )
    return earlier


def by_name(network: Network, names: list[str]) -> Network:
    """Return the graph with its nodes in the order of the `names`, if it has those for them."""
    if not network.has_names:
        return network
    namings = [[str(label) for label in network.labels], *network.aliases]
    for labels in namings:
        nodes = {label: node for node, label in enumerate(labels)}
        if Counter(labels) == Counter(names) and len(nodes) == len(labels):
            return network.reordered([nodes[name] for name in names])
    for labels in namings:
        # Nodes that count from zero are the players' numbers, whatever the players are called.
        if not set(labels).isdisjoint(names) and labels != list(map(str, range(len(labels)))):
            raise ValueError(
                "the graph's nodes and the players' names match only in part: "
                f"{'; '.join(_differences(names, labels))}. "
                "Give each player the name of its own node."
            )
    return network


def _differences(names: list[str], labels: list[str]) -> Iterator[str]:
    players = Counter(names)
    nodes = Counter(labels)
    for words, found in (
        ("no node is called", [name for name in players if name not in nodes]),
        ("no player is called", [label for label in nodes if label not in players]),
        ("several are called", [name for name, count in (players | nodes).items() if count > 1]),
    ):
        if found:
            yield f"{words} {first_few(list(map(repr, found)), _MOST_NAMED)}"
