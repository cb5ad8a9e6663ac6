"""One run's costs and errors, at iterations that thin out as it goes on."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from tqdm import tqdm

import solvers
from replication.config.build import links_from
from replication.output.outcome import Row, column
from replication.runs.measure import Goal, fitted, solution_of
from solvers.arrays import Array, norm
from solvers.games.base import BaseGame

COSTS = ("iterations", "exchanges", "floats", "gradients")
ERRORS = ("distance", "residual", "violation", "disagreement")
# The next point is at most this share of the iterations later.
_SPACING = 1 / 40
_BLOWN_UP = 1e8


def trajectory(
    game: BaseGame,
    network: solvers.Network,
    method: solvers.Method[Any],
    goal: Goal,
    start: Array | None,
) -> Row:
    """Return the `points` of a run, each with all `COSTS` and `ERRORS`, how it ended, and its rate.

    The distance is relative to the first. The other errors are those of the certificate.
    """
    exact = solution_of(game, goal.check).x
    points: list[Row] = []
    run = solvers.iterates(
        game,
        network,
        method,
        goal.max_iterations,
        start=start,
        links=links_from(goal.links),
        at=_iterations(points, goal.target),
        compiled=goal.compiled,
    )
    first = None
    status = "max_iterations"
    bar = tqdm(total=goal.max_iterations, desc=method.name, disable=None, leave=False, delay=1)
    with bar, np.errstate(all="ignore"):
        for now in run:
            bar.update(now.iteration - bar.n)
            distance = norm((now.x if now.estimates is None else now.estimates) - exact)
            first = first or distance or 1.0
            points.append(_point(now, distance / first, game.n_players))
            if not distance / first < _BLOWN_UP:
                status = "diverged"
                break
            if distance / first <= goal.target:
                status = "reached"
                break
            if now.stuck:
                status = now.stuck.value
    iterations = column(points, "iterations")
    distances = column(points, "distance")
    unknown = np.full(len(points), np.nan)
    history = solvers.History(iterations, unknown, unknown, unknown, distances)
    end = {"status": status, "last_iteration": points[-1]["iterations"]}
    return {"points": points} | end | fitted(history, status, goal)


def _iterations(points: list[Row], target: float) -> Iterator[int]:
    """Yield the iteration of each next point. They close up again where the target is near."""
    yield 0
    while True:
        last = points[-1]
        stride = 1 + _SPACING * last["iterations"]
        if len(points) > 1 and last["distance"] < points[-2]["distance"]:
            fall = math.log(points[-2]["distance"] / last["distance"])
            speed = fall / (last["iterations"] - points[-2]["iterations"])
            if speed:
                stride = min(stride, math.log(last["distance"] / target) / speed / 2)
        yield last["iterations"] + max(1, int(stride))


def _point(now: solvers.Iteration, distance: float, players: int) -> Row:
    certificate = now.certificate
    return {
        "iterations": now.iteration,
        "exchanges": now.rounds,
        "floats": now.floats_sent / players,
        "gradients": now.gradient_evaluations / players,
        "distance": distance,
        "residual": certificate.residual,
        "violation": certificate.feasibility,
        "disagreement": certificate.disagreement,
    }
