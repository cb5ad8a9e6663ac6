"""The cones of a conic program, in Clarabel's conventions."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse

_BISECTIONS = 60


class Cone(NamedTuple):
    """A cone in `size` entries.

    "soc" is `|s[1:]| <= s[0]`. "psd" lists a matrix's lower triangle by rows, with the entries off
    the diagonal times the root of two. "exp" is `s[1] exp(s[0] / s[1]) <= s[2]`. "power" is
    `|s[-1]| <= prod(s[:-1] ** exponents)`.
    """

    kind: Literal["soc", "psd", "exp", "power"]
    size: int
    exponents: tuple[float, ...] = ()

    @classmethod
    def power(cls, exponents: Iterable[float]) -> Cone:
        """Make a power cone, whose exponents may add up to 1 only as closely as CVXPY asks, as
        0.3333333 do.
        """
        given = tuple(map(float, exponents))
        total = math.fsum(given)
        scaled = given if abs(total - 1) < 1e-14 else tuple(each / total for each in given)
        return cls("power", len(given) + 1, scaled)

    @property
    def order(self) -> int:
        """Return the side of a "psd" cone's matrix."""
        return math.isqrt(2 * self.size)

    @property
    def direction(self) -> Array:
        """Return a fixed point inside the cone."""
        if self.kind == "psd":
            return np.asarray(1.0 * np.equal(*np.tril_indices(self.order)))
        place = np.arange(self.size)
        inside = {"soc": place == 0, "exp": np.sign(place - 0.5), "power": place < self.size - 1}
        return np.asarray(inside[self.kind], float)

    def excess(self, points: Array) -> Array:
        """Return how far each row must move along `direction` to lie in the cone.

        This is a convex function, which is negative inside.
        """
        is_finite = np.asarray(np.isfinite(points).all(axis=1))
        if not is_finite.all():
            return np.where(is_finite, self.excess(np.where(is_finite[:, None], points, 0)), np.nan)
        if self.kind == "soc":
            return np.asarray(np.linalg.norm(points[:, 1:], axis=1) - points[:, 0])
        if self.kind == "psd":
            rows, columns = np.tril_indices(self.order)
            matrices = np.zeros((len(points), self.order, self.order))
            matrices[:, rows, columns] = points / np.where(rows == columns, 1, math.sqrt(2))
            return np.asarray(-np.linalg.eigvalsh(matrices)[:, 0])
        if self.kind == "exp":
            return _least_shift(points, self.direction, _is_in_exponential)

        def is_inside(s: Array) -> Array:
            return np.asarray(np.log(s[:, :-1]) @ self.exponents >= np.log(np.abs(s[:, -1])))

        return _least_shift(points, self.direction, is_inside)

    def from_dual(self) -> Array | Sparse:
        """Return the matrix that maps the dual cone onto this one."""
        if self.kind == "exp":
            return np.array([[0, -1, 0], [-1, 0, 0], [0, 0, math.e]])
        factors = 1 / np.append(self.exponents, np.ones(self.size - len(self.exponents)))
        return sparse.diags_array(factors)

    def for_clarabel(self) -> Any:
        """Return this cone as the object that Clarabel takes."""
        import clarabel

        if self.kind == "power" and self.size == 2:  # |s[1]| <= s[0]
            return clarabel.SecondOrderConeT(2)
        if self.kind == "power" and self.size == 3:
            return clarabel.PowerConeT(self.exponents[0])
        if self.kind == "power":
            # Clarabel adds them up in this order, and asserts that they give 1.
            *first, _ = self.exponents
            return clarabel.GenPowerConeT([*first, 1 - float(np.cumsum(first)[-1])], 1)
        if self.kind == "exp":
            return clarabel.ExponentialConeT()
        is_soc = self.kind == "soc"
        return (
            clarabel.SecondOrderConeT(self.size)
            if is_soc
            else clarabel.PSDTriangleConeT(self.order)
        )


def _is_in_exponential(s: Array) -> Array:
    return np.asarray((s[:, 1] > 0) & (s[:, 0] <= s[:, 1] * np.log(s[:, 2] / s[:, 1])))


def _least_shift(points: Array, direction: Array, is_inside: Callable[[Array], Array]) -> Array:
    high = 8 * np.abs(points).max(axis=1, initial=0.0)
    low = -high
    with np.errstate(all="ignore"):
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            inside = is_inside(points + middle[:, None] * direction)
            low = np.where(inside, low, middle)
            high = np.where(inside, middle, high)
    return np.asarray(high)


class Cones:
    """Some cones, whose entries follow each other in one vector."""

    def __init__(self, cones: Iterable[Cone] = ()) -> None:
        self.cones = list(cones)
        self.sizes = np.array([cone.size for cone in self.cones], int)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.size = int(self.sizes.sum())
        self.of_entry = np.arange(len(self.cones)).repeat(self.sizes)

    @classmethod
    def from_cvxpy(cls, dims: Any) -> Cones:
        """Return the cones of CVXPY's data for Clarabel, apart from the zero and the non-negative
        cone.
        """
        powers = [(p, 1 - p) for p in dims.p3d] + [tuple(p) for p in getattr(dims, "pnd", ())]
        return cls(
            [
                *(Cone("soc", size) for size in dims.soc),
                *(Cone("psd", order * (order + 1) // 2) for order in dims.psd),
                *[Cone("exp", 3)] * dims.exp,
                *map(Cone.power, powers),
            ]
        )

    @cached_property
    def _alike(self) -> dict[Cone, list[int]]:
        found: dict[Cone, list[int]] = {}
        for k, cone in enumerate(self.cones):
            found.setdefault(cone, []).append(k)
        return found

    def excess(self, vector: Array) -> Array:
        """Return `Cone.excess`, for each cone."""
        found = np.zeros(len(self.cones))
        for cone, numbers in self._alike.items():
            found[numbers] = cone.excess(vector[self.starts[numbers, None] + np.arange(cone.size)])
        return found

    @cached_property
    def from_dual(self) -> Sparse:
        """Return the matrix that maps the dual cones onto these."""
        blocks = {cone: sparse.coo_array(cone.from_dual()) for cone in self._alike}
        return sparse.block_diag([np.zeros((0, 0)), *map(blocks.get, self.cones)], format="csr")

    def totals(self, vector: Array) -> Array:
        """Return the sum of each cone's entries."""
        return np.bincount(self.of_entry, vector, len(self.cones)).astype(float)
