"""A game's constraints as one value, apart from its costs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr, as_floats, as_matrix, as_vector, frozen, is_absent
from solvers.conic.cones import Cones
from solvers.conic.program import Program
from solvers.games.nonlinear import NonlinearLimits


class ConeRows(NamedTuple):
    """`limits - rows @ x` lies in the `cones`."""

    rows: Sparse
    limits: Array
    cones: Cones


@dataclass(frozen=True, eq=False)
class Constraints:
    """`A x <= b`, `A_eq x = b_eq`, `lower <= x <= upper` and `g(x) <= 0`.

    `rows` and `limits` stack the linear inequalities above the equalities. Multipliers follow
    that order everywhere, with those of `g` last. `cuts` are rows and limits that stand for `g`,
    and `cut_charges` their `charges` if those differ. `names` words a row for messages.

    A conic game has `cones` in place of `g`. Its linear rows, and an `Agent`'s shared ones, may
    bind only some of the players in them, and then act through `linear_charges`.
    """

    A: Array | Sparse
    b: Array
    A_eq: Array | Sparse
    b_eq: Array
    lower: Array
    upper: Array
    nonlinear: NonlinearLimits | None = None
    cuts: tuple[Sparse, Array] | None = None
    cut_charges: Sparse | None = None
    names: Callable[[int], str] | None = None
    cones: ConeRows | None = None
    linear_charges: Sparse | None = None

    @classmethod
    def parse(
        cls,
        size: int,
        A: Any = None,
        b: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        lower: Any = None,
        upper: Any = None,
        g: Any = None,
        g_jacobian: Any = None,
    ) -> Constraints:
        """Return the checked constraints on `size` variables, from what a user gave."""
        parsed = cls(
            *_rows("A", A, "b", b, size, np.inf),
            *_rows("A_eq", A_eq, "b_eq", b_eq, size, None),
            _bound("lower", lower, size, -np.inf),
            _bound("upper", upper, size, np.inf),
        )
        crossed = np.flatnonzero(parsed.lower > parsed.upper)
        if crossed.size:
            j = crossed[0]
            raise ValueError(
                f"lower > upper at variable {j}: {parsed.lower[j]} > {parsed.upper[j]}"
            )
        return parsed.with_nonlinear(g, g_jacobian)

    def with_nonlinear(self, g: Any, g_jacobian: Any) -> Constraints:
        """Return these constraints and `g(x) <= 0`, if that is given."""
        if g is None and g_jacobian is None:
            return self
        curved = NonlinearLimits(g, g_jacobian, self.lower, self.upper, self.inside)
        return replace(self, nonlinear=curved)

    @cached_property
    def inside(self) -> Array:
        """Return zero, moved strictly inside the bounds: many functions are undefined on them."""
        margin = np.minimum(1.0, (self.upper - self.lower) / 2)
        around_zero = (self.lower < 0) & (self.upper > 0)
        return frozen(
            np.where(around_zero, 0.0, np.clip(0.0, self.lower + margin, self.upper - margin))
        )

    def at(self, *points: Array) -> Constraints:
        """Return linear constraints, with the tangents of `g` at these points in its place."""
        curved = self.nonlinear
        if curved is None:
            return self
        slopes = [curved.slopes(x) for x in points]
        limits = [J @ x - curved.value(x) for J, x in zip(slopes, points, strict=True)]
        charges = sparse.vstack(list(map(curved.charges, points))) if curved.is_one_sided else None
        cuts = sparse.vstack(slopes), np.concatenate(limits)
        return replace(self, nonlinear=None, cuts=cuts, cut_charges=charges)

    def arguments(self) -> dict[str, Any]:
        """Return what is present, as the keyword arguments of `parse`."""
        arguments: dict[str, Any] = {}
        if len(self.b):
            arguments.update(A=self.A, b=self.b)
        if len(self.b_eq):
            arguments.update(A_eq=self.A_eq, b_eq=self.b_eq)
        if self.nonlinear:
            arguments.update(g=self.nonlinear.g, g_jacobian=self.nonlinear.given_jacobian)
        bounds = {"lower": self.lower, "upper": self.upper}
        return arguments | {key: side for key, side in bounds.items() if np.isfinite(side).any()}

    def __str__(self) -> str:
        curved = f", {self.nonlinear.count} nonlinear" if self.nonlinear else ""
        curved += f", {len(self.cones.cones.cones)} cones" if self.cones else ""
        return f"{len(self.b)} inequalities, {len(self.b_eq)} equalities{curved}"

    @property
    def count(self) -> int:
        """Return the number of multipliers."""
        return len(self.all_limits) + (self.nonlinear.count if self.nonlinear else 0)

    @cached_property
    def rows(self) -> Sparse:
        """Return `A` above `A_eq`. A row with no limit is zero, so its multiplier stays zero."""
        rows = as_csr(self.A)
        if np.isinf(self.b).any():
            rows = as_csr(sparse.diags_array(np.isfinite(self.b).astype(float)) @ rows)
        below = [as_csr(self.A_eq)] if len(self.b_eq) else []
        below += [as_csr(self.cuts[0])] if self.cuts else []
        return as_csr(sparse.vstack([rows, *below])) if below else rows

    @cached_property
    def charges(self) -> Sparse:
        """Return the rows through which the multipliers act on the players.

        They are `rows`, as far as each binds a player.
        """
        if self.cut_charges is None and self.linear_charges is None:
            return self.rows
        first = len(self.b) + len(self.b_eq)
        linear = self.rows[:first] if self.linear_charges is None else self.linear_charges
        cuts = self.rows[first:] if self.cut_charges is None else self.cut_charges
        return as_csr(sparse.vstack([linear, cuts]))

    @cached_property
    def limits(self) -> Array:
        """Return `b` above `b_eq`."""
        cuts = self.cuts[1:] if self.cuts else ()
        return frozen(np.concatenate([np.where(np.isinf(self.b), 0.0, self.b), self.b_eq, *cuts]))

    @cached_property
    def all_rows(self) -> Sparse:
        """Return `rows` above those of the cones."""
        return as_csr(sparse.vstack([self.rows, self.cones.rows])) if self.cones else self.rows

    @cached_property
    def all_charges(self) -> Sparse:
        """Return `charges` above the rows of the cones."""
        return (
            as_csr(sparse.vstack([self.charges, self.cones.rows])) if self.cones else self.charges
        )

    @cached_property
    def all_limits(self) -> Array:
        """Return `limits` above those of the cones."""
        return np.append(self.limits, self.cones.limits) if self.cones else self.limits

    def program(
        self,
        curvature: Array,
        slope: Array,
        variables: Array | None = None,
        rows: Array | None = None,
    ) -> tuple[Program, Array]:
        """Return a conic program in some variables, under their bounds and some of `all_rows`; or
        in all.

        Also the place of each of those rows in the program. Cones must be listed whole.
        """
        own = np.arange(len(slope)) if variables is None else variables
        rows = np.arange(self.count) if rows is None else rows
        lower = self.lower[own]
        upper = self.upper[own]
        eye = sparse.eye_array(len(own), format="csr")
        above = np.isfinite(upper)
        below = np.isfinite(lower) & (lower < upper)
        A = sparse.vstack([self.all_rows[rows][:, own], eye[above], -eye[below]], format="csr")
        b = np.concatenate([self.all_limits[rows], upper[above], -lower[below]])
        # Equalities come first, then inequalities, and then cones.
        kind = np.where(rows < len(self.limits), self.multiplier_floor[rows] == 0, 2)
        kind = np.concatenate([kind, (lower < upper)[above], np.ones(below.sum())])
        order = kind.argsort(kind="stable")
        whole = self.cones.cones if self.cones else Cones()
        numbers = np.unique(whole.of_entry[rows[rows >= len(self.limits)] - len(self.limits)])
        cones = Cones(whole.cones[k] for k in numbers)
        P = as_csr(sparse.diags_array(curvature[own]))
        program = Program(P, slope[own], A[order], b[order], int((kind == 0).sum()), cones)
        return program, order.argsort()[: len(rows)]

    @cached_property
    def multiplier_floor(self) -> Array:
        """Return the lower bound of each multiplier: 0, or -inf for an equality or
        a cone's entry.
        """
        floor = np.zeros(self.count)
        floor[len(self.b) : len(self.b) + len(self.b_eq)] = -np.inf
        floor[len(self.limits) : len(self.all_limits)] = -np.inf
        return frozen(floor)

    def violation(self, excess: Array) -> Array:
        """Return how far each row is from holding, given its `rows @ x - limits`."""
        return np.where(self.multiplier_floor == 0, np.maximum(excess, 0), np.abs(excess))

    def multiplier_of(self, row: int) -> int:
        """Return the multiplier that a row of `at(...)` belongs to: each point has its own
        tangents.
        """
        first = len(self.b) + len(self.b_eq)
        return (
            first + (row - first) % self.nonlinear.count if row >= first and self.nonlinear else row
        )

    def row_name(self, row: int) -> str:
        """Return `A[3]`, `A_eq[0]` or `g[1]`, for the number of a multiplier."""
        first = len(self.b) + len(self.b_eq)
        if self.names:
            return self.names(row)
        if row >= first:
            return f"g[{row - first}]"
        return f"A[{row}]" if row < len(self.b) else f"A_eq[{row - len(self.b)}]"

    def content(self) -> list[Array | Sparse]:
        """Return arrays that tell these constraints from others."""
        linear = [self.rows, self.limits, self.multiplier_floor, self.lower, self.upper]
        if self.cones:
            kinds = np.frombuffer(repr(self.cones.cones.cones).encode(), np.uint8)
            return [*linear, self.all_charges, self.all_limits, kinds]
        linear += [] if self.linear_charges is None else [self.linear_charges]
        return [*linear, *map(self.nonlinear.value, self.samples())] if self.nonlinear else linear

    def samples(self) -> Array:
        """Return fixed points within the bounds.

        Functions cannot be compared, but values there can.
        """
        shifts = np.random.default_rng(0).uniform(0, 0.5, (3, len(self.lower)))
        return np.asarray(np.clip(self.inside + shifts, self.lower, self.upper))


def _rows(
    name: str, matrix: Any, limit_name: str, limit: Any, size: int, unbounded: float | None
) -> tuple[Array | Sparse, Array]:
    if is_absent(matrix) and is_absent(limit):
        return frozen(np.zeros((0, size))), frozen(np.zeros(0))
    if is_absent(matrix) or is_absent(limit):
        raise ValueError(f"{name} and {limit_name} go together, but only one of them is given")
    checked = as_matrix(name, matrix, None, size)
    return checked, as_vector(limit_name, limit, checked.shape[0], unbounded=unbounded)


def _bound(name: str, value: Any, size: int, unbounded: float) -> Array:
    array = as_floats(name, None if is_absent(value) else value, null=unbounded)
    if array.size == 1:
        array = np.full(size, array.item())
    return as_vector(name, array, size, unbounded=unbounded)
