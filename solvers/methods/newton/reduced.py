"""The game's KKT equations, linearised, with each player's own unknowns eliminated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.games.stacks import times, transposed_times
from solvers.methods.elimination.blocks import Blocks, Tangent
from solvers.methods.elimination.local import LocalSystem
from solvers.methods.elimination.regularisation import PRIMAL_DAMPING
from solvers.methods.newton.symmetry import Symmetry
from solvers.methods.newton.system import Matrix

# What a player eliminates a delayed variable against, as a share of its metric.
_PROXIMAL_WEIGHT = 1e-4
# That variable's proximal term. With the usual one, the angles of a grid with stiff lines take
# several times as many steps.
_DELAYED_DAMPING = 1e-16


class Diagonals(NamedTuple):
    """How a step treats each player's limits.

    Attributes:
        free: (players, variables), whether each variable may move.
        barrier: what the bounds add to each variable's curvature.
        own: (players, constraints), the dual diagonal of the local constraints.
    """

    free: Array
    barrier: Array | float
    own: Array


class ReducedSystem:
    """A step's equations for dw. The right sides of its methods are those of `LocalSystem`."""

    def __init__(self, blocks: Blocks, tangent: Tangent, metric: Array, limits: Diagonals) -> None:
        self._blocks = blocks
        self._G, self._Ht, proximal_weight = blocks.delaying(tangent.Ht, _PROXIMAL_WEIGHT * metric)
        damping = np.where(proximal_weight, _DELAYED_DAMPING, PRIMAL_DAMPING) * metric
        extra = limits.barrier + damping + proximal_weight
        self._local = LocalSystem(tangent.D, extra, limits.free, blocks.local_structure, limits.own)

    def matrix(self, symmetry: Symmetry, working: Array) -> Matrix:
        """Return the terms G_i P_i H_i, on the `working` entries of w."""
        return Matrix(self._blocks, self._local, self._G, self._Ht, symmetry, working)

    def side(self, dual_side: Array, excess: Array) -> Array:
        """Return G_i u_i (players, slots): how the loads move if w stays as it is."""
        dx, _ = self._local.solve(dual_side, excess)
        return self.load(dx)

    def load(self, dx: Array) -> Array:
        """Return G_i dx_i (players, slots), the delayed variables' slots included."""
        return times(self._G, dx)

    def move(self, dual_side: Array, excess: Array, dw: Array) -> tuple[Array, Array]:
        """Return the moves of the variables and of the local multipliers that go with dw (k,)."""
        charges = transposed_times(self._Ht, self._blocks.at_slots(dw))
        return self._local.solve(dual_side - charges, excess)
