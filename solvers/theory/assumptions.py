"""Which of the paper's assumptions and step conditions hold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from solvers.centralized.diagnosis.feasibility import require_feasible
from solvers.centralized.scaling import unit_rows
from solvers.errors import InfeasibleError
from solvers.games.affine import AffineGame
from solvers.games.base import BaseGame
from solvers.network.graph import Network
from solvers.run.setup import require_matching
from solvers.theory.bounds import (
    Condition,
    Constants,
    given_steps,
    repaired_condition,
    step_conditions,
)


@dataclass(frozen=True)
class Report:
    """Every condition of Theorem 1 as printed. Print it for a table.

    `repaired` is the further condition on gamma that its proof needs; None without steps.
    """

    conditions: tuple[Condition, ...]
    repaired: Condition | None = None

    @property
    def broken(self) -> list[Condition]:
        """Return the conditions that fail or cannot be checked."""
        return [condition for condition in self.conditions if not condition.holds]

    @property
    def holds(self) -> bool:
        """Return whether all conditions are known to hold."""
        return not self.broken

    @property
    def repaired_holds(self) -> bool:
        """Return whether they and the repaired one do, which proves `V(k+1) <= a V(k)`."""
        return self.holds and self.repaired is not None and bool(self.repaired.holds)

    def __str__(self) -> str:
        words = {True: "holds", False: "FAILS", None: "unknown"}
        shown = filter(None, (*self.conditions, self.repaired))
        return "\n".join(f"{words[c.holds]:8}{c.name}: {c.detail}" for c in shown)


def report(game: BaseGame, network: Network, method: Any = None) -> Report:
    """Check Assumptions 1 to 4 and the theorem's scope, and with a `method` its steps."""
    require_matching(game, network)
    if game.constraints.nonlinear:
        return Report((Condition("linear constraints", False, "the theorem does not cover g"),))
    first = "Assumption 1 (convex, Lipschitz costs)"
    second = "Assumption 2 (strong monotonicity)"
    if isinstance(game, AffineGame):
        own = game.own_blocks()
        least = float(np.linalg.eigvalsh(own + own.mT).min()) / 2
        convex = least >= -1e-12 * game.L and game.L > 0
        doubt = "; a cost is not convex" if least < 0 and not convex else ""
        costs = [
            Condition(first, convex, f"L = {game.L:.6g}{doubt}"),
            Condition(second, game.mu > 1e-14 * game.L, f"mu = {game.mu:.6g}"),
        ]
    else:
        costs = [Condition(name, None, "not computable from functions") for name in (first, second)]
    ranks = np.linalg.matrix_rank(game.layout.column_blocks(game.rows)) if game.n_constraints else 0
    short = int(np.sum(ranks < game.n_constraints))
    conditions = [
        costs[0],
        _slater(game),
        costs[1],
        Condition(
            "Assumption 3 (graph and weights)",
            not network.is_directed,
            "the graph is directed" if network.is_directed else f"sigma = {network.sigma:.6g}",
        ),
        Condition(
            "Assumption 4 (each A_i has full row rank)", not short, f"{short} players lack it"
        ),
        Condition(
            "no bounds on x", not game.has_bounds, "the theorem covers shared constraints only"
        ),
        Condition("a shared constraint", game.n_constraints > 0, f"{game.n_constraints} rows"),
    ]
    if method is not None:
        steps = given_steps(method)
        if isinstance(game, AffineGame) and game.L > 0:
            c = Constants.of(game, network)
            return Report((*conditions, *step_conditions(c, *steps)), repaired_condition(c, *steps))
    return Report(tuple(conditions))


def _slater(game: BaseGame) -> Condition:
    from scipy.optimize import linprog

    name = "Assumption 1 (Slater's condition)"
    try:
        require_feasible(game)
    except InfeasibleError:
        return Condition(name, False, "the constraints are infeasible")
    rows, length = unit_rows(game.rows)
    limits = game.limits / length
    m = game.n_inequalities
    # Maximise the slack that all inequalities with a limit have at once.
    has_limit = np.append(np.isfinite(game.b), np.zeros(len(game.b_eq), bool))
    matrix = sparse.hstack([rows, sparse.csr_array(1.0 * has_limit[:, None])], format="csr")
    objective = np.append(np.zeros(game.n_variables), -1.0)
    bounds = [(None, None)] * game.n_variables + [(None, 1.0)]
    # One loose limit would hide the others' slack, so each order of magnitude is tried as the unit.
    for unit in 1e3 ** np.unique(np.round(np.log10(np.append(np.abs(limits[limits != 0]), 1)) / 3)):
        scaled = np.where(has_limit, np.minimum(limits / unit, 100.0), limits / unit)
        found = linprog(objective, matrix[:m], scaled[:m], matrix[m:], scaled[m:], bounds)
        if found.status == 0 and found.fun < -1e-9:
            x = found.x[:-1]
            slack = scaled - rows @ x
            rounding = 1e-12 * (abs(rows) @ np.abs(x) + np.abs(scaled))
            if (slack > rounding)[has_limit].all() and (np.abs(slack) <= rounding)[m:].all():
                return Condition(name, True, "a point meets all inequalities strictly")
    return Condition(name, False, "no point meets all inequalities strictly")
