"""Each process's checkpoint, in a file of its own."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from solvers.agent.setup import Processes
from solvers.methods.base import Method
from solvers.methods.tree import TreeState
from solvers.network.exchange import Backend, Exchange
from solvers.players.players import Players
from solvers.run.checkpoint import Checkpoint, Identity, Snapshot


class OwnCheckpoint:
    """A kill may come when only some processes have saved, so each keeps the save before too."""

    def __init__(
        self, path: Path, seconds: float, identity: Identity, processes: Processes
    ) -> None:
        self._processes = processes
        self.newest = Checkpoint(path, seconds, identity, Backend())
        self._previous = Checkpoint(
            path.with_name(f"{path.name}.previous"), seconds, identity, Backend()
        )

    def resume(
        self, fresh: Snapshot, method: Method[Any], players: Players, exchange: Exchange
    ) -> Snapshot:
        """The last save that all processes have, or `fresh` if there is none."""
        processes, saves = self._processes, {}
        with processes.own_work():
            saves = {each.saved_iteration(): each for each in (self._previous, self.newest)}
            saves.pop(None, None)
        newest = max(filter(None, saves), default=0)
        _, (last, negated_first) = processes.combined(peaks=[newest, -newest])
        if not last:
            return fresh
        with processes.own_work():
            if (common := int(-negated_first)) not in saves:
                raise ValueError(
                    f"checkpoint {self.newest.path} does not fit those of the other processes: "
                    "one is missing, or from another run. Delete them all to begin again."
                )
            fresh = saves[common].resume(fresh, method, players, exchange)
            if saves[common] is self._previous:
                self._previous.path.replace(self.newest.path)
        processes.combined()
        return fresh

    def save(self, now: Snapshot, exchange: Exchange) -> None:
        """All processes call it at the same iteration. A stage under way will begin again."""
        if isinstance(now.state, TreeState):
            now = replace(now, state=replace(now.state, clock=0))
        with self._processes.own_work():
            if self.newest.path.exists():
                self.newest.path.replace(self._previous.path)
            self.newest.save(now, exchange)

    def close(self, may_fail: bool) -> None:
        """Once all have made their last save, the one before is not needed.

        With `may_fail`, a save that failed gives a warning, so that it does not cost the answer.
        """
        error = self._processes.error if may_fail else None
        if error:
            warnings.warn(f"the last checkpoint was not saved: {error}", stacklevel=1)
            self._processes.error = None
        if not self._processes.combined(peaks=[bool(error)])[1][0]:
            self._previous.path.unlink(missing_ok=True)
