"""A cone constraint as a convex function that must not be positive, like any other constraint."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from solvers.arrays import Array
from solvers.conic.cones import Cone, Cones

CONE_CONSTRAINTS = ("SOC", "PSD", "ExpCone", "PowCone3D", "PowConeND")


def is_cone(constraint: Any) -> bool:
    """Return whether a constraint is one of `CONE_CONSTRAINTS`."""
    return type(constraint).__name__ in CONE_CONSTRAINTS


def expression_of(constraint: Any) -> Any:
    """Return what a constraint compares with zero. For cones, it has the `Cone.excess` of each."""
    if not is_cone(constraint):
        return constraint.expr
    if not hasattr(constraint, "_cone_excess"):  # Evaluations know a node by its identity.
        from solvers.written.expressions.atoms import cone_excess

        constraint._cone_excess = cone_excess(*constraint.args, Split(constraint))
    return constraint._cone_excess


class Split:
    """A constraint's single cones: `matrix` maps its arguments' entries to theirs."""

    def __init__(self, constraint: Any) -> None:
        self.kind = type(constraint).__name__
        self.shapes = [each.shape for each in constraint.args]
        self._axis = getattr(constraint, "axis", 0)
        self.alpha = getattr(constraint, "alpha", None)

    @cached_property
    def _table(self) -> Array:
        """Return a row for each cone, with the numbers of its entries among all arguments'."""
        firsts = np.cumsum([0, *map(math.prod, self.shapes)])
        parts = [
            first + np.arange(math.prod(s)).reshape(s)
            for first, s in zip(firsts, self.shapes, strict=False)
        ]
        if self.kind == "PSD":
            return np.asarray(parts[0].reshape(-1, self.shapes[0][-1] ** 2))
        if self.kind == "SOC":
            return np.column_stack([parts[0].ravel(), self._by_cone(parts[1])])
        if self.kind == "PowConeND":
            return np.column_stack([self._by_cone(parts[0]), parts[1].ravel()])
        return np.column_stack([part.ravel() for part in parts])

    def _by_cone(self, table: Array) -> Array:
        if table.ndim < 2:
            return table.reshape(1, -1)
        return table if self._axis else table.T

    @property
    def cones(self) -> Cones:
        """Return the cones at the exponents' present values."""
        count, size = self._table.shape
        if self.kind == "PSD":
            return Cones([Cone("psd", (size + math.isqrt(size)) // 2)] * count)
        if self.alpha is None:
            return Cones([Cone("soc" if self.kind == "SOC" else "exp", size)] * count)
        alpha = np.asarray(self.alpha.value, float)
        if self.kind == "PowCone3D":
            alpha = np.column_stack([alpha.ravel(), 1 - alpha.ravel()])
        else:
            alpha = self._by_cone(alpha)
        rows = np.broadcast_to(alpha, (count, size - 1)).tolist()
        return Cones(map(Cone.power, rows))

    @cached_property
    def matrix(self) -> Any:
        """Return the map from the arguments' entries to the cones' entries.

        The arguments' entries are in row-major order. A matrix counts by its symmetric part.
        """

        table = self._table
        width = sum(map(math.prod, self.shapes))
        if self.kind != "PSD":
            return sparse.eye_array(width, format="csr")[table.ravel()]
        order = self.shapes[0][-1]
        rows, columns = np.tril_indices(order)
        eye = sparse.eye_array(width, format="csr")
        halves = np.where(rows == columns, 0.5, 0.5**0.5)
        both = (
            eye[table[:, rows * order + columns].ravel()]
            + eye[table[:, columns * order + rows].ravel()]
        )
        return sparse.diags_array(np.tile(halves, len(table))) @ both

    @property
    def count(self) -> int:
        """Return the number of cones."""
        return len(self._table)
