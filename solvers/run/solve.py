"""`solve`: a run, from its arguments to its result."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from solvers.arrays import as_positive, as_vector
from solvers.centralized.diagnosis.feasibility import Feasibility
from solvers.centralized.diagnosis.monotonicity import require_monotone
from solvers.certificate.residuals import DEFAULT_TOLERANCE, LOOSEST
from solvers.games.base import BaseGame
from solvers.methods.base import Method
from solvers.network.graph import Network
from solvers.network.links import Links
from solvers.players.players import Players
from solvers.result import Interrupted, Result
from solvers.run import loop, setup
from solvers.run.checkpoint import Checkpoint, Snapshot
from solvers.run.observer import Log, Observer, Progress
from solvers.run.setup import backend_named
from solvers.run.start import start_of, starting_point
from solvers.run.verdict import Judge, Rules
from solvers.status import Status


def solve(
    game: BaseGame,
    network: Network,
    method: Method[Any] | None = None,
    tol: float = DEFAULT_TOLERANCE,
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
        links: how the links lose, delay and resend messages; perfect if left out.

    Raises:
        ValueError: bad input; `InfeasibleError`, `NotMonotoneError` and `TooLargeError` are kinds.
        Interrupted: Ctrl-C, or SIGTERM with a checkpoint. Its `result` holds what was computed.
    """
    world, links = backend_named(backend), Links() if links is None else links
    path = None if checkpoint is None else Path(checkpoint)
    as_given = method
    with np.errstate(all="ignore"), world.running():
        with world.together():
            method, links = setup.prepared(game, network, links, method, world, path)
            method = method if start_multipliers is None else method.for_warm_start()
            split = setup.split_of(method, path, world.size)
            tol = as_positive("tol", tol, or_zero=True)
            budget = setup.budget_of(max_iterations, method, links)
            checks, records = setup.intervals_of(method, check_every, record_every)
            seconds = as_positive("checkpoint_seconds", checkpoint_seconds, or_zero=True)
            everyone = starting_point(game, method, start, start_multipliers)
            if reference is not None:
                reference = as_vector(
                    "reference", getattr(reference, "x", reference), game.n_variables
                )
            feasibility = Feasibility(game, check, everyone.estimates[0])
            if check:
                feasibility.require_if_cheap()
                require_monotone(game)

        setup.require_same_run(game, network, world)
        exchange = world.connect(network, links, split)
        players = Players(game, exchange.ids)
        observer = Observer(game, players, world, everyone.estimates, reference, tol)
        state = method.init(players, exchange, start_of(players, everyone))
        now = Snapshot(state, 0, Log(), setup.meter_of(game, network, links))
        saver = None
        if path is not None:
            identity = setup.identity_of(
                observer, network, links, method, everyone, start is None, as_given
            )
            saver = Checkpoint(path, seconds, identity, world)
            now = saver.resume(now, method, players, exchange)

        # Whoever asks for more than the default gets no less.
        loosest = LOOSEST * (method.takes_cones and tol >= DEFAULT_TOLERANCE)
        rules = Rules(
            tol,
            budget,
            check,
            method.check_every,
            may_give_up=max_iterations is None,
            loosest=loosest,
            adapts=method.adapts,
            lacks_weights=method.needs_doubly_stochastic and not network.is_doubly_stochastic,
        )
        advance = setup.stepper_of(method, network, exchange, observer, records, compiled)
        schedule = loop.Schedule(checks, budget, callback, saver)
        result = loop.run(
            method, exchange, Judge(observer, feasibility, rules), advance, now, schedule
        )
    if result.status is Status.INTERRUPTED:
        raise Interrupted(result)
    return result
