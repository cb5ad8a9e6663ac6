"""The checks and choices that come before a run."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from solvers.arrays import as_count
from solvers.games.base import BaseGame
from solvers.limits import require_memory
from solvers.methods.base import Method, is_reliable
from solvers.methods.choose import choose_method, needs_resending
from solvers.methods.tree import TreeMethod
from solvers.network.exchange import Backend, Exchange, Split
from solvers.network.faults import Faults
from solvers.network.graph import Network
from solvers.network.links import Links
from solvers.network.partition import partition, partition_tree
from solvers.network.traffic import Meter
from solvers.run.observer import Observer
from solvers.run.stepping import Stepper, plain_stepper
from solvers.run.stored import stored_identity, stored_split

# Where nothing can arrive, a longer run would show nothing more.
_SILENT_BUDGET = 1000


def backend_named(name: str) -> Backend:
    """Return the backend "local" or "mpi"."""
    if name == "mpi":
        from solvers.network.mpi import MPIBackend

        return MPIBackend()
    if name != "local":
        raise ValueError(f"backend must be 'local' or 'mpi', not {name!r}")
    return Backend()


def require_matching(game: BaseGame, network: Network) -> None:
    """Refuse anything but a game and a network with one node a player."""
    if not isinstance(game, BaseGame):
        raise ValueError(f"game must be a game from solvers, not {type(game).__name__}")
    if not isinstance(network, Network):
        raise ValueError(
            f"network must be a Network, not {type(network).__name__}: use Network(graph)"
        )
    if network.n_players != game.n_players:
        raise ValueError(
            f"network has {network.n_players} nodes, but the game has {game.n_players} players"
        )


def prepared(
    game: BaseGame,
    network: Network,
    links: Links,
    method: Method[Any] | None,
    world: Backend,
    checkpoint: Path | None,
) -> tuple[Method[Any], Links]:
    """Return the given or chosen method with its global constants, and the links as used."""
    require_matching(game, network)
    if not isinstance(links, Links):
        raise ValueError(f"links must be a Links, not {type(links).__name__}")
    beyond = Faults(links, network).beyond_resending()  # It refuses links that the network lacks.
    if links.resend and beyond:
        raise ValueError(
            f"resend cannot mend these links: {beyond}. Without it, NewtonTracking and Relay "
            "take any links."
        )
    if method is None:
        resumed = stored_identity(checkpoint, "method") if checkpoint else None
        if links.resend is None and not beyond and not links.is_perfect:
            links = replace(links, resend=needs_resending(game, network, resumed))
        method = choose_method(game, is_reliable(network, links), resumed)
    _require_runnable(method, game, network, links, world.size)
    return method.prepare(game, network), links


def _require_runnable(
    method: Method[Any], game: BaseGame, network: Network, links: Links, ranks: int
) -> None:
    """Refuse a method that does not apply to the game or the links, or would not fit in memory."""
    if ranks > game.n_players:
        raise ValueError(
            f"there are {ranks} MPI ranks but only {game.n_players} players; "
            f"start at most {game.n_players} ranks"
        )
    if not isinstance(method, Method):
        raise ValueError(f"method must be an instance such as PrimalDual(...), not {method!r}")
    method.require_applies(game)
    obstacle = method.network_obstacle(network, links.as_seen)
    if obstacle:
        raise ValueError(f"method {method.name} does not apply: {obstacle}")
    require_memory(
        method.floats_needed(game, math.ceil(game.n_players / ranks)),
        f"the state of {method.name}",
        "Use AggregativeNewton on an aggregative game, or spread the players over MPI ranks.",
    )


def require_same_run(game: BaseGame, network: Network, world: Backend) -> None:
    """Refuse ranks that were given different games or graphs."""
    if world.size == 1:
        return
    for name, given in (("game", game), ("network", network)):
        with world.together():
            own = given.fingerprint()
        fingerprints = world.share(own)
        others = np.flatnonzero(np.array(fingerprints) != fingerprints[0])
        with world.together():
            if others.size:
                raise ValueError(
                    f"ranks 0 and {others[0]} passed different {name}s. With backend='mpi', every "
                    "rank passes the same one. To give each process only its own players, use "
                    "Agent."
                )


def meter_of(game: BaseGame, network: Network, links: Links) -> Meter:
    """Return what counts a run's traffic. A packet is the size of Algorithm 1's message."""
    packet = game.n_variables + game.n_constraints
    if not links.resend or links.is_perfect:
        return Meter(packet)
    from solvers.network.resending import ResendingMeter  # Numba is slow to import.

    return ResendingMeter(packet, Faults(links, network), network)


def budget_of(max_iterations: int | None, method: Method[Any], links: Links) -> int:
    """Return the most iterations that a run may take."""
    if max_iterations is not None:
        return as_count("max_iterations", max_iterations, 0)
    return _SILENT_BUDGET if links.is_silent else max(100_000, 2000 * method.check_every)


def intervals_of(
    method: Method[Any], check_every: int | None, record_every: int | None
) -> tuple[int, int]:
    """Return the iterations between stopping checks, and between rows of history."""
    checks = as_count("check_every", method.check_every if check_every is None else check_every)
    return checks, checks if record_every is None else as_count("record_every", record_every)


def split_of(method: Method[Any], checkpoint: Path | None, ranks: int) -> Split:
    """Spread the players as in the checkpoint, or else by the links that the method uses."""
    stored = stored_split(checkpoint, ranks) if checkpoint and ranks > 1 else None
    if stored is not None:
        return stored
    if isinstance(method, TreeMethod) and method.root is not None:
        return partial(partition_tree, root=method.root)
    return partition


def stepper_of(
    method: Method[Any],
    network: Network,
    exchange: Exchange,
    observer: Observer,
    every: int,
    compiled: bool,
) -> Stepper:
    """Return the Numba loop if it is wanted and there is one, and else the method's own steps."""
    is_plain_graph = exchange.transit is None and not network.is_directed
    if compiled and is_plain_graph and observer.backend.size == 1:
        from solvers.run.compiled.stepper import compiled_stepper  # Numba is slow to import.

        stepper = compiled_stepper(method, network, exchange, observer, every)
        if stepper is not None:
            return stepper
    return plain_stepper(method, observer.players, exchange, every, observer.squared_distance)
