"""An affine game in units where a solver's tolerances mean the same thing everywhere."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.certificate.units import Units
from solvers.games.affine import AffineGame


@dataclass(frozen=True)
class ScaledGame:
    """A game in other units, with rows of length one.

    The game's `x` is `x_unit` times this one's, and likewise for the multipliers.
    """

    D: Sparse
    E: Sparse
    C: Sparse
    q: Array
    rows: Sparse
    limits: Array
    floor: Array
    lower: Array
    upper: Array
    x_unit: Array
    multiplier_unit: Array

    @property
    def is_linear(self) -> bool:
        """Return whether every gradient is constant."""
        return not (self.D.data.any() or self.E.data.any())

    @classmethod
    def natural(cls, game: AffineGame, units: Units) -> ScaledGame:
        """Scale the game to no curvature above one, and a solution of about unit size if `units`
        are right.
        """
        metric = units.metric(game.own_curvature(game.layout, game.offset))
        unit = np.sqrt(units.cost / metric)
        cost = units.cost
        columns = sparse.diags_array(unit)
        rows, row_length = unit_rows(game.rows @ columns)
        C, total_length = unit_rows(game.C @ columns)
        gradients = sparse.diags_array(unit / cost)
        return cls(
            sparse.csr_array(gradients @ game.D @ columns),
            sparse.csr_array(gradients @ game.E @ sparse.diags_array(total_length)),
            C,
            game.offset * unit / cost,
            rows,
            game.limits / row_length,
            game.multiplier_floor,
            game.lower / unit,
            game.upper / unit,
            unit,
            cost / row_length,
        )


def unit_rows(matrix: Sparse) -> tuple[Sparse, Array]:
    """Return `matrix` with rows of length one, and their lengths.

    A zero row counts as length one.
    """
    length = np.sqrt(matrix.power(2) @ np.ones(matrix.shape[1]))
    length = np.where(length > 0, length, 1.0)
    return sparse.csr_array(sparse.diags_array(1 / length) @ matrix), length
