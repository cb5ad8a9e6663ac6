"""A damped semismooth Newton step, for a w that all players hold.

Each player guesses which of its bounds and local constraints are active, and sends the
slope of its load in w.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.games.stacks import times
from solvers.methods.elimination.blocks import Blocks, Estimate
from solvers.methods.elimination.pivoting import solve_with_signs
from solvers.methods.elimination.regularisation import (
    DUAL_DAMPING,
    ROUNDING_DAMPING,
)
from solvers.methods.newton.guess import Guess, complementarity_error, squared_norm
from solvers.methods.newton.scales import Scales
from solvers.methods.tree import SpanningTree, as_parts, as_rows
from solvers.steps import Steps

_PIVOTS = 40


class Constants(NamedTuple):
    """What is summed once. `steepest` is the loads' slope with no variable on a bound."""

    scales: Scales
    steepest: Array


class Step(NamedTuple):
    """The error and size of an estimate, in the metric of `Scales`, and the next estimate."""

    error: float
    size: float
    following: Estimate
    constants: Constants
    has_linear_costs: bool


def active_set_step(
    blocks: Blocks,
    tree: SpanningTree,
    now: Estimate,
    known: Constants | None,
    is_damped: bool,
    best_error: float,
) -> Steps[Step]:
    """One sum. The first, when nothing is `known`, also asks whether any cost is linear."""
    guess, k = Guess(blocks, now, known and known.scales), blocks.k
    steepest = known.steepest if known else np.zeros(0)
    systems = {"slope": guess.system}
    loads = {"load": blocks.load(now.x), "move": blocks.load(guess.move())}
    numbers = {"error": guess.squared_error, "size": squared_norm(guess.metric, now.x)}
    if is_damped:
        loads["clipped off"] = times(blocks.magnitudes, guess.clipped_off())
    if is_damped and not (steepest.size and blocks.players.is_affine):
        systems["steepest"] = guess.system_on(blocks.lower < blocks.upper, blocks.own.floor < 0)
    if not known:
        loads["weight"], numbers["linear"] = blocks.weight(guess.metric), guess.has_jumps

    def rows_of(who: Array | slice) -> Array:
        squares = [system.schur(blocks.G, guess.tangent.H, who) for system in systems.values()]
        return as_rows([*squares, *(part[who] for part in (loads | numbers).values())])

    shapes = [(k, k)] * len(systems) + [(k,)] * len(loads) + [()] * len(numbers)
    parts = as_parts((yield from tree.total(rows_of, width=sum(map(math.prod, shapes)))), shapes)
    total = dict(zip(systems | loads | numbers, parts, strict=True))

    scales = known.scales if known else Scales.of(blocks, guess.metric, total["weight"])
    steepest, slope = total.get("steepest", steepest), total["slope"]
    excess = blocks.excess(total["load"], now.w)
    squared = total["error"] + complementarity_error(excess, now.w, blocks.floor, scales.weight)
    error, excess = float(np.sqrt(squared)), excess + total["move"]
    if is_damped:
        progress = error / best_error if error < best_error < np.inf else 1.0
        slope = slope + _damping(excess, total["clipped off"], progress) * (steepest - slope)
    following = guess.following(_price_step(blocks, slope, excess, now.w, scales.weight))
    size, constants = float(np.sqrt(total["size"])), Constants(scales, steepest)
    return Step(error, size, following, constants, bool(total.get("linear")))


def _damping(excess: Array, clipped_off: Array, progress: float) -> Array:
    """How far each row's slope moves towards the slope that it has when no bound is active.

    Far from the answer, nearly all variables with two bounds lie on one, and the loads seem not
    to respond to prices. The damping is a row's excess divided by the load that the projection
    clips off. It vanishes with the excess, so the last steps are Newton's. It also shrinks with
    the square of the last step's `progress`, as Eisenstat and Walker's forcing term does.
    """
    share = np.where(clipped_off > 0, np.abs(excess) / clipped_off, 0.0)
    return np.asarray(np.minimum(share * progress**2, 1.0)[:, None])


def _price_step(blocks: Blocks, slope: Array, excess: Array, w: Array, weight: Array) -> Array:
    """The dw that removes the excess, and leaves the multipliers their signs."""
    dual_diagonal = np.where(blocks.is_aggregate, 1.0, DUAL_DAMPING * weight)
    matrix = slope + np.diag(ROUNDING_DAMPING * np.abs(slope.diagonal()) + dual_diagonal)
    signed = blocks.floor[None] == 0
    sides, least, binding = excess[None], -w[None], ~signed | (w > 0)
    return np.asarray(solve_with_signs(matrix[None], sides, least, binding, signed, _PIVOTS)[0])
