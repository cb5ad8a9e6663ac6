"""`solve`: checks its arguments and sets up a run."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from solvers.arrays import as_count, as_positive, as_vector, digest
from solvers.centralized.diagnosis import (
    caveat,
    is_monotone_near,
    require_monotone,
)
from solvers.centralized.feasibility import Feasibility
from solvers.games.base import BaseGame
from solvers.limits import require_memory
from solvers.methods.base import Method, is_reliable
from solvers.methods.choose import choose_method
from solvers.methods.players import Players
from solvers.methods.tree import TreeMethod
from solvers.network.exchange import Backend, Split
from solvers.network.graph import Network
from solvers.network.links import Faults, Links
from solvers.network.partition import partition, partition_tree
from solvers.result import Interrupted, Result
from solvers.run import loop
from solvers.run.checkpoint import Checkpoint, Snapshot, stored_method, stored_split
from solvers.run.observer import Log, Observer, Progress
from solvers.run.start import start_of, starting_point
from solvers.status import Status

# Where nothing can arrive, a longer run would show nothing more.
_SILENT_BUDGET = 1000


def solve(
    game: BaseGame,
    network: Network,
    method: Method[Any] | None = None,
    tol: float = 1e-9,
    max_iterations: int | None = None,
    *,
    start: Any = None,
    start_multipliers: Any = None,
    reference: Any = None,
    check: bool = True,
    check_every: int | None = None,
    record_every: int | None = None,
    callback: Callable[[Progress], bool | None] | None = None,
    compiled: bool = False,
    backend: str = "local",
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_seconds: float = 60.0,
    links: Links | None = None,
) -> Result:
    """Seek the variational equilibrium, each player talking only to its neighbours.

    Args:
        method: chosen from the game's structure and the network if left out.
        tol: stop when the certificate's residual is this small. 0 runs all `max_iterations`.
        max_iterations: 100,000 by default, or 2,000 network sums if those take more.
        start, start_multipliers: one vector for all players, or one row each.
        reference: a solution, or its `x`. It only fills `history.distance`.
        check: refuse infeasible and non-monotone games.
        check_every, record_every: iterations between stopping checks, and between extra rows
            of history.
        callback: called with a `Progress` at each check; a true return stops the run.
        compiled: use the Numba loop where there is one.
        backend: "local", or "mpi" to spread the players over the ranks of `mpiexec`.
        checkpoint: a file to save to every `checkpoint_seconds`, and to resume from.
        links: how the links lose and delay messages; perfect if left out.

    Raises:
        ValueError: bad input; `InfeasibleError`, `NotMonotoneError` and `TooLargeError` are kinds.
        Interrupted: Ctrl-C. Its `result` holds what was computed.
    """
    world, links = backend_named(backend), Links() if links is None else links
    with np.errstate(all="ignore"), world.running():
        with world.together():
            require_matching(game, network)
            if not isinstance(links, Links):
                raise ValueError(f"links must be a Links, not {type(links).__name__}")
            faults = Faults(links, network)
            if method is None:
                resumed = stored_method(Path(checkpoint)) if checkpoint else None
                method = choose_method(game, is_reliable(network, links), resumed)
            method = _checked_method(game, network, links, method, world)
            split = _split(method, checkpoint, world.size)
            feasibility = Feasibility(game, check)
            interval = as_count(
                "check_every", method.check_every if check_every is None else check_every
            )
            budget = _SILENT_BUDGET if links.is_silent else max(100_000, 2000 * method.check_every)
            options = loop.Options(
                as_positive("tol", tol, or_zero=True),
                as_count("max_iterations", budget if max_iterations is None else max_iterations, 0),
                interval,
                interval if record_every is None else as_count("record_every", record_every),
                callback,
                feasibility.require,
            )
            everyone = starting_point(game, method, start, start_multipliers)
            if reference is not None:
                reference = as_vector(
                    "reference", getattr(reference, "x", reference), game.n_variables
                )
            seconds = as_positive("checkpoint_seconds", checkpoint_seconds, or_zero=True)
            if check:
                if not feasibility.is_costly:
                    feasibility.require()
                require_monotone(game)

        exchange = world.connect(network, links, split)
        players = Players(game, exchange.ids)
        observer = Observer(game, players, world, np.abs(everyone.estimates).max(axis=0), reference)
        first = start_of(players, everyone)
        now = Snapshot(method.init(players, exchange, first), 0, Log())
        saver = None
        if checkpoint is not None:
            identity: dict[str, str | None] = {
                "game": game.fingerprint(),
                "network": network.fingerprint(),
                "method": method.name,
                "setting of the method": hashlib.sha256(
                    json.dumps(method.settings()).encode()
                ).hexdigest(),
                "start": digest(list(everyone)),
                "split into ranks": digest(world.share(players.ids)),
            }
            identity["set of links"] = None if links.is_perfect else digest(faults.content())
            saver = Checkpoint(Path(checkpoint), seconds, identity, world)
            now = saver.resume(now, method, players, exchange)

        advance = loop.plain_stepper(method, exchange, observer, options.record_every)
        if compiled and world.size == 1 and is_reliable(network, links):
            from solvers.run.compiled.stepper import compiled_stepper  # Numba is slow to import.

            advance = (
                compiled_stepper(method, network, exchange, observer, options.record_every)
                or advance
            )
        result = loop.run(method, exchange, observer, advance, now, options, saver)

        # A game of functions can be tested for monotonicity only point by point.
        testable = check and not game.is_affine and result.status in _MAY_HIDE_NON_MONOTONE
        if testable and not is_monotone_near(game, result.x):
            result = replace(result, status=Status.NOT_MONOTONE)
        if result.converged and not check:
            result = replace(result, note=caveat(game, result.x))
    if result.status is Status.INTERRUPTED:
        raise Interrupted(result)
    return result


_MAY_HIDE_NON_MONOTONE = (Status.CONVERGED, Status.STALLED, Status.MAX_ITERATIONS)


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


def _split(method: Method[Any], checkpoint: str | os.PathLike[str] | None, ranks: int) -> Split:
    """How to spread the players: as in the checkpoint, or by the links that the method uses."""
    if checkpoint and ranks > 1 and (stored := stored_split(Path(checkpoint), ranks)):
        return stored
    if isinstance(method, TreeMethod) and method.root is not None:
        return partial(partition_tree, root=method.root)
    return partition


def _checked_method(
    game: BaseGame, network: Network, links: Links, method: Method[Any], world: Backend
) -> Method[Any]:
    if world.size > game.n_players:
        raise ValueError(
            f"there are {world.size} MPI ranks but only {game.n_players} players; "
            f"start at most {game.n_players} ranks"
        )
    if not isinstance(method, Method):
        raise ValueError(f"method must be an instance such as PrimalDual(...), not {method!r}")
    method.require_applies(game)
    if obstacle := method.network_obstacle(network, links):
        raise ValueError(f"method {method.name} does not apply: {obstacle}")
    require_memory(
        method.floats_needed(game, -(-game.n_players // world.size)),
        f"the state of {method.name}",
        "Use AggregativeNewton on an aggregative game, or spread the players over MPI ranks.",
    )
    return method.prepare(game, network)
