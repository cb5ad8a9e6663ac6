"""What each player's best reply saves, by CVXPY and Clarabel."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.conic.program import Program
from solvers.written.checks.freezing import Frozen, NotJudgedError
from solvers.written.checks.reply_costs import CostChange
from solvers.written.expressions.cones import is_cone
from solvers.written.expressions.player import Group
from solvers.written.expressions.wording import shown

# Clarabel's answer is used if its error is at most this.
_BELIEVED = 1e-7
# Its error is that of all players together, so for many it must be less.
_BELIEVED_OF_MANY = 1e-9


def gains_of(frozen: Frozen, number: int, sizes: Array) -> Array:
    """Return how far each of the frozen players can lower its cost. Some may get NaN.

    They are of the group with this `number`. `sizes` (players,) has that of a change in each cost.
    Their problems share no variable, so CVXPY gets the sum of all.
    """
    import cvxpy as cp

    problems = frozen.freezer.views.graph.problems
    group, _ = problems.groups[number]
    if not np.isfinite(frozen.freezer.point.costs[frozen.players]).all():
        raise NotJudgedError("its cost is undefined at this point")
    cost = _convex_change(frozen, problems.objectives[number], group.sense / sizes)
    if cost.is_zero:
        return np.zeros(len(sizes))
    problem = cp.Problem(cp.Minimize(cost.expression), _own_constraints(group, frozen))
    status = "failed"
    for is_quadratic in (True, False):  # CVXPY cannot keep every quadratic form as one.
        try:
            data, _, inverse = problem.get_problem_data(
                cp.CLARABEL, ignore_dpp=True, solver_opts={"use_quad_obj": is_quadratic}
            )
        except (cp.SolverError, NotImplementedError):
            continue
        first = data["param_prob"].var_id_to_col[frozen.move.id]
        move = slice(first, first + frozen.move.size)
        program = _scaled(_with_hessian(Program.from_cvxpy(data), cost.hessian, move), move)
        found = program.solve()
        status = found.status
        if len(sizes) > 1 and found.error <= _BELIEVED_OF_MANY:
            changes = cost.by_player(found.x[move])
            return np.where(np.isfinite(changes), np.maximum(-changes * sizes, 0.0), np.nan)
        if len(sizes) > 1:
            break
        if status == "DualInfeasible":
            return np.full(1, np.inf)
        if found.error <= _BELIEVED:
            least = (program.q + program.P @ found.x / 2) @ found.x + inverse[-1]["offset"]
            return np.asarray(np.maximum(-least * sizes, 0.0))
    raise NotJudgedError(f"Clarabel ended with the status {status}")


def _convex_change(frozen: Frozen, place: int, weights: Array) -> CostChange:
    """Return the costs' change, with their quadratic terms gathered if CVXPY's rules need that."""
    try:
        return CostChange(frozen, place, weights, gathers=False)
    except NotJudgedError:
        return CostChange(frozen, place, weights, gathers=True)


def _with_hessian(program: Program, hessian: Sparse, move: slice) -> Program:
    """Return the program with a further quadratic cost on these of its variables."""
    picks = sparse.eye_array(len(program.q), format="csr")[move]
    return replace(program, P=sparse.csr_array(program.P + picks.T @ hessian @ picks))


def _own_constraints(group: Group, frozen: Frozen) -> list[Any]:
    """Return the constraints on the players' moves, eased so that not moving meets them."""
    constraints = frozen.attributes()
    for written in group.constraints:
        eased = _eased(written, frozen)
        if eased is None:
            continue
        if not eased.is_dcp():
            raise NotJudgedError(f"{shown(written)} does not follow its rules of convexity")
        if eased.variables():
            constraints.append(eased)
    return constraints


def _scaled(program: Program, move: slice) -> Program:
    """Return the program in units in which the move is about 1.

    A limit says nothing of that, since it may be far away or be reached already.
    """
    reach = np.asarray(abs(program.A[:, move]).sum(axis=1))
    is_linear = np.arange(len(reach)) < program.n_linear
    terms = np.where(is_linear & (reach > 0), reach, np.maximum(reach, np.abs(program.b)))
    units = replace(program, b=terms).natural_units()
    units.variable[move] = 1.0
    return program.in_units(units._replace(cost=1.0))


def _eased(constraint: Any, frozen: Frozen) -> Any:
    """Return a constraint with room for the present point: the others may fill a shared limit to
    rounding. It is None if the constraint is linear, and the player moves none of its rows.
    """
    if is_cone(constraint):
        settings = constraint.get_data()[:-1]  # The last is its id.
        return type(constraint)(*map(frozen, constraint.args), *settings)
    kind = type(constraint).__name__
    is_equality = kind in ("Equality", "Zero")
    linear = frozen.linear_rows(constraint)
    if linear is not None:  # A matrix constraint may have rows for thousands of other players.
        change, now = linear
        if change is None:
            return None
        return change == 0 if is_equality else change <= np.fmax(-now, 0)
    excess = frozen(constraint.expr)
    now = frozen.value(constraint.expr)
    if is_equality:
        return excess == now
    excess, now = (-excess, -now) if kind == "NonNeg" else (excess, now)
    is_limited = ~np.isneginf(now)
    if is_limited.all():
        return excess <= np.fmax(now, 0)
    return excess[is_limited] <= np.fmax(now, 0)[is_limited]
