"""The state of `AggregativeNewton`."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from solvers.arrays import Array
from solvers.methods.base import REBUILT_BY_INIT
from solvers.methods.elimination.blocks import Estimate
from solvers.methods.newton.interior import Point
from solvers.methods.newton.scales import Scales, Sizing
from solvers.methods.newton.system import System
from solvers.methods.tree import Ending

# The relative error at which interior steps first give way to guesses. Each failure lowers it.
_FIRST_HANDOVER, HANDOVER_FALL = 1e-4, 100.0
# Near x = 0, errors are relative to this share of the first one.
_LEAST_SIZE = 1e-6


class Phase(StrEnum):
    """What the next stage does."""

    TOTAL = "total"  # agree on the start
    OPENING = "opening"  # guess active sets, from the start
    MEASURE = "measure"  # find natural units
    CENTRE = "centre"  # start the interior steps, on the present working set
    INTERIOR = "interior"
    POLISH = "polish"  # guess active sets, from an interior point
    REST = "rest"


@dataclass
class Patience:
    """Counts the steps since the error last fell by a tenth."""

    least: float = np.inf
    idle: int = 0

    def lost(self, error: float, limit: int) -> bool:
        """Count one more step, and say whether it was one too many."""
        self.idle = 0 if error < 0.9 * self.least else self.idle + 1
        self.least = error if not self.idle else self.least
        return self.idle >= limit or not np.isfinite(error)


@dataclass
class Path:
    """Interior steps: `base + length * direction` is tried next."""

    base: Point
    direction: Point
    length: float = 0.0
    allowed_merit: float = np.inf
    infeasibility: float = np.inf
    handover: float = _FIRST_HANDOVER
    patience: Patience = field(default_factory=Patience)
    met_undefined: bool = False  # since the error last fell
    ending: Ending = Ending.NONE

    def give_up(self) -> None:
        """No step helps any more."""
        self.ending = Ending.NAN_GRADIENT if self.met_undefined else Ending.STALLED


@dataclass
class NewtonWork:
    """`now` is the answer; `best` replaces it if the run stalls."""

    system: System = field(metadata=REBUILT_BY_INIT)
    now: Estimate
    best: Estimate
    first_multipliers: Array
    working: Array  # the entries of w that the system holds
    sizing: Sizing
    scales: Scales
    path: Path
    phase: Phase = Phase.TOTAL
    guesses: Patience = field(default_factory=Patience)
    first_error: float = np.inf
    best_error: float = np.inf
    ending: Ending = Ending.NONE

    def record(self, estimate: Estimate, error: float) -> None:
        """Keep the first error, and the best estimate."""
        self.first_error = error if np.isinf(self.first_error) else self.first_error
        if error < self.best_error:
            self.best, self.best_error = estimate, error

    def relative(self, error: float, size: float) -> float:
        """An error, as a share of the size of x."""
        return error / max(size, _LEAST_SIZE * self.first_error, 1e-300)

    def end(self, ending: Ending) -> None:
        """Give up, at the best estimate."""
        self.now, self.phase, self.ending = self.best, Phase.REST, ending
