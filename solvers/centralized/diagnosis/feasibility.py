"""Proves that constraints cannot be met, where they cannot."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from solvers.arrays import Array
from solvers.centralized.scaling import unit_rows
from solvers.certificate.units import hints_of, units_of
from solvers.errors import Conflict, InfeasibleError
from solvers.games.base import BaseGame
from solvers.games.conic import ConicGame
from solvers.games.constraints import Constraints
from solvers.text import first_few

# The test of g takes two tangents for each variable.
_MOST_CURVED_VARIABLES = 100
# Above this many entries, the linear program can take longer than the whole run.
_CHEAP_ENTRIES = 20_000
_LINES = 600
_POINTS_A_LINE = 17
_IF_CONVEX = (
    " The proof takes g to be convex, as it must be; a search found no sign that it is not."
)


class Feasibility:
    """The test of a run's game, made at most once.

    A run that converges has shown a feasible point, so a costly test waits for one that does not.
    So does that of `g`, which rests on convexity.
    """

    def __init__(self, game: BaseGame, wanted: bool, start: Array) -> None:
        self._game = game
        self._due = wanted
        self._start = start

    def require_if_cheap(self) -> None:
        """Before the run, raise `InfeasibleError` if a small set of rows is contradictory."""
        game = self._game
        if self._due and game.rows.nnz <= _CHEAP_ENTRIES and not game.constraints.cones:
            _refuse_contradiction(game, replace(game.constraints, nonlinear=None))
            self._due = game.constraints.nonlinear is not None

    def require(self, x: Array) -> None:
        """Raise `InfeasibleError` if that is proved, for a run that has got as far as `x`."""
        if self._due:
            self._due = False
            require_feasible(self._game, self._start, x)


def require_feasible(game: BaseGame, *visited: Array) -> None:
    """Refuse constraints that no point within the bounds satisfies, naming those in conflict.

    Tangents of `g` count only if it looks convex on the way to the `visited` points and others.
    """
    if isinstance(game, ConicGame):
        return _refuse_empty_cones(game)
    _refuse_contradiction(game, replace(game.constraints, nonlinear=None))
    outer = _outer_rows(game, visited) if game.constraints.nonlinear else None
    if outer:
        _refuse_contradiction(game, outer)


def _refuse_empty_cones(game: ConicGame) -> None:
    """Refuse a game whose cones leave no feasible point.

    Clarabel proves infeasibility by a ray of multipliers, which marks the rows in conflict.
    """
    program, places = game.constraints.program(*np.zeros((2, game.n_variables)))
    found = program.in_units(program.natural_units()).solve()
    if found.status != "PrimalInfeasible":
        return
    is_used = np.abs(found.multipliers) > 1e-4 * np.abs(found.multipliers).max()
    of_bounds = np.setdiff1d(np.flatnonzero(is_used), places)
    entries = program.A[of_bounds].tocoo()
    bounds = np.full(game.n_variables, np.nan)
    bounds[entries.col] = program.b[of_bounds][entries.row] / entries.data
    error = InfeasibleError("the constraints are infeasible, as Clarabel finds")
    error.conflict = Conflict(np.flatnonzero(is_used[places]), bounds, "")
    raise error


def _refuse_contradiction(game: BaseGame, linear: Constraints) -> None:
    """Raise `InfeasibleError` if a weighted sum of the linear rows proves that none can be met."""
    weights = _farkas_weights(game, linear)
    if weights is None:
        return
    bounds = _contradicted_bounds(linear, np.maximum(weights, linear.multiplier_floor))
    if bounds is None:
        return
    numbers = list(map(game.constraints.multiplier_of, np.flatnonzero(weights).tolist()))
    culprits = list(dict.fromkeys(map(game.constraints.row_name, numbers)))
    premise = _IF_CONVEX if linear.cuts else ""
    within = " within the bounds" if game.has_bounds else ""
    error = InfeasibleError(
        f"the constraints are infeasible: no x{within} satisfies {first_few(culprits)}. "
        f"Relax one of these.{premise}"
    )
    error.conflict = Conflict(np.array(numbers), bounds, premise)
    raise error


def _farkas_weights(game: BaseGame, linear: Constraints) -> Array | None:
    """Minimise the largest violation. If some is left, return the rows' dual values (rows,)."""
    origin = game.project(np.zeros(game.n_variables))
    excess = linear.rows @ origin - linear.limits
    violated = linear.violation(excess)
    if not (violated > 0).any() or not np.isfinite(excess).all():
        return None
    from scipy.optimize import linprog  # Slow to import, and most games never get here.

    # In these units the rows, the columns and the miss at the origin are 1.
    with np.errstate(all="ignore"):
        unit = units_of(game, hints_of(game)).size
    rows, length = unit_rows(linear.rows @ sparse.diags_array(unit))
    size = max(float((violated / length).max()), 1e-6 * float(np.abs(origin / unit).max()))
    room = -excess / length / size
    equality = linear.multiplier_floor < 0
    both_sides = sparse.vstack([rows, -rows[np.flatnonzero(equality)]])
    bounds = np.column_stack([game.lower - origin, game.upper - origin]) / (unit[:, None] * size)
    found = linprog(
        np.append(np.zeros(game.n_variables), 1.0),
        A_ub=sparse.hstack([both_sides, -np.ones((both_sides.shape[0], 1))]),
        b_ub=np.concatenate([room, -room[equality]]),
        bounds=np.vstack([bounds, [0, np.inf]]),
    )
    if found.status or found.fun <= 1e-9:
        return None
    weights, mirrored = np.split(-found.ineqlin.marginals, [len(room)])
    weights[equality] -= mirrored
    weights[np.abs(weights) < 1e-12] = 0
    return np.asarray(weights / length)


def _contradicted_bounds(linear: Constraints, weights: Array) -> Array | None:
    """Return the bounds within which this sum of the rows fails everywhere (Farkas' lemma), if it
    does.

    The linear program has tolerances; this test uses the user's own numbers.
    """
    combined = linear.rows.T @ weights
    used = np.abs(combined) > 1e-11 * (abs(linear.rows).T @ np.abs(weights))
    bounds = np.where(used, np.where(combined > 0, linear.lower, linear.upper), np.nan)
    terms = np.append((combined * bounds)[used], -weights * linear.limits)
    return bounds if terms.sum() > 1e-10 * np.abs(terms).sum() else None


def _outer_rows(game: BaseGame, visited: Sequence[Array]) -> Constraints | None:
    """Return linear constraints that hold wherever a convex g does: its tangents
    where it is least.
    """
    from scipy.optimize import minimize  # Slow to import.

    constraints = game.constraints
    x = game.default_start()
    curved = constraints.nonlinear
    if curved is None or len(x) > _MOST_CURVED_VARIABLES or not game.is_defined_at(x):
        return None
    tangent = constraints.at(x)
    scale = abs(tangent.rows) @ (1 + np.abs(x)) + np.abs(tangent.limits) + 1e-300

    def shortfall(x: Array) -> tuple[float, Array]:
        tangent = constraints.at(x)
        excess = (tangent.rows @ x - tangent.limits) / scale
        excess = np.maximum(excess, constraints.multiplier_floor)
        return float(excess @ excess), 2 * (excess / scale) @ tangent.rows

    bounds = np.column_stack([game.lower, game.upper])
    options = {"ftol": 1e-15, "gtol": 1e-14}
    found = minimize(shortfall, x, jac=True, bounds=bounds, options=options)
    if not found.fun > 1e-20:
        return None
    # Tangents on all sides of that point close in every direction that one alone leaves open.
    steps = 1e-3 * (np.abs(found.x).max() or 1.0) * np.eye(len(x))
    points = map(game.project, [found.x, *(found.x + steps), *(found.x - steps)])
    return constraints.at(*points) if looks_convex(game, found.x, visited) else None


def looks_convex(game: BaseGame, centre: Array, visited: Sequence[Array]) -> bool:
    """Return whether g is convex along lines from `centre`, to the points visited and to seeded
    ones.
    """
    curved = game.constraints.nonlinear
    rng = np.random.default_rng(0)
    assert curved is not None
    distances = max(np.abs(centre).max(), 1.0) * 10 ** rng.uniform(-2, 4, (_LINES, 1))
    seeded = centre + distances * rng.standard_normal((_LINES, len(centre)))
    shares = np.linspace(0, 1, _POINTS_A_LINE)[:, None]
    for end in game.project(np.vstack([*visited, seeded])):
        with suppress(ArithmeticError, ValueError):  # Where g is undefined, x is not feasible.
            values = np.array([curved.value(x) for x in centre + shares * (end - centre)])
            if (np.diff(values, 2, axis=0) < -1e-9 * np.fmax.reduce(np.abs(values))).any():
                return False
    return True
