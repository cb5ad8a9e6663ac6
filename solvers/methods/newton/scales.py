"""The units of `AggregativeNewton`, which the players find by sums."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.certificate.units import Hints, Units, free_move_of, natural_units
from solvers.methods.elimination.blocks import Blocks, Estimate
from solvers.methods.newton.system import System, Terms
from solvers.steps import Steps

# A curved variable's metric is at most this many times its curvature.
_MOST_STIFFENED = 1e6


@dataclass(frozen=True)
class Scales:
    """A diagonal metric for the variables, and the diagonal of `A metric^-1 A'` for the rows.

    The metric is each variable's curvature, with a floor for linear costs.
    """

    metric: Array
    weight: Array
    own_weight: Array

    STORED_AS: ClassVar[dict[str, str]] = {"metric": "stiffness"}

    @classmethod
    def of(cls, blocks: Blocks, metric: Array, weight: Array) -> Scales:
        """Make the scales from the summed `blocks.weight(metric)`."""
        return cls(metric, np.where(weight > 0, weight, 1.0), blocks.own.weight(metric))


class SizingPoint(NamedTuple):
    """A point where the costs are defined, and a typical cost."""

    origin: Array
    cost: float


def measure(system: System, start: Array) -> Steps[tuple[SizingPoint, Scales] | None]:
    """Return sizes at the default start, or at `start` if a cost is undefined there.

    None if at both.
    """
    blocks = system.blocks
    layout = blocks.layout
    own = blocks.own
    for origin in (layout.pad(blocks.players.default_start), start):
        (load,) = (yield from system.combine(Terms(loads=[blocks.load(origin)]))).loads
        tangent = blocks.tangent(Estimate(origin, 0 * own.limits, load * blocks.is_aggregate))
        checksum = (tangent.lagrangian_gradient + tangent.curvature).sum(axis=1)
        if blocks.players.is_affine or np.isfinite((yield from system.tree.totals(checksum))).all():
            break
    else:
        return None
    gradient = layout.unpad(tangent.lagrangian_gradient)
    curvature = layout.unpad(tangent.curvature)
    hints = Hints(
        sparse.vstack([blocks.rows.columns, own.columns], format="csr"),
        np.append(blocks.rows.limits, own.limits[own.present]),
        np.append(blocks.rows.floor, own.floor[own.present]) < 0,
        blocks.players.lower,
        blocks.players.upper,
        layout.unpad(origin),
        gradient=gradient,
        curvature=curvature,
        free_move=free_move_of(gradient, curvature),
    )

    def add_up(
        products: list[tuple[Sparse, Array]], numbers: list[Array]
    ) -> Steps[tuple[Array, Array]]:
        loads = [
            _by_slot(blocks, matrix[: blocks.rows.count], vector) for matrix, vector in products
        ]
        sums = [np.bincount(layout.owner, part, layout.count) for part in numbers]
        reply = yield from system.combine(Terms(loads, sums=sums))
        private = [matrix[blocks.rows.count :] @ vector for matrix, vector in products]
        return np.hstack([reply.loads[:, blocks.row_entries], private]), reply.sums

    units = blocks.players.units or (yield from natural_units(hints, add_up))
    metric = layout.pad(_metric(units, hints), 1.0)
    (weight,) = (yield from system.combine(Terms(loads=[blocks.weight(metric)]))).loads
    return SizingPoint(origin, units.cost), Scales.of(blocks, metric, weight)


def _metric(units: Units, hints: Hints) -> Array:
    """Return the metric of these units, but near the curvature where that has set a size.

    Among many variables, one has a gradient at the start that is nearly zero by chance. Its size
    is then tiny, and the proximal term of so large a metric would hold it back at every step.
    """
    is_own_minimum = hints.free_move <= 2 * units.size
    most = np.where(is_own_minimum, _MOST_STIFFENED * hints.curvature, np.inf)
    return np.asarray(np.minimum(units.metric(hints.curvature), most))


def _by_slot(blocks: Blocks, rows: Sparse, vector: Array) -> Array:
    """Return each player's part of `rows @ vector`."""
    entries = rows.tocoo()
    cells = blocks.cells(blocks.p + entries.row, entries.col)
    terms = np.bincount(cells, entries.data * vector[entries.col], blocks.slots.size)
    return terms.reshape(blocks.slots.shape)
