"""The fixed point of a method's step, by a run and then by Newton's method, and its slopes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from solvers.arrays import Array, norm
from solvers.methods.base import Method
from solvers.network.exchange import Exchange
from solvers.players.players import Players
from solvers.run.states import copied
from solvers.theory.differences import DIFFERENCE, Jacobian, has_kink, jacobian_of
from solvers.theory.step_map import StepMap, answer_of

MOST_STEPS = 60_000
# A run has settled when its steps are this share of the longest.
_SETTLED = 1e-14
_BLOWN_UP = 1e6
_MOST_NEWTON_STEPS = 25
_LARGER_SHIFTS = (1e-3, 1e-2, 1e-1)
_IS_FIXED = 1e-12
# Nearer to the fixed point, rounding hides the side from which a run arrives.
_CLEAR_OF_ROUNDING = 1e-9
# The slopes beside a kink are taken this far from it.
_OFF_THE_KINK = 1e-3


class Run(NamedTuple):
    """Some `states` of a run, the last included, and its `distances` (k,) to the equilibrium."""

    states: list[Any]
    distances: Array
    has_settled: bool


class FixedPoint(NamedTuple):
    """A fixed point `z` (size,) and its slopes, which are None if no side of a kink has any."""

    z: Array
    jacobian: Jacobian | None
    is_on_kink: bool


def follow(
    method: Method[Any], players: Players, exchange: Exchange, state: Any, target: Array
) -> Run:
    """Run until the answer stops moving, blows up, or would take too long to settle.

    `target` is the equilibrium, shaped like the answer.
    """
    answer = answer_of(method, players, state)
    states = []
    distances = [norm(answer - target)]
    moves = [0.0]
    next_kept = 1
    longest = 0.0
    for iteration in range(1, MOST_STEPS + 1):
        state = method.step(players, exchange, state)
        before = answer
        answer = answer_of(method, players, state)
        distances.append(norm(answer - target))
        moves.append(norm(answer - before))
        longest = max(longest, moves[-1])
        if not distances[-1] <= _BLOWN_UP * (distances[0] + norm(target) or longest):
            break
        if iteration < next_kept:
            continue
        states.append(copied(state))
        next_kept = min(iteration + 1 + iteration // 8, MOST_STEPS)
        exchange.take_sent()
        recent = max(moves[-10 - iteration // 20 :])
        if iteration > 20 and recent <= _SETTLED * max(longest, norm(answer)):
            return Run(states, np.array(distances), True)
        if iteration > MOST_STEPS / 20 and not _foreseen(moves, recent) < 1e3 * _SETTLED * longest:
            break
    return Run(states, np.array(distances), False)


def _foreseen(moves: list[float], recent: float) -> float:
    """Return how long the moves would be after the most steps, if they go on shrinking so."""
    iteration = len(moves) - 1
    halfway = max(moves[iteration // 2 - iteration // 20 : iteration // 2])
    return float(recent * (recent / halfway) ** (2 * MOST_STEPS / iteration))


def fixed_point(step: StepMap, path: list[Array]) -> FixedPoint | None:
    """Return the fixed point to which a `path` of points (size,) leads, if Newton's method finds
    one.
    """
    newton = _newton_path(step, path[-1])
    if newton is None:
        return None
    iterates, jacobian = newton
    z = iterates[-1]
    if not has_kink(step, z, jacobian):
        return FixedPoint(z, jacobian, is_on_kink=False)
    beside = _jacobian_beside_kink(step, path[:-1] + iterates, jacobian)
    return FixedPoint(z, beside, is_on_kink=True)


def _newton_path(step: StepMap, z: Array) -> tuple[list[Array], Jacobian] | None:
    """Return Newton's iterates (size,) from `z` to a fixed point, with the last Jacobian; or None.

    The matrix is shifted a little, since conserved quantities make it singular. The residual has
    no part along those, so they keep their values. Where a step crosses too many kinks to lower
    the residual, a larger shift makes it an implicit step along the run.
    """
    path = [z]
    for _ in range(_MOST_NEWTON_STEPS):
        jacobian = jacobian_of(step, path[-1])
        if not np.isfinite(jacobian.matrix.data).all():
            return None
        before = _residual(step, path[-1], jacobian.moving)
        if np.abs(before).max(initial=0.0) <= _IS_FIXED:
            return path, jacobian
        for shift in (jacobian.resolution, *_LARGER_SHIFTS):
            points = _chord_steps(step, path[-1], jacobian, shift)
            if norm(_residual(step, points[-1], jacobian.moving)) < norm(before):
                break
        path += points
    return None


def _residual(step: StepMap, z: Array, moving: Array) -> Array:
    return np.asarray((step(z)[: step.size] - z)[moving])


def _chord_steps(step: StepMap, z: Array, jacobian: Jacobian, shift: float) -> list[Array]:
    """Return one step from `z` (size,), and more with the same matrix while each halves the
    residual.
    """
    moving = jacobian.moving
    solve = jacobian.resolvent(shift)
    points = [z]
    residual = _residual(step, z, moving)
    while True:
        points.append(points[-1].copy())
        points[-1][moving] += solve(residual)
        before = residual
        residual = _residual(step, points[-1], moving)
        if not _IS_FIXED / 100 < np.abs(residual).max() < np.abs(before).max() / 2:
            is_setback = len(points) > 2 and not norm(residual) < norm(before)
            return points[1:-1] if is_setback else points[1:]


def _jacobian_beside_kink(step: StepMap, path: list[Array], at_kink: Jacobian) -> Jacobian | None:
    """Return the slopes near the end of `path`, on the side from which it comes; None if it has no
    side.

    A slack constraint often leaves the fixed point on a kink: some players' multipliers tend to
    zero from above, and never get there. Slopes from both sides would give modes that no run has.
    """
    towards = _towards(path, at_kink)
    # If the path runs along a kink, a nudge picks a side of it.
    nudge = np.zeros(step.size)
    nudge[at_kink.moving] = np.random.default_rng(0).uniform(-1, 1, len(at_kink.moving))
    for z in (towards, towards + _OFF_THE_KINK / 10 * nudge):
        for shortening in (1, 10, 100, 1000):
            jacobian = jacobian_of(step, z, DIFFERENCE / shortening)
            if not has_kink(step, z, jacobian):
                return jacobian
    return None


def _towards(path: list[Array], jacobian: Jacobian) -> Array:
    """Return the end of `path`, moved a little towards the last points that are clear of rounding.

    Parts of the state that do not interact settle at different times, so each is taken apart.
    """
    fixed = path[-1]
    moving = jacobian.moving
    count, part = connected_components(jacobian.square[moving][:, moving], directed=False)
    point = fixed.copy()
    for earlier in path[:-1]:
        offset = (earlier - fixed)[moving]
        sizes = np.zeros(count)
        np.maximum.at(sizes, part, np.abs(offset))
        is_clear = (sizes > _CLEAR_OF_ROUNDING)[part]
        clear = moving[is_clear]
        point[clear] = fixed[clear] + _OFF_THE_KINK * offset[is_clear] / sizes[part[is_clear]]
    return point
