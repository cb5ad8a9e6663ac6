"""The units of `AggregativeNewton`, which the players find by sums."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.certificate.units import Hints, free_pull, natural_units
from solvers.methods.elimination.blocks import Blocks, Estimate
from solvers.methods.newton.system import System, Terms
from solvers.steps import Steps


class Scales(NamedTuple):
    """A stiffness for each variable, and how far a unit price moves each shared and own row."""

    stiffness: Array
    weight: Array
    own_weight: Array

    @classmethod
    def of(cls, blocks: Blocks, stiffness: Array, weight: Array) -> Scales:
        """From the summed `blocks.weight(stiffness)`."""
        return cls(stiffness, np.where(weight > 0, weight, 1.0), blocks.own.weight(stiffness))


class Sizing(NamedTuple):
    """A point where the costs are defined, a typical cost, and how far from limits to start."""

    origin: Array
    cost: float
    distance: float  # in natural sizes


def first_distance(blocks: Blocks) -> float:
    """A generous start suits an affine game, but leaves a nonlinear one far from its tangent."""
    return 10.0 if blocks.players.is_affine else 1.0


def measure(system: System, start: Array) -> Steps[tuple[Sizing, Scales] | None]:
    """Sizes at the game's default start, or else at `start`. None if neither has a gradient."""
    blocks = system.blocks
    layout, own = blocks.layout, blocks.own
    for origin in (layout.pad(blocks.players.default_start), start):
        (load,) = (yield from system.combine(Terms(loads=[blocks.load(origin)]))).loads
        tangent = blocks.tangent(Estimate(origin, 0 * own.limits, load * blocks.is_aggregate))
        checksum = (tangent.force + tangent.curvature).sum(axis=1)
        if blocks.players.is_affine or np.isfinite((yield from system.tree.totals(checksum))).all():
            break
    else:
        return None
    force, curvature = layout.unpad(tangent.force), layout.unpad(tangent.curvature)
    hints = Hints(
        sparse.vstack([blocks.rows.columns, own.columns], format="csr"),
        np.append(blocks.rows.limits, own.limits[own.present]),
        np.append(blocks.rows.floor, own.floor[own.present]) < 0,
        blocks.players.lower,
        blocks.players.upper,
        layout.unpad(origin),
        force=force,
        curvature=curvature,
        pull=free_pull(force, curvature),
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
    stiffness = layout.pad(units.stiffness(curvature), 1.0)
    (weight,) = (yield from system.combine(Terms(loads=[blocks.weight(stiffness)]))).loads
    return Sizing(origin, units.cost, first_distance(blocks)), Scales.of(blocks, stiffness, weight)


def _by_slot(blocks: Blocks, rows: Sparse, vector: Array) -> Array:
    """Each player's part of `rows @ vector`."""
    entries = rows.tocoo()
    cells = blocks.cells(blocks.p + entries.row, entries.col)
    terms = np.bincount(cells, entries.data * vector[entries.col], blocks.slots.size)
    return terms.reshape(blocks.slots.shape)
