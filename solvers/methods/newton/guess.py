"""A semismooth Newton step: each player guesses which of its bounds and rows hold."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.methods.elimination.blocks import Estimate, Tangent, times
from solvers.methods.elimination.local import DUAL_DAMPING, PINNED, PRIMAL_DAMPING, LocalSystem
from solvers.methods.newton.scales import Scales
from solvers.methods.newton.system import Factor, Matrix, Reduced, RowTerms, System, Terms
from solvers.steps import Steps

# Changing many rows at once can cycle, so after a few pivots only the worst row changes.
_BOLD_PIVOTS, _MAX_PIVOTS = 3, 40
# A cost whose curvature adds less than this share to its slope, across its bounds, is flat.
_FLAT = 1e-3


class Guess(NamedTuple):
    """The error and size of an estimate, in units of equal stiffness, and the next estimate."""

    error: float
    size: float
    following: Estimate
    scales: Scales
    has_flat_costs: bool


def guess(
    system: System, now: Estimate, working: Array, scales: Scales | None, pivot: bool
) -> Steps[Guess]:
    """One sum. Without `scales` it takes the curvatures, and adds up their weights too.

    With `pivot`, all multipliers get their right signs: the own rows' by a projection, and the
    shared rows' by pivoting on the common system.
    """
    blocks, own = system.blocks, system.blocks.own
    tangent = blocks.tangent(now)
    stiffness = (
        scales.stiffness if scales else np.where(tangent.curvature > 0, tangent.curvature, 1)
    )
    own_weight = scales.own_weight if scales else own.weight(stiffness)
    if pivot and now.own.size:  # Far from the answer, the best response knows its limits best.
        slope = tangent.force - own.charge(now.own)
        _, prices = own.minimise(stiffness, slope - stiffness * now.x)
        now = now._replace(own=prices)
        tangent = tangent._replace(force=slope + own.charge(now.own))
    wish = now.x - tangent.force / stiffness
    move = np.clip(wish, blocks.lower, blocks.upper) - now.x
    free = (blocks.lower < wish) & (wish < blocks.upper)
    to_bound = np.where(free, 0.0, move)

    own_excess = own.excess(now.x)
    own_binds = now.own + own_excess / own_weight > own.floor
    give = np.where(own_binds, DUAL_DAMPING, PINNED) * own_weight
    local = LocalSystem(
        tangent.D, (scales.damping if scales else PRIMAL_DAMPING) * stiffness, free, own.rows, give
    )
    force = -tangent.force - (
        tangent.D * to_bound if tangent.D.ndim == 2 else times(tangent.D, to_bound)
    )
    unmet = np.where(own_binds, own_excess + times(own.rows, to_bound), -give * now.own)
    own_error = _miss(own_excess, now.own, own.floor, own_weight).sum(axis=1)

    def binds(entries: Array, excess: Array, weight: Array) -> Array:
        return np.asarray(pivot | (now.w[entries] + excess / weight > blocks.floor[entries]))

    def by_row(entries: Array, loads: Array) -> RowTerms:
        weight = scales.weight[entries] if scales else np.where(loads[1] > 0, loads[1], 1.0)
        excess, w = blocks.excess(loads[0], now.w, entries), now.w[entries]
        held = binds(entries, excess, weight)
        give = np.where(held, DUAL_DAMPING, PINNED) * weight
        return RowTerms(
            np.where(blocks.is_aggregate[entries], 1.0, give),
            [np.where(held, excess, -give * w)],
            [_miss(excess, w, blocks.floor[entries], weight)],
        )

    loads = [blocks.load(now.x)]
    sums = [_energy(stiffness, move) + own_error, _energy(stiffness, now.x)]
    if not scales:
        loads.append(blocks.weight(stiffness))
        sums.append(_is_flat(tangent, blocks.upper - blocks.lower).sum(axis=1))
    del move  # At a million players, each such array counts.
    terms = Terms(loads, [blocks.load(local.solve(force, unmet)[0] + to_bound)], sums)
    reply = yield from system.combine(terms, by_row, Matrix(local.response, tangent.H, working))

    scales = scales or Scales.of(blocks, stiffness, reply.loads[1])
    (squared_move, squared_size, *flat), (squared_miss,) = reply.sums, reply.row_sums
    dw = (
        _with_signs(reply.factors, now.w, blocks.floor, scales.weight)
        if pivot
        else reply.solutions[0]
    )
    dx, d_own = local.solve(force - times(tangent.H, blocks.at_slots(dw)), unmet)
    held = working & binds(np.arange(blocks.k), blocks.excess(reply.loads[0], now.w), scales.weight)
    moved = (
        np.clip(np.where(free, now.x + dx, wish), blocks.lower, blocks.upper),
        np.maximum(now.own + d_own, own.floor) * own_binds,
        np.maximum(now.w + dw, blocks.floor) * held,
    )
    following = Estimate(*(np.where(np.isfinite(a), a, b) for a, b in zip(moved, now, strict=True)))
    error = float(np.sqrt(squared_move + squared_miss))
    return Guess(error, float(np.sqrt(squared_size)), following, scales, any(flat))


def _energy(stiffness: Array, x: Array) -> Array:
    return np.asarray(np.einsum("ij,ij,ij->i", stiffness, x, x))


def _miss(excess: Array, multipliers: Array, floor: Array, weight: Array) -> Array:
    """The squared error of each row's complementarity."""
    return np.asarray(np.maximum(excess, (floor - multipliers) * weight) ** 2 / weight)


def _is_flat(tangent: Tangent, width: Array) -> Array:
    gain = np.where(tangent.curvature > 0, tangent.curvature * width, 0.0)
    return np.asarray((width > 0) & (gain <= _FLAT * np.abs(tangent.force)))


def _with_signs(reduced: Reduced, w: Array, floor: Array, weight: Array) -> Array:
    """Solve the reduced system with the multipliers' signs, by pivoting on the binding rows."""
    matrix, (side,), unsigned = reduced.matrix, reduced.sides, floor < 0
    binding = unsigned | (w > 0)
    for pivot in range(_MAX_PIVOTS):
        step = np.where(binding, 0.0, -w)
        right = (side - matrix @ step)[binding, None]
        step[binding] = Factor(matrix[np.ix_(binding, binding)]).solve(right)[:, 0]
        excess = (side - matrix @ step) / weight
        wrong = ~unsigned & np.where(binding, w + step < 0, excess > 0)
        if not wrong.any():
            break
        if pivot >= _BOLD_PIVOTS:
            harm = np.where(binding, -(w + step), excess) * np.sqrt(weight)
            wrong = np.arange(len(w)) == np.argmax(np.where(wrong, harm, -1.0))
        binding = binding ^ wrong
    return step
