"""Saving a run so that it resumes to the same iterates."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.files.archive import read_archive, write_archive
from solvers.methods.base import Method, Start
from solvers.network.exchange import Backend, Exchange, Split
from solvers.network.partition import partition
from solvers.network.traffic import Meter
from solvers.players.players import Players
from solvers.run.observer import Log
from solvers.run.states import flatten, rebuild

CHECKPOINT_VERSION = 5
_PLAYERS = "players"  # each rank's, where there are several

# Each aspect of a run, with the values that a file may have for it. The first is written.
Identity = dict[str, list[str | None]]


@dataclass
class Snapshot:
    """One process's part of a run in progress."""

    state: Any
    iteration: int
    log: Log
    meter: Meter
    resumed_at: int | None = None


class Checkpoint:
    """One file that holds every process's state, and says which run it belongs to."""

    def __init__(self, path: Path, seconds: float, identity: Identity, backend: Backend):
        self.path, self.seconds, self.identity, self.backend = path, seconds, identity, backend
        self._saved_at = -np.inf  # The first check saves, so a bad path shows at once.

    def is_due(self) -> bool:
        """Whether the interval has passed since the last save."""
        return time.monotonic() - self._saved_at >= self.seconds

    def save(self, now: Snapshot, exchange: Exchange) -> None:
        """Replace the file in one step, so that a kill leaves the old one whole."""
        counts = np.array([now.iteration, exchange.rounds, exchange.floats_sent])
        arrays = {"counts": counts, "log": now.log.table(), **flatten("state", now.state)}
        arrays |= {f"meter.{name}": part for name, part in now.meter.held.items()}
        if exchange.transit:
            arrays |= {f"transit.{name}": part for name, part in exchange.transit.held.items()}
        identity = {aspect: values[0] for aspect, values in self.identity.items()}
        header = {"format_version": CHECKPOINT_VERSION, "identity": identity}
        if self.backend.size > 1:
            arrays[_PLAYERS] = exchange.ids
        blocks = self.backend.gather(arrays)
        with self.backend.together():
            if blocks:
                named = {f"{r}.{k}": v for r, block in enumerate(blocks) for k, v in block.items()}
                write_archive(self.path, "checkpoint", header, named)
        self._saved_at = time.monotonic()

    def resume(
        self, fresh: Snapshot, method: Method[Any], players: Players, exchange: Exchange
    ) -> Snapshot:
        """The saved run, or `fresh` if there is no file yet."""
        with self.backend.together():
            saved = self._read() if self.path.exists() else None
        if saved is None:
            return fresh
        version, counts, log, stored = saved
        state, meter = fresh.state, fresh.meter
        if version < 3:  # Packets were not counted.
            log = np.column_stack([log, np.full(len(log), np.nan)])
            stored["meter.totals"] = np.full(3, np.nan)
        with self._complete():
            meter.held = {name: np.array(stored.pop(f"meter.{name}")) for name in meter.held}
        if exchange.transit:
            names = [name for name in stored if name.startswith("transit.")]
            exchange.transit.held = {name.partition(".")[2]: stored.pop(name) for name in names}
        if version < method.state_version:
            with self._complete():
                migrated = method.migrate(players, version, stored)
            if isinstance(migrated, Start):
                state, stored = method.init(players, exchange, migrated), {}
            elif migrated is not stored:
                stored = flatten("state", state) | migrated
        with self._complete():
            state = rebuild("state", state, stored) if stored else state
        iteration, exchange.rounds, exchange.floats_sent = counts.tolist()
        exchange.take_sent()  # The set-up was counted the first time.
        return Snapshot(state, iteration, Log([log]), meter, iteration)

    def saved_iteration(self) -> int | None:
        """That of the saved run, if there is a file."""
        return int(self._read()[1][0]) if self.path.exists() else None

    def _read(self) -> tuple[int, Array, Array, dict[str, Array]]:
        header, arrays = read_archive(self.path, "checkpoint", CHECKPOINT_VERSION)
        for aspect, values in self.identity.items():
            if header["identity"].get(aspect) not in values:
                raise ValueError(
                    f"checkpoint {self.path} belongs to a run with a different {aspect}. "
                    "Repeat that run's arguments, or give another path."
                )
        prefix = f"{self.backend.rank}."
        own = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
        if not {"counts", "log"} <= own.keys():
            raise ValueError(f"checkpoint {self.path} lacks the counts of its run")
        own.pop(_PLAYERS, None)
        return header["format_version"], own.pop("counts"), own.pop("log"), own

    @contextmanager
    def _complete(self) -> Iterator[None]:
        with self.backend.together():
            try:
                yield
            except KeyError as missing:
                raise ValueError(f"checkpoint {self.path} lacks {missing} of the method") from None


def stored_identity(path: Path, aspect: str) -> str | None:
    """What a checkpoint says of its "method", "network" and so on, if the file is there."""
    if not path.exists():
        return None
    header, _ = read_archive(path, "checkpoint", CHECKPOINT_VERSION, only=())
    return str(header["identity"][aspect])


def stored_split(path: Path, ranks: int) -> Split | None:
    """The split into ranks under which a checkpoint was written, if the file is there.

    A file that lists no players was split by the graph alone. If the list does not fit this run,
    `Checkpoint.resume` refuses the file.
    """
    if not path.exists():
        return None
    names = [f"{rank}.{_PLAYERS}" for rank in range(ranks)]
    _, arrays = read_archive(path, "checkpoint", CHECKPOINT_VERSION, only=names)
    if len(arrays) < ranks:
        return partition
    blocks = [arrays[name].ravel() for name in names]
    rank_of = np.repeat(np.arange(ranks), list(map(len, blocks)))[
        np.argsort(np.concatenate(blocks))
    ]
    return lambda network, _: (
        rank_of if len(rank_of) == network.n_players else partition(network, ranks)
    )
