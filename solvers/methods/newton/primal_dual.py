"""A primal-dual active-set step (Hintermüller, Ito and Kunisch, 2002), for a point near the answer.

A limit is taken to hold with equality if its price outweighs its slack, and is otherwise left
out. If that guess is right, one sum solves an affine game. The next estimate is not projected,
since its negative prices and broken limits are what corrects the guess.
"""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array
from solvers.games.stacks import times
from solvers.methods.elimination.blocks import Estimate
from solvers.methods.elimination.regularisation import PINNED
from solvers.methods.newton.guess import complementarity_errors, squared_norm
from solvers.methods.newton.reduced import Diagonals, ReducedSystem
from solvers.methods.newton.scales import Scales
from solvers.methods.newton.symmetry import Symmetry
from solvers.methods.newton.system import RowTerms, System, Terms
from solvers.steps import Steps

# The dual regularisation of a binding row. Eliminating the row costs as many digits as this has.
_DUAL_DAMPING = 1e-8


class _GuessedRows:
    """Some constraints' equations: a binding one holds, and any other loses its price."""

    def __init__(self, excess: Array, price: Array, floor: Array, weight: Array) -> None:
        self.binds: Array = excess > (floor - price) * weight
        self.diagonal: Array = np.where(self.binds, _DUAL_DAMPING, PINNED) * weight
        self.side = np.where(self.binds, excess, -self.diagonal * price)
        self.squared_errors = complementarity_errors(excess, price, floor, weight)


def primal_dual_step(
    system: System, now: Estimate, scales: Scales, working: Array, symmetry: Symmetry
) -> Steps[tuple[float, Estimate]]:
    """Make one sum, which gives the error of `now` in the metric of `scales`, and the next
    estimate.

    The system holds the `working` entries of w, and any row that has a price.
    """
    blocks = system.blocks
    own = blocks.own
    # A cost may be undefined beyond the bounds, so its gradient is continued linearly there.
    inside = now.x.clip(blocks.lower, blocks.upper)
    tangent = blocks.tangent(now._replace(x=inside))
    gradient = tangent.lagrangian_gradient + times(tangent.D, now.x - inside)

    unprojected = now.x - gradient / scales.metric
    projected = unprojected.clip(blocks.lower, blocks.upper)
    free = (blocks.lower < unprojected) & (unprojected < blocks.upper)
    to_bounds = (projected - now.x) * ~free
    own_rows = _GuessedRows(own.excess(now.x), now.own, own.floor, scales.own_weight)
    dual_side = -gradient - times(tangent.D, to_bounds)
    own_side = own_rows.side + own.load(to_bounds)
    reduced = ReducedSystem(blocks, tangent, scales.metric, Diagonals(free, 0.0, own_rows.diagonal))

    def shared_rows(entries: Array, load: Array) -> _GuessedRows:
        excess = blocks.excess(load, now.w, entries)
        return _GuessedRows(excess, now.w[entries], blocks.floor[entries], scales.weight[entries])

    def by_row(entries: Array, loads: Array) -> RowTerms:
        rows = shared_rows(entries, loads[0])
        diagonal = np.where(blocks.is_price[entries], rows.diagonal, 1.0)
        return RowTerms(diagonal, [rows.side], [rows.squared_errors])

    errors = squared_norm(scales.metric, projected - now.x) + own_rows.squared_errors.sum(axis=1)
    side = reduced.side(dual_side, own_side) + reduced.load(to_bounds)
    terms = Terms([blocks.load(now.x)], [side], [errors])
    working = working | (now.w > 0)
    reply = yield from system.combine(terms, by_row, reduced.matrix(symmetry, working))

    (dw,) = reply.solutions
    dx, d_own = reduced.move(dual_side, own_side, dw)
    rows = shared_rows(np.arange(blocks.k), reply.loads[0])
    # A waiting row that is broken gets a price, which brings it into the next system.
    w = np.where(working, now.w + dw, rows.side / scales.weight)
    following = Estimate(
        np.where(free, now.x + dx, projected),
        np.where(own_rows.binds, now.own + d_own, 0.0),
        np.where(rows.binds & ~blocks.is_delayed, w, 0.0),
    )
    return float(np.sqrt(reply.sums[0] + reply.row_sums[0])), following
