"""A run in progress, as the loop holds it and a checkpoint stores it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from solvers.arrays import Array
from solvers.network.traffic import Meter
from solvers.run.observer import Log


class PrimalDualPoint(NamedTuple):
    """Decisions `x` (n,) and their `multipliers` (m,)."""

    x: Array
    multipliers: Array


@dataclass
class Snapshot:
    """One process's part of a run. `note` goes into the result, and says how it was resumed."""

    state: Any
    iteration: int
    log: Log
    meter: Meter
    resumed_at: int | None = None
    note: str = ""
