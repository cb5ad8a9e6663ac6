"""Each process's checkpoint, in a file of its own."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from solvers.agent.processes import Processes
from solvers.methods.base import Method, Start
from solvers.methods.tree import TreeState
from solvers.network.exchange import Backend
from solvers.players.players import Players
from solvers.run.checkpoint import Checkpoint, Saved
from solvers.run.identity import Identity, Source
from solvers.run.snapshot import PrimalDualPoint, Snapshot


class OwnCheckpoint:
    """A kill may come when only some processes have saved, so each keeps the save before too."""

    def __init__(
        self, path: Path, seconds: float, identity: Identity, source: Source, processes: Processes
    ) -> None:
        self._processes = processes
        self._source = source
        alike = seconds, identity, source, processes.tree.exchange, Backend()
        self._newest = Checkpoint(path, *alike)
        self._previous = Checkpoint(path.with_name(f"{path.name}.previous"), *alike)

    def resume(
        self,
        fresh: Snapshot,
        method: Method[Any],
        players: Players,
        state_at: Callable[[PrimalDualPoint], Any],
    ) -> Snapshot:
        """Return the last save that all processes have, or `fresh` if there is none.

        If any process's state is gone, all begin again with the `state_at` their stored points.
        """
        saves = self._own_saves()
        newest = max(saves, default=0)
        last, negated_common = self._processes.largest(newest, -newest)
        if not last:
            return fresh
        state = None
        with self._processes.own_work():
            saved = self._kept(saves, int(-negated_common))
            state = self._newest.restored(saved, fresh.state, method, players)
        is_exact = not self._processes.any(state is None or isinstance(state, Start))
        if not is_exact:
            state = state_at(self._source.in_game(saved.point) if saved.point else state)
        return self._newest.resumed(saved, state, fresh.meter, is_exact)

    def _own_saves(self) -> dict[int, tuple[Checkpoint, Saved]]:
        """Return this process's files, by the iteration at which each was saved."""
        saves = {}
        with self._processes.own_work():
            for checkpoint in (self._previous, self._newest):
                saved = checkpoint.read()
                if saved is not None:
                    saves[saved.iteration] = checkpoint, saved
        return saves

    def _kept(self, saves: dict[int, tuple[Checkpoint, Saved]], iteration: int) -> Saved:
        """Make the save of this iteration the newest file, and return it."""
        if iteration not in saves:
            raise ValueError(
                f"checkpoint {self._newest.path} does not fit those of the other processes: "
                "one is missing, or from another run. Delete them all to begin again."
            )
        checkpoint, saved = saves[iteration]
        if checkpoint is self._previous:
            self._previous.path.replace(self._newest.path)
        return saved

    def is_due(self) -> bool:
        """Return whether the interval has passed since the last save."""
        return self._newest.is_due()

    def save(self, now: Snapshot, point: PrimalDualPoint) -> None:
        """Save a checkpoint.

        All processes call it at the same iteration. A stage under way will begin again.
        """
        if isinstance(now.state, TreeState):
            now = replace(now, state=replace(now.state, clock=0))
        with self._processes.own_work():
            if self._newest.path.exists():
                self._newest.path.replace(self._previous.path)
            self._newest.save(now, point)

    def close(self, may_fail: bool) -> None:
        """Delete the save before the last, once all processes have made their last.

        With `may_fail`, a save that failed gives a warning, so that it does not cost the answer.
        """
        error = self._processes.error if may_fail else None
        if error:
            warnings.warn(f"the last checkpoint was not saved: {error}", stacklevel=1)
            self._processes.error = None
        if not self._processes.any(error is not None):
            self._previous.path.unlink(missing_ok=True)
