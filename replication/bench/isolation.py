"""Repeats a player's part of a run in another process, and compares the two."""

from __future__ import annotations

import atexit
import io
import os
import pickle
import subprocess
import sys
from functools import cache
from typing import Any

import cloudpickle
import numpy as np

import solvers
from replication.bench.inbox import ROUNDING, Mail, Neighbourhood, Replay, Trace
from solvers.games.base import BaseGame

_ITERATIONS_AT_ONCE = 100


class NotLocalError(Exception):
    """A player did not do alone what it did in the ordinary run."""


class _WithoutGames(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, BaseGame):
            raise NotLocalError("it holds the whole game")
        return super().reducer_override(value)


def pickled(value: Any) -> bytes:
    """Return what another process needs of a method or a block, which must hold no game."""
    stream = io.BytesIO()
    try:
        _WithoutGames(stream).dump(value)
    except (pickle.PicklingError, TypeError) as error:
        raise NotLocalError(f"it cannot be sent to a player's own process: {error}") from None
    return stream.getvalue()


@cache
def _process(path: tuple[str, ...]) -> subprocess.Popen[bytes]:
    """Start a process that runs players alone.

    It finds the modules that this process finds, and ends with it.
    """
    command = [sys.executable, "-c", "from replication.bench.inbox import serve; serve()"]
    settings = os.environ | {"PYTHONPATH": os.pathsep.join(path), "OMP_NUM_THREADS": "1"}
    process = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=settings, start_new_session=True
    )
    atexit.register(process.communicate)
    return process


class Isolated:
    """One player, who gets each iteration's mail and must give the same `Trace`."""

    def __init__(
        self,
        method: solvers.Method[Any],
        players: solvers.Players,
        start: solvers.Start,
        place: Neighbourhood,
    ) -> None:
        self._player = place.player
        self._setup = pickled((method, players, start, place))
        self._waiting: list[tuple[Mail, Trace]] = []
        self._done = 0
        self._peaks = np.zeros(len(Trace._fields))
        self.has_observed = False

    def expect(self, mail: Mail, trace: Trace) -> None:
        """Record one more iteration of the ordinary run."""
        self._waiting.append((mail, trace))
        if len(self._waiting) >= _ITERATIONS_AT_ONCE:
            self.catch_up()

    def catch_up(self) -> None:
        """Replay what was recorded, and raise `NotLocalError` at the first difference."""
        waiting = self._waiting
        self._waiting = []
        traces, error, self.has_observed = self._asked([mail for mail, _ in waiting])
        for alone, (_, ordinary) in zip(traces, waiting, strict=False):
            self._compare(alone, ordinary)
            self._done += 1
        if error:
            raise NotLocalError(f"{self._where} raised {error}")

    def _asked(self, iterations: list[Mail]) -> Replay:
        process = _process(tuple(map(os.path.abspath, sys.path)))
        assert process.stdin is not None and process.stdout is not None
        try:
            pickle.dump((self._player, self._setup, iterations), process.stdin)
            process.stdin.flush()
            self._setup = b""
            reply: Replay = pickle.load(process.stdout)
        except BaseException:  # A half-read reply would be taken for the next one.
            process.kill()
            atexit.unregister(process.communicate)
            _process.cache_clear()
            raise
        return reply

    def _compare(self, alone: Trace, ordinary: Trace) -> None:
        for k, (name, a, b) in enumerate(zip(Trace._fields, alone, ordinary, strict=True)):
            self._peaks[k] = np.abs(b).max(where=np.isfinite(b), initial=self._peaks[k])
            if a.shape != b.shape or not (
                (a == b).all() or np.allclose(a, b, 0, ROUNDING * self._peaks[k], equal_nan=True)
            ):
                raise NotLocalError(f"{self._where} did not have the {name} of the ordinary run")

    @property
    def _where(self) -> str:
        return f"with only its own data and inbox, player {self._player} in iteration {self._done}"
