"""The state of `AggregativeNewton`."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from solvers.arrays import Array
from solvers.methods.base import REBUILT_BY_INIT
from solvers.methods.elimination.blocks import Estimate
from solvers.methods.newton.point import Point
from solvers.methods.newton.scales import Scales, SizingPoint
from solvers.methods.newton.symmetry import Symmetry
from solvers.methods.newton.system import System
from solvers.methods.patience import Patience
from solvers.methods.tree import Ending


class Phase(StrEnum):
    """What the next stage does. They come in this order, but for PRIMAL_DUAL."""

    TOTAL = "total"  # agree on the start
    WARM = "warm active set"  # undamped, from a start near the answer
    RESTART = "restart"  # agree on the default start, if those steps falter
    ACTIVE_SET = "active set"
    DAMPED = "damped active set"  # in its place, if a variable has two bounds
    MEASURE = "measure"  # find natural units
    CENTRE = "centre"  # start the interior steps
    INTERIOR = "interior"
    PRIMAL_DUAL = "primal-dual"  # tried from late interior steps, and first from a warm start
    REST = "rest"


@dataclass
class Path:
    """Interior steps: `base + length * direction` is tried next."""

    base: Point
    direction: Point
    length: float = 0.0
    allowed_merit: float = np.inf
    met_undefined: bool = False  # since the error last fell


@dataclass
class ActiveSetTrial:
    """Primal-dual active-set steps: their estimate, and the `mu` at which they left the path."""

    estimate: Estimate
    mu: float = np.inf
    patience: Patience = field(default_factory=Patience)

    @classmethod
    def none(cls) -> ActiveSetTrial:
        """Return the record of a cold run which has not yet tried them."""
        return cls(Estimate(np.zeros(0), np.zeros(0), np.zeros(0)))


@dataclass
class NewtonWork:
    """`now` is the answer; `best` replaces it if the run stalls."""

    system: System = field(metadata=REBUILT_BY_INIT)
    now: Estimate
    best: Estimate
    first_multipliers: Array
    working: Array  # the entries of w that the system holds
    sizing: SizingPoint
    scales: Scales
    steepest: Array
    path: Path
    trial: ActiveSetTrial
    symmetry: Symmetry
    phase: Phase = Phase.TOTAL
    patience: Patience = field(default_factory=Patience)
    best_error: float = np.inf
    ending: Ending = Ending.NONE
    is_warm: bool = field(default=False, metadata=REBUILT_BY_INIT)

    def record(self, estimate: Estimate, error: float) -> None:
        """Keep the best estimate."""
        if error < self.best_error:
            self.best = estimate
            self.best_error = error

    def begin(self, phase: Phase) -> None:
        """Enter a phase whose errors are not to be compared with those before it."""
        self.phase = phase
        self.patience = Patience()
        self.best_error = np.inf

    def end(self) -> None:
        """Give up, at the best estimate."""
        self.now = self.best
        self.phase = Phase.REST
        self.ending = Ending.NAN_GRADIENT if self.path.met_undefined else Ending.STALLED
