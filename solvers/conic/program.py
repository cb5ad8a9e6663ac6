"""A conic program, its natural units, and its solution by Clarabel."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.conic.cones import Cones
from solvers.conic.panics import PanicError, panics_as_errors, without_stderr

# Clarabel is asked for more than it can always give. If it gives enough, it is not asked again.
_ASKED = 1e-12
_ENOUGH = 1e-9
# Settings to try in turn. Short steps keep the iterates central, which the cones that are not
# symmetric need. Clarabel's own scaling can undo ours, and can also mend it.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"max_step_fraction": 0.9},
    {"max_step_fraction": 0.8, "equilibrate_enable": False},
    {"max_step_fraction": 0.6, "static_regularization_constant": 1e-11},
)
# In finding units, an entry that is this many times off counts less, as a bound of 1e20 should.
_OUTLIER = 30.0
_REWEIGHTINGS = 3
_LARGEST_LIMIT = 100.0


class ConicSolution(NamedTuple):
    """`error` is the largest of Clarabel's relative residuals and its relative duality gap."""

    x: Array
    multipliers: Array
    status: str
    error: float


class ProgramScales(NamedTuple):
    """The size of each variable, of each row, and of the cost."""

    variable: Array
    row: Array
    cost: float


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `x' P x / 2 + q' x`, with `b - A x` in a cone.

    Its first `n_equalities` entries are zero, its last lie in the `cones`, and the rest are not
    negative. The multipliers `m` satisfy `P x + q + A' m = 0`.
    """

    P: Sparse
    q: Array
    A: Sparse
    b: Array
    n_equalities: int
    cones: Cones

    @classmethod
    def from_cvxpy(cls, data: dict[str, Any]) -> Program:
        """Make the program from `Problem.get_problem_data(CLARABEL)`."""
        size = len(data["c"])
        dims = data["dims"]
        P = sparse.csr_array(data.get("P", (size, size)))
        A = sparse.csr_array(data["A"])
        return cls(P, data["c"], A, data["b"], dims.zero, Cones.from_cvxpy(dims))

    @property
    def n_linear(self) -> int:
        """Return the number of equalities and inequalities."""
        return len(self.b) - self.cones.size

    def natural_units(self) -> ProgramScales:
        """Return the units in which the logarithms of all the data are least (Curtis and Reid's
        scaling).

        They change exactly as the user's units do. The rows of a cone share one.
        """
        block = np.append(np.arange(self.n_linear), self.n_linear + self.cones.of_entry)
        n = len(self.q)
        A = self.A.tocoo()
        curvature = self.P.diagonal()
        b, q, P = map(np.flatnonzero, (np.isfinite(self.b) * (self.b != 0), self.q, curvature))
        cost = n + self.n_linear + len(self.cones.cones)
        data = np.abs(np.concatenate([A.data, self.b[b], self.q[q], curvature[P]]))
        row = np.concatenate([n + block[A.row], n + block[b], np.full(len(q) + len(P), cost)])
        column = np.concatenate([A.col, 0 * b, q, P])
        power = np.repeat([1.0, 0.0, 1.0, 2.0], [A.nnz, len(b), len(q), len(P)])
        each = np.arange(len(data))
        shape = (len(data), cost + 1)
        design = sparse.csr_array((np.ones(len(data)), (each, row)), shape)
        design = design - sparse.csr_array((power, (each, column)), shape)
        wanted = np.log2(np.where(data > 0, data, 1.0))
        weight = 1.0 * (data > 0)
        for _ in range(_REWEIGHTINGS):
            weighted = design.T @ sparse.diags_array(weight)
            normal = sparse.csc_array(weighted @ design + 1e-9 * sparse.eye_array(cost + 1))
            # The cost's row is dense, and SuperLU takes quadratic time to order such a matrix.
            logs = qdldl.Solver(normal).solve(weighted @ wanted)
            weight = (data > 0) / (1 + ((design @ logs - wanted) / np.log2(_OUTLIER)) ** 2)
        sizes = 2.0 ** np.round(logs)
        return ProgramScales(sizes[:n], sizes[n + block], float(sizes[cost]))

    def in_units(self, units: ProgramScales) -> Program:
        """Return the same program, for `x / units.variable`."""
        size = sparse.diags_array(units.variable)
        per_row = sparse.diags_array(1 / units.row)
        P = size @ self.P @ size / units.cost
        q = self.q * units.variable / units.cost
        return replace(self, P=P, q=q, A=per_row @ self.A @ size, b=self.b / units.row)

    def solve(self, q: Array | None = None, accuracy: float = _ASKED) -> ConicSolution:
        """Return the best of some attempts. `q` replaces the linear cost."""
        accuracy = max(accuracy, _ASKED)
        best = None
        for attempt in range(len(_ATTEMPTS)):
            try:
                with panics_as_errors(), without_stderr() if self._may_panic else nullcontext():
                    found = self._attempt(attempt, self.q if q is None else q, accuracy)
            except PanicError:
                self._solvers.pop(attempt, None)  # Its state is broken.
                found = ConicSolution(0 * self.q, np.zeros(len(self.b)), "NumericalError", np.inf)
            if best is None or found.error < best.error:
                best = found
            if best.error <= max(accuracy, _ENOUGH):
                break
        assert best is not None
        return best

    def _attempt(self, attempt: int, q: Array, accuracy: float) -> ConicSolution:
        solver = self._solver(attempt)
        settings = solver.get_settings()
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
        solver.update(q=q, settings=settings)
        found = solver.solve()
        values = abs(found.obj_val), abs(found.obj_val_dual)
        gap = abs(found.obj_val - found.obj_val_dual) / max(1.0, min(values))
        error = float(np.nan_to_num(np.max([found.r_prim, found.r_dual, gap]), nan=np.inf))
        return ConicSolution(
            np.array(found.x), self._row_factors * found.z, str(found.status), error
        )

    def optimality_error(self, x: Array, multipliers: Array) -> float:
        """Return the dual residual and the duality gap, each against its own terms."""
        terms = abs(self.P) @ np.abs(x) + np.abs(self.q)
        residual = np.abs(self.P @ x + self.q + multipliers @ self.A).max()
        gap = abs(multipliers @ np.where(multipliers != 0, self.b - self.A @ x, 0.0))
        whole = 1 + (terms + np.abs(multipliers) @ abs(self.A)).max()
        return float(np.max([residual / whole, gap / (1 + terms @ np.abs(x))]))

    @cached_property
    def _may_panic(self) -> bool:
        """Return whether the program has a cone at which Clarabel may panic.

        Clarabel is known to panic near the edge of a power cone of more than three entries.
        """
        return any(cone.kind == "power" and cone.size > 3 for cone in self.cones.cones)

    @cached_property
    def _row_factors(self) -> Array:
        """Return a factor for each row that brings a huge limit down.

        Clarabel judges all rows against the largest limit, so a huge one would excuse errors.
        """
        factors = np.ones(len(self.b))
        rows = slice(self.n_equalities, self.n_linear)
        factors[rows] = _LARGEST_LIMIT / np.maximum(self.b[rows], _LARGEST_LIMIT)
        return factors

    @cached_property
    def _solvers(self) -> dict[int, Any]:
        return {}

    def _solver(self, attempt: int) -> Any:
        """Return Clarabel's solver for this attempt.

        It is set up with the program's own `q`, so that no answer depends on an earlier one.
        """
        import clarabel

        if attempt not in self._solvers:
            settings = clarabel.DefaultSettings()
            settings.verbose = settings.presolve_enable = False
            settings.chordal_decomposition_enable = False
            settings.max_threads = 1
            settings.iterative_refinement_abstol = settings.iterative_refinement_reltol = 1e-15
            for name, value in _ATTEMPTS[attempt].items():
                setattr(settings, name, value)
            cones = [
                clarabel.ZeroConeT(self.n_equalities),
                clarabel.NonnegativeConeT(self.n_linear - self.n_equalities),
                *(cone.for_clarabel() for cone in self.cones.cones),
            ]
            P = sparse.csc_matrix(sparse.triu(self.P))
            A = sparse.csc_matrix(sparse.diags_array(self._row_factors) @ self.A)
            b = np.where(self._row_factors < 1, _LARGEST_LIMIT, self.b)
            for matrix in (P, A):
                matrix.sum_duplicates()
            self._solvers[attempt] = clarabel.DefaultSolver(P, self.q, A, b, cones, settings)
        return self._solvers[attempt]
