"""The table that `verbose=True` prints while a run goes on."""

from __future__ import annotations

import time

import numpy as np

from solvers.result import Result
from solvers.run.observer import Progress

# A check gets a row if this many seconds have passed, or the residual has fallen by this factor.
_SECONDS = 2.0
_FALL = 10.0


class Display:
    """Prints a run's `heading`, some of its checks, and how it ended. Each line is flushed."""

    def __init__(self, heading: str) -> None:
        self._heading = heading
        self._began = time.monotonic()
        self._shown_at = -np.inf
        self._least_shown = np.inf

    def begin(self) -> None:
        """Print the heading and the names of the columns."""
        print(self._heading)
        print(f"{'iteration':>12}{'rounds':>12}{'residual':>12}{'seconds':>10}", flush=True)

    def show(self, now: Progress, is_last: bool) -> None:
        """Print a check's row, if it is the first or the last, or has something new to say."""
        clock = time.monotonic()
        has_fallen = now.residual < self._least_shown / _FALL
        if not (is_last or has_fallen or clock - self._shown_at >= _SECONDS):
            return
        self._shown_at = clock
        self._least_shown = np.fmin(self._least_shown, now.residual)
        seconds = clock - self._began
        row = f"{now.iteration:>12,}{now.rounds:>12,}{now.residual:>12.1e}{seconds:>10.1f}"
        print(row, flush=True)


def print_outcome(result: Result) -> None:
    """Print the last line of a solve. It comes after every test, and after all runs of a model."""
    print(f"{result.status}: {result.message}", flush=True)
