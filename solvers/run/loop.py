"""The one run loop: stepping, stopping, history and checkpoints."""

from __future__ import annotations

import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.methods.base import Iterate, Method
from solvers.network.exchange import Exchange
from solvers.players.players import Players
from solvers.result import Result
from solvers.run.checkpoint import Checkpoint, Snapshot
from solvers.run.observer import Check, Observer, Progress
from solvers.run.states import flatten, rebuild
from solvers.run.verdict import Ending, Judge
from solvers.status import Status

# Runs the iterations (first, last] and returns the state with the log rows of those recorded.
Stepper = Callable[[Any, int, int], tuple[Any, Array]]


@dataclass(frozen=True)
class Schedule:
    """When to check, and who hears of each check."""

    check_every: int
    max_iterations: int
    callback: Callable[[Progress], bool | None] | None
    checkpoint: Checkpoint | None


def plain_stepper(
    method: Method[Any], exchange: Exchange, observer: Observer, every: int
) -> Stepper:
    """Steps with the method's own `step`."""
    players = observer.players

    def advance(state: Any, first: int, last: int) -> tuple[Any, Array]:
        rows = []
        for iteration in range(first + 1, last + 1):
            if exchange.transit is None:
                state = method.step(players, exchange, state)
            else:
                state = _step_of_those_awake(method, players, exchange, state)
            if iteration % every == 0 and iteration < last:
                squared = observer.squared_distance(method.read(players, state))
                rows.append((iteration, exchange.rounds, exchange.floats_sent, np.nan, squared))
        return state, np.reshape(rows, (-1, 5))

    return advance


def _step_of_those_awake(
    method: Method[Any], players: Players, exchange: Exchange, state: Any
) -> Any:
    """One step, after which a sleeping player's part of the state is put back.

    That part is its row of each array with one row a player, or one a variable.
    """
    assert exchange.transit is not None
    exchange.transit.begin_iteration(exchange.rounds)
    asleep = ~exchange.transit.is_awake(players.ids)
    if not asleep.any():
        return method.step(players, exchange, state)
    sleepers = {(players.count,): asleep, (players.layout.size,): asleep[players.layout.owner]}
    before = flatten("state", state)
    kept = {n: a[sleepers[a.shape[:1]]] for n, a in before.items() if a.shape[:1] in sleepers}
    state = method.step(players, exchange, state)
    after = flatten("state", state)
    for name, rows in kept.items():
        if name in after and after[name].shape == before[name].shape:
            after[name] = after[name].copy()
            after[name][sleepers[after[name].shape[:1]]] = rows
    return rebuild("state", state, after)


def run(
    method: Method[Any],
    exchange: Exchange,
    judge: Judge,
    advance: Stepper,
    now: Snapshot,
    schedule: Schedule,
) -> Result:
    """Iterate from `now` until there is a reason to stop."""
    observer, checkpoint = judge.observer, schedule.checkpoint
    players, backend = observer.players, observer.backend
    between = np.zeros((0, 5))  # the rows recorded since the last check
    with interrupts(has_checkpoint=checkpoint is not None) as interrupted:
        while True:
            iterate = method.read(players, now.state)
            check, squared = observer.check(iterate), observer.squared_distance(iterate)
            residual = check.certificate.residual
            row = (now.iteration, exchange.rounds, exchange.floats_sent, residual, squared)
            rows = observer.metered(np.vstack([between, row]), exchange, now.meter)
            now.log.chunks.append(rows[:-1])
            status = judge.status(check, now.iteration, now.log)
            wants = (squared, bool(interrupted), checkpoint is not None and checkpoint.is_due())
            squares, stops, due = zip(*backend.share(wants), strict=True)
            if schedule.callback is not None:
                progress = Progress(
                    now.iteration, int(rows[-1, 1]), residual, np.sqrt(sum(squares))
                )
                if any(backend.share(bool(schedule.callback(progress)))):
                    status = status or Status.STOPPED
            if any(stops):
                status = Status.INTERRUPTED
            # The row of this check is logged after saving, since a resumed run checks again.
            if checkpoint is not None and (any(due) or status) and np.isfinite(residual):
                try:
                    checkpoint.save(now, exchange)
                except OSError as error:
                    if not status:
                        raise
                    warnings.warn(f"the last checkpoint was not saved: {error}", stacklevel=1)
            now.log.chunks.append(rows[-1:])
            if status:
                break
            due_at = (now.iteration // schedule.check_every + 1) * schedule.check_every
            last = min(due_at, schedule.max_iterations)
            now.state, between = advance(now.state, now.iteration, last)
            now.iteration = last
    return _result(method, iterate, check, judge.ending(status, check), now, observer)


def _result(
    method: Method[Any],
    iterate: Iterate,
    check: Check,
    ending: Ending,
    now: Snapshot,
    observer: Observer,
) -> Result:
    backend, ids = observer.backend, observer.players.ids
    order = np.argsort(np.concatenate(backend.share(ids)))

    def assembled(blocks: list[Array]) -> Array:
        return np.array(blocks[0]) if len(blocks) == 1 else np.concatenate(blocks)[order]

    estimates = [] if iterate.estimates is None else backend.gather(iterate.estimates)
    history = observer.history(now.log)
    return Result(
        x=check.x,
        multipliers=check.multipliers,
        local_multipliers=observer.local_multipliers(iterate, check, order),
        estimates=assembled(estimates) if estimates else None,
        status=ending.status,
        note=ending.note,
        tolerance=ending.tolerance,
        certificate=check.certificate,
        iterations=now.iteration,
        rounds=int(history.rounds[-1]),
        floats_sent=int(history.floats_sent[-1]),
        packets=None if history.packets is None else int(history.packets[-1]),
        resent=now.meter.resends,
        resumed_at=now.resumed_at,
        history=history,
        method=method.name,
        settings=method.settings(),
        gradient_evaluations=sum(backend.share(int(observer.players.evaluations))),
    )


@contextmanager
def interrupts(has_checkpoint: bool) -> Iterator[list[int]]:
    """Hold a first Ctrl-C until the next check, where the state is whole. A second one acts.

    SIGTERM is held too if there is a checkpoint to save, however often it comes: a scheduler and a
    launcher may both send it. A handler of the caller's own is left alone.
    """
    seen: list[int] = []
    usual: dict[int, Any] = {signal.SIGINT: signal.default_int_handler}
    if has_checkpoint:
        usual[signal.SIGTERM] = signal.SIG_DFL
    is_main = threading.current_thread() is threading.main_thread()
    ours = [number for number in usual if is_main and signal.getsignal(number) is usual[number]]

    def hold(number: int, frame: object) -> None:
        seen.append(number)
        if number == signal.SIGINT:
            signal.signal(number, usual[number])

    for number in ours:
        signal.signal(number, hold)
    try:
        yield seen
    finally:
        for number in ours:
            signal.signal(number, usual[number])
