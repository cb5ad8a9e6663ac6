"""The one run loop: stepping, stopping, progress and checkpoints.

A referee says how good the iterate is. It is the observer, which sees the whole game, or the
monitor of an `Agent`, whose processes add up the certificate together.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from solvers.arrays import Array
from solvers.result import Result
from solvers.run.display import Display
from solvers.run.interrupts import interrupts
from solvers.run.observer import Progress
from solvers.run.snapshot import PrimalDualPoint, Snapshot
from solvers.run.stepping import Stepper
from solvers.status import Status

# Why a process may ask all to stop. Of several requests, the last in this list wins.
STOPS = (None, Status.STOPPED, Status.TIME_LIMIT, Status.INTERRUPTED)


class Requests(NamedTuple):
    """What any one process may ask of all: to `stop`, as a place in `STOPS`, and to `save`."""

    stop: int
    save: bool


class Ruling(NamedTuple):
    """What all processes know after a stopping check. `status` is set if the run should end."""

    progress: Progress
    point: PrimalDualPoint
    status: Status | None


class Referee(Protocol):
    """What judges a run, keeps its log, and lets the processes agree."""

    def watching(self, now: Snapshot, own: Callable[[], Requests]) -> AbstractContextManager[None]:
        """Follow the run `now`. `own` gives this process's requests at the time of asking."""

    def rulings(self, recorded: Array) -> Iterator[Ruling]:
        """Yield the checks that have been made since the last steps, which `recorded` some rows."""

    def requests(self) -> Requests:
        """Return the strongest requests of all processes, as of the latest ruling."""

    def next_look(self) -> int:
        """Return the iteration up to which the method may step before it is looked at again."""

    def result(self, status: Status) -> Result:
        """Return the result of a run that ends at the latest ruling, tested and explained."""


class Saver(Protocol):
    """What writes a run's checkpoint."""

    def is_due(self) -> bool:
        """Return whether the interval has passed since the last save."""

    def save(self, now: Snapshot, point: PrimalDualPoint) -> None:
        """Store the run. All processes call it together."""


@dataclass(frozen=True)
class Controls:
    """The caller's hold on a run. `deadline` is a time of `time.monotonic`."""

    callback: Callable[[Progress], bool | None] | None
    saver: Saver | None
    display: Display | None
    deadline: float


def deadline_in(seconds: float | None) -> float:
    """Return the time at which a limit of so many seconds passes."""
    return np.inf if seconds is None else time.monotonic() + seconds


def run(now: Snapshot, advance: Stepper, referee: Referee, controls: Controls) -> Result:
    """Iterate from `now` until there is a reason to stop."""
    if controls.display:
        controls.display.begin()
    with interrupts(has_checkpoint=controls.saver is not None) as signals:
        loop = _Loop(now, referee, controls, signals)
        with referee.watching(now, loop.own_requests):
            status = loop.until_stopped(advance)
    return referee.result(status).with_note(now.note)


class _Loop:
    """One process's side of a run. `signals` fills up as Ctrl-C or SIGTERM arrives."""

    def __init__(
        self, now: Snapshot, referee: Referee, controls: Controls, signals: list[int]
    ) -> None:
        self._now = now
        self._referee = referee
        self._controls = controls
        self._signals = signals
        self._is_stopped = False

    def until_stopped(self, advance: Stepper) -> Status:
        now = self._now
        recorded = np.zeros((0, 5))
        while True:
            for ruling in self._referee.rulings(recorded):
                status = self._act_on(ruling)
                if status is not None:
                    return status
            last = self._referee.next_look()
            now.state, recorded = advance(now.state, now.iteration, last)
            now.iteration = last

    def own_requests(self) -> Requests:
        stop = None
        if self._signals:
            stop = Status.INTERRUPTED
        elif time.monotonic() >= self._controls.deadline:
            stop = Status.TIME_LIMIT
        elif self._is_stopped:
            stop = Status.STOPPED
        saver = self._controls.saver
        return Requests(STOPS.index(stop), save=saver is not None and saver.is_due())

    def _act_on(self, ruling: Ruling) -> Status | None:
        """Report a check and save if that is due. Return the status if the run ends here."""
        controls = self._controls
        if controls.callback is not None and controls.callback(ruling.progress):
            self._is_stopped = True
        requests = self._referee.requests()
        stop = STOPS[requests.stop]
        # An interrupt must reach the caller. Any other request yields to the referee's finding.
        status = stop if stop is Status.INTERRUPTED else ruling.status or stop
        is_last = status is not None
        if controls.display:
            controls.display.show(ruling.progress, is_last)
        if (requests.save or is_last) and np.isfinite(ruling.progress.residual):
            self._save(ruling.point, is_last)
        return status

    def _save(self, point: PrimalDualPoint, is_last: bool) -> None:
        """Save a checkpoint. A last save that fails must not cost the answer."""
        if self._controls.saver is None:
            return
        try:
            self._controls.saver.save(self._now, point)
        except OSError as error:
            if not is_last:
                raise
            warnings.warn(f"the last checkpoint was not saved: {error}", stacklevel=1)
