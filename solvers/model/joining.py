"""Makes one result of two runs that followed each other."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from solvers.arrays import Array
from solvers.result import History, Result
from solvers.status import Status

# A run that ends so has found neither an answer nor a reason why another could not.
FAILURES = (
    Status.STALLED,
    Status.DIVERGED,
    Status.NAN_GRADIENT,
    Status.NOT_MONOTONE,
    Status.LOCAL_FAILURE,
    Status.UNBOUNDED,
    Status.MAX_ITERATIONS,
)
_CENTRED = "The model was rescaled at a point that was reached, and the counts include all runs."
_COLD = "The warm start failed, so the run began again cold. The counts include both runs."


def after_warm_start(warm: Result, cold: Result) -> Result:
    """Join a warm run that gave up and the cold one that followed."""
    return _joined(warm, cold).with_note(_COLD)


def after_other_form(first: Result, second: Result) -> Result:
    """Join a run that gave up and the one that took over, on the model's other form."""
    both = _joined(first, second).with_note(
        f"{second.method} took over when {first.method} gave up, and the counts include both."
    )
    if second.converged or first.note == second.note:
        return both
    return both.with_note(first.note)


def after_centring(first: Result, second: Result) -> Result:
    """Join a run and one on the centred model. If that fails too, the first run's end stands."""
    both = _joined(first, second)
    if second.status in FAILURES:
        return replace(both, status=first.status, note=first.note)
    return both.with_note(_CENTRED)


def _joined(first: Result, second: Result) -> Result:
    """Return the second run's result, with the counts and the history of both."""
    status = second.status
    if first.status is Status.UNBOUNDED and status in FAILURES:
        status = first.status  # The second run has only failed to refute it.
    resumed_at = first.resumed_at
    if second.resumed_at is not None:
        resumed_at = first.iterations + second.resumed_at
    packets = None
    if first.packets is not None and second.packets is not None:
        packets = first.packets + second.packets
    return replace(
        second,
        status=status,
        iterations=first.iterations + second.iterations,
        rounds=first.rounds + second.rounds,
        floats_sent=first.floats_sent + second.floats_sent,
        packets=packets,
        gradient_evaluations=first.gradient_evaluations + second.gradient_evaluations,
        history=_joined_history(first.history, second.history),
        resumed_at=resumed_at,
    )


def _joined_history(first: History, second: History) -> History:
    def counted_on(before: Array, later: Array) -> Array:
        return np.append(before, later + before[-1])

    packets = None
    if first.packets is not None and second.packets is not None:
        packets = counted_on(first.packets, second.packets)
    return History(
        iterations=counted_on(first.iterations, second.iterations),
        rounds=counted_on(first.rounds, second.rounds),
        floats_sent=counted_on(first.floats_sent, second.floats_sent),
        residual=np.append(first.residual, second.residual),
        distance=np.append(first.distance, second.distance),
        packets=packets,
    )
