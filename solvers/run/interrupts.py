"""Holds Ctrl-C and SIGTERM back until a run can stop cleanly."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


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
