"""Tests of whether a method's step is one fixed map. A method that fails has no local rate."""

from __future__ import annotations

from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.methods.base import Method
from solvers.network.exchange import Exchange
from solvers.players.players import Players
from solvers.run.states import copied, leaves_of, mapped
from solvers.theory.step_map import StepMap, answer_of, is_real

# A change in one part of the state takes some steps to reach the answer.
_STEPS = 4
_NUDGE = 1e-4


def varies_with_time(method: Method[Any], players: Players, exchange: Exchange, state: Any) -> bool:
    """Return whether the step is random, or depends on a counter or on anything else that is no
    float.
    """

    def answer_after(state: Any) -> Array:
        state = copied(state)
        for _ in range(_STEPS):
            state = method.step(players, exchange, state)
        return answer_of(method, players, state)

    states = [copied(state)]
    for _ in range(8):
        states.append(method.step(players, exchange, copied(states[-1])))
    now = states[-1]
    usual = answer_after(now)
    for lag in (0, 5, 6):  # Odd and even, for a step that alternates.
        earlier = leaves_of(states[-1 - lag])
        if len(earlier) != len(leaves_of(now)):
            return True
        if not np.array_equal(usual, answer_after(_at_time_of(now, earlier, lag)), equal_nan=True):
            return True
    return False


def _at_time_of(state: Any, earlier: list[Any], lag: int) -> Any:
    """Return `state` with the counters, and all that is no float, that it had `lag` steps
    `earlier`.
    """
    leaves = iter(earlier)

    def chosen(leaf: Any) -> Any:
        old = next(leaves)
        if not (is_real(leaf) and is_real(old) and np.shape(old) == np.shape(leaf)):
            return old
        return old if np.all(leaf - old == lag) else leaf

    return mapped(state, chosen)


def has_adapted(step: StepMap, first: Array, fixed: Array) -> bool:
    """Return whether an array has changed since `first` (size,) that sets the step and not its
    goal.

    Such an array, put back, leaves the `fixed` point (size,) fixed, but changes the slopes there.
    """

    def answer_after(z: Array) -> Array:
        for _ in range(_STEPS):
            z = step(z)[: step.size]
        return step(z)[step.size :]

    nudge = _NUDGE * np.random.default_rng(0).uniform(-1, 1, step.size)
    answer = answer_after(fixed)
    response = answer_after(fixed + nudge) - answer
    for part in step.parts:
        restored = fixed.copy()
        restored[part] = first[part]
        if np.abs(answer_after(restored) - answer).max() < 1e-5 * _NUDGE:
            other_response = answer_after(restored + nudge) - answer
            if np.abs(other_response - response).max() > 1e-3 * _NUDGE:
                return True
    return False
