"""The checks and choices that come before a run."""

from __future__ import annotations

import hashlib
import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from solvers.arrays import as_count, digest
from solvers.games.base import BaseGame
from solvers.limits import require_memory
from solvers.methods.base import Method, Start, is_reliable
from solvers.methods.choose import choose_method, needs_resending
from solvers.methods.tree import TreeMethod
from solvers.network.exchange import Backend, Exchange, Split
from solvers.network.faults import Faults
from solvers.network.graph import Network
from solvers.network.links import Links
from solvers.network.partition import partition, partition_tree
from solvers.network.traffic import Meter
from solvers.run.checkpoint import Identity, stored_identity, stored_split
from solvers.run.loop import Stepper, plain_stepper
from solvers.run.observer import Observer

# Where nothing can arrive, a longer run would show nothing more.
_SILENT_BUDGET = 1000


def backend_named(name: str) -> Backend:
    """The backend "local" or "mpi"."""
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
    """The given or chosen method with its global constants, and the links as they will be used."""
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
    if world.size > game.n_players:
        raise ValueError(
            f"there are {world.size} MPI ranks but only {game.n_players} players; "
            f"start at most {game.n_players} ranks"
        )
    if not isinstance(method, Method):
        raise ValueError(f"method must be an instance such as PrimalDual(...), not {method!r}")
    method.require_applies(game)
    if obstacle := method.network_obstacle(network, links.as_seen):
        raise ValueError(f"method {method.name} does not apply: {obstacle}")
    require_memory(
        method.floats_needed(game, -(-game.n_players // world.size)),
        f"the state of {method.name}",
        "Use AggregativeNewton on an aggregative game, or spread the players over MPI ranks.",
    )
    return method.prepare(game, network), links


def require_same_run(game: BaseGame, network: Network, world: Backend) -> None:
    """Refuse ranks that were given different games or graphs."""
    if world.size == 1:
        return
    for name, given in (("game", game), ("network", network)):
        with world.together():
            own = given.fingerprint()
        fingerprints = world.share(own)
        with world.together():
            for rank in np.flatnonzero(np.array(fingerprints) != fingerprints[0]):
                raise ValueError(
                    f"ranks 0 and {rank} passed different {name}s. With backend='mpi', every rank "
                    "passes the same one. To give each process only its own players, use Agent."
                )


def meter_of(game: BaseGame, network: Network, links: Links) -> Meter:
    """What counts the run's traffic. A packet is the size of Algorithm 1's message."""
    packet = game.n_variables + game.n_constraints
    if not links.resend or links.is_perfect:
        return Meter(packet)
    from solvers.network.resending import ResendingMeter  # Numba is slow to import.

    return ResendingMeter(packet, Faults(links, network), network)


def budget_of(max_iterations: int | None, method: Method[Any], links: Links) -> int:
    """The most iterations of a run."""
    if max_iterations is not None:
        return as_count("max_iterations", max_iterations, 0)
    return _SILENT_BUDGET if links.is_silent else max(100_000, 2000 * method.check_every)


def intervals_of(
    method: Method[Any], check_every: int | None, record_every: int | None
) -> tuple[int, int]:
    """The iterations between stopping checks, and between rows of history."""
    checks = as_count("check_every", method.check_every if check_every is None else check_every)
    return checks, checks if record_every is None else as_count("record_every", record_every)


def split_of(method: Method[Any], checkpoint: Path | None, ranks: int) -> Split:
    """How to spread the players: as in the checkpoint, or by the links that the method uses."""
    if checkpoint and ranks > 1 and (stored := stored_split(checkpoint, ranks)):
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
    """The Numba loop if it is wanted and there is one; else the method's own steps."""
    if (
        compiled
        and observer.backend.size == 1
        and exchange.transit is None
        and not network.is_directed
    ):
        from solvers.run.compiled.stepper import compiled_stepper  # Numba is slow to import.

        if stepper := compiled_stepper(method, network, exchange, observer, every):
            return stepper
    return plain_stepper(method, exchange, observer, every)


def identity_of(
    observer: Observer,
    network: Network,
    links: Links,
    method: Method[Any],
    start: Start,
    is_default: bool,
    as_given: Method[Any] | None,
) -> Identity:
    """What a checkpoint must share with a run that resumes it.

    `as_given` is the caller's method, before it was prepared.
    """
    game, starts = observer.game, [start]
    if is_default and not game.is_affine:  # Earlier releases began at one of these.
        earlier = game.constraints.inside, np.zeros(game.n_variables)
        starts += [start._replace(estimates=x[None]) for x in earlier]
    methods = [method, *(as_given.as_prepared_earlier(game, network) if as_given else ())]
    settings = [json.dumps(each.settings()).encode() for each in methods]
    return {
        "game": [game.fingerprint()],
        "network": [network.fingerprint()],
        "method": [method.name],
        "setting of the method": [hashlib.sha256(each).hexdigest() for each in settings],
        "start": [digest(list(each)) for each in starts],
        "split into ranks": [digest(observer.backend.share(observer.players.ids))],
        "set of links": [None if links.is_perfect else digest(Faults(links, network).content())],
    }
