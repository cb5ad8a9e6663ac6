"""Convex atoms as cones. CVXPY writes each kind once, and the model repeats that."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.compiler.ir.operations import Op
from solvers.conic.cones import Cone, Cones
from solvers.conic.program import Program

# Arguments may miss a domain by this share, as a matrix that is symmetric up to rounding does.
_ROUNDING = 1e-7


class ConicForm(NamedTuple):
    """An atom's value is the least, or if it is concave the most, of `value @ (1, a, u)`.

    `a` are its arguments and `u` are new variables. `rows @ (1, a, u)` must lie in a cone, as
    `b - A x` does in a `Program`.
    """

    value: Array
    rows: Sparse
    n_equalities: int
    cones: Cones


@dataclass(frozen=True, eq=False)
class Template:
    """A convex or concave function of some numbers, which the scalar operations do not have.

    `write` makes its CVXPY expression from a vector. A cone constraint has its `cone` instead.
    """

    curvature: float  # 1 if it is convex, and -1 if it is concave
    may_rise: Array  # with each argument
    may_fall: Array
    write: Callable[[Any], Any] | None = None
    cone: Cone | None = None
    sign: float = 0.0  # of its values, if that is known

    @cached_property
    def _written(self) -> tuple[Any, Any]:
        import cvxpy as cp

        assert self.write is not None
        arguments = cp.Variable(len(self.may_rise))
        return arguments, cp.sum(self.write(arguments))

    @cached_property
    def _domain(self) -> list[Any]:
        """Return the constraints of the atom's domain.

        CVXPY gives some atoms a value outside it, as `matrix_frac` of an indefinite matrix.
        """
        return list(self._written[1].domain)

    def values(self, table: Array) -> Array:
        """Evaluate the function at each row of `table` (count, arity); NaN outside its domain."""
        if self.cone:
            return self.cone.excess(table)
        found = np.full(len(table), np.nan)
        arguments, expression = self._written
        for k, row in enumerate(table):
            arguments.save_value(row)
            with suppress(ValueError):  # as for a matrix that holds NaN
                allowed = _ROUNDING * np.abs(row).max()
                if all(np.max(each.violation()) <= allowed for each in self._domain):
                    found[k] = expression.value
        return found

    @cached_property
    def form(self) -> ConicForm:
        """Return the function in cones.

        A cone constraint gets the value zero, so that its row holds.
        """
        import cvxpy as cp

        arity = len(self.may_rise)
        if self.cone:
            rows = sparse.eye_array(arity, 1 + arity, k=1, format="csr")
            return ConicForm(np.zeros(1 + arity), rows, 0, Cones([self.cone]))
        arguments, expression = self._written
        with warnings.catch_warnings(action="ignore"):
            data, _, inverse = cp.Problem(
                cp.Minimize(self.curvature * expression)
            ).get_problem_data(cp.CLARABEL, ignore_dpp=True, solver_opts={"use_quad_obj": False})
        program = Program.from_cvxpy(data)
        first = data["param_prob"].var_id_to_col[arguments.id]
        own = np.arange(first, first + arity)
        order = np.append(own, np.setdiff1d(np.arange(len(program.q)), own))
        value = self.curvature * np.append(inverse[-1]["offset"], program.q[order])
        rows = sparse.hstack([program.b[:, None], -program.A[:, order]], format="csr")
        return ConicForm(value, rows, program.n_equalities, program.cones)


# A new variable that equals the argument.
COPY = ConicForm(np.array([0.0, 0, 1]), sparse.csr_array([[0.0, 1, -1]]), 1, Cones())


def curvature_of(op: Array, parameter: Array) -> Array:
    """Return 1 where CVXPY takes an operation as convex, -1 as concave, 0 as affine; else NaN."""
    is_root = (op == Op.POWER) & (abs(parameter - 0.5) < 0.5)
    is_concave = np.isin(op, (Op.LOG, Op.ENTROPY)) | is_root
    known = np.where(is_concave, -1.0, 1.0 * (op > Op.SUM))
    return np.where(np.isin(op, (Op.GIVEN, Op.PRODUCT)), np.nan, known)


@lru_cache(maxsize=256)
def form_of(op: int, parameter: float, arity: int) -> ConicForm:
    """Return the conic form of a scalar operation with `arity` arguments."""
    import cvxpy as cp

    def power(a: Any) -> Any:
        """Write a power with second-order cones where they are exact, since Clarabel solves them
        more accurately.
        """
        rational = cp.power(a, parameter)
        if rational.approx_error > 1e-12:
            with suppress(TypeError):  # An older CVXPY has no power cones for it.
                return cp.power(a, parameter, approx=False)
        return rational

    writers: dict[int, Callable[[Any], Any]] = {
        Op.LARGEST: lambda a: cp.max(a) if parameter == 1 else cp.sum_largest(a, parameter),
        Op.NORM: cp.norm,
        Op.POWER: power,
        Op.POSITIVE_POWER: lambda a: power(cp.pos(a)),
        Op.RECIPROCAL: cp.inv_pos,
        Op.EXP: cp.exp,
        Op.LOG: cp.log,
        Op.ENTROPY: cp.entr,
        Op.LOGISTIC: cp.logistic,
        Op.HUBER: lambda a: cp.huber(a, parameter),
    }
    curvature = curvature_of(np.array(op), np.array(parameter))
    unknown = np.ones(arity, bool)
    return Template(float(curvature), unknown, unknown, writers[op]).form
