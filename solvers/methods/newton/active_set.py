"""A damped semismooth Newton step, for a w that all players hold.

Each player guesses which of its bounds and local constraints are active, and sends the
slope of its load in w.
"""

from __future__ import annotations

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
from solvers.methods.newton.guess import Guess, complementarity_errors, squared_norm
from solvers.methods.newton.scales import Scales
from solvers.methods.newton.symmetry import Symmetry
from solvers.methods.newton.system import Matrix, System
from solvers.methods.tree import AtRoot, as_parts, as_rows, width_of
from solvers.steps import Steps

_PIVOTS = 40


class ActiveSetConstants(NamedTuple):
    """What is summed once. `steepest` is the loads' slope with no variable on a bound.

    Only the root holds that, and `scales.weight`.
    """

    scales: Scales
    steepest: Array


class ActiveSetStep(NamedTuple):
    """The error and size of an estimate, in the metric of `Scales`, and the next estimate."""

    error: float
    size: float
    following: Estimate
    constants: ActiveSetConstants
    has_linear_costs: bool


def active_set_step(
    system: System,
    now: Estimate,
    symmetry: Symmetry,
    known: ActiveSetConstants | None,
    is_damped: bool,
    best_error: float,
) -> Steps[ActiveSetStep]:
    """Make one active-set step, in one sum.

    The first, when nothing is `known`, also asks whether any cost is linear.
    """
    blocks = system.blocks
    k = blocks.k
    guess = Guess(blocks, now, known and known.scales)
    systems = {"slope": guess.system}
    if is_damped and not (known and blocks.players.is_affine):
        systems["steepest"] = guess.system_on(blocks.lower < blocks.upper, blocks.own.floor < 0)
    loads = _loads(guess, symmetry, is_damped, is_first=known is None)
    numbers = {"error": guess.squared_error, "size": squared_norm(guess.metric, now.x)}
    if not known:
        numbers["linear"] = guess.has_jumps
    matrices = {
        name: Matrix(blocks, local, blocks.G, guess.tangent.Ht, symmetry, np.ones(k, bool))
        for name, local in systems.items()
    }

    def rows_of(who: Array) -> Array:
        squares = [matrix.rows(who) for matrix in matrices.values()]
        return as_rows([*squares, *(part[who] for part in (loads | numbers).values())])

    shapes: list[tuple[int, ...]] = [(matrix.size,) for matrix in matrices.values()]
    shapes += [loads["load"].shape[1:]] * len(loads) + [()] * len(numbers)
    constants = known or ActiveSetConstants(
        Scales.of(blocks, guess.metric, np.zeros(0)), np.zeros(0)
    )

    def answer(row: Array) -> Array:
        nonlocal constants
        total = dict(zip(matrices | loads | numbers, as_parts(row, shapes), strict=True))
        total |= {name: matrix.whole(total[name]) for name, matrix in matrices.items()}
        total |= {name: symmetry.with_repeats(total[name]) for name in loads}
        total |= {name: symmetry.sign * total[name] for name in ("load", "move")}
        scales = known.scales if known else Scales.of(blocks, guess.metric, total["weight"])
        constants = ActiveSetConstants(scales, total.get("steepest", constants.steepest))
        dw, error = _at_root(blocks, now.w, total, constants, best_error)
        return np.append(dw, [error, np.sqrt(total["size"]), total.get("linear", 0.0)])

    heard = yield from system.tree.total(rows_of, 0, width_of(shapes), AtRoot(answer, k + 3))
    error, size, has_linear_costs = heard[k:].tolist()
    return ActiveSetStep(error, size, guess.following(heard[:k]), constants, bool(has_linear_costs))


def _loads(guess: Guess, symmetry: Symmetry, is_damped: bool, is_first: bool) -> dict[str, Array]:
    """Return the vectors that each player adds to the sum, by name, as (players, entries sent)."""
    blocks = guess.blocks
    loads = {"load": blocks.load(guess.now.x), "move": blocks.load(guess.move())}
    if is_damped:
        loads["clipped off"] = times(blocks.magnitudes, guess.clipped_off())
    if is_first:
        loads["weight"] = blocks.weight(guess.metric)
    return {name: symmetry.without_repeats(load) for name, load in loads.items()}


def _at_root(
    blocks: Blocks,
    w: Array,
    total: dict[str, Array],
    constants: ActiveSetConstants,
    best_error: float,
) -> tuple[Array, float]:
    """Return the step dw (k,) and the present error, from the summed terms."""
    weight = constants.scales.weight
    excess = blocks.excess(total["load"], w)
    of_rows = complementarity_errors(excess, w, blocks.floor, weight)
    error = float(np.sqrt(total["error"] + of_rows.sum()))
    excess = excess + total["move"]
    slope = total["slope"]
    if "clipped off" in total:
        progress = error / best_error if error < best_error < np.inf else 1.0
        share = _damping(excess, total["clipped off"], progress)
        slope = slope + share * (constants.steepest - slope)
    return _price_step(blocks, slope, excess, w, weight), error


def _damping(excess: Array, clipped_off: Array, progress: float) -> Array:
    """Return how far each row's slope moves towards the slope that it has when no bound is active.

    Far from the answer, nearly all variables with two bounds lie on one, and the loads seem not
    to respond to prices. The damping is a row's excess divided by the load that the projection
    clips off. It vanishes with the excess, so the last steps are Newton's. It also shrinks with
    the square of the last step's `progress`, as Eisenstat and Walker's forcing term does.
    """
    share = np.where(clipped_off > 0, np.abs(excess) / clipped_off, 0.0)
    return np.asarray(np.minimum(share * progress**2, 1.0)[:, None])


def _price_step(blocks: Blocks, slope: Array, excess: Array, w: Array, weight: Array) -> Array:
    """Return the dw that removes the excess, and leaves the multipliers their signs."""
    dual_diagonal = np.where(blocks.is_aggregate, 1.0, DUAL_DAMPING * weight)
    matrix = slope + np.diag(ROUNDING_DAMPING * np.abs(slope.diagonal()) + dual_diagonal)
    signed = blocks.floor[None] == 0
    sides = excess[None]
    least = -w[None]
    binding = ~signed | (w > 0)
    return np.asarray(solve_with_signs(matrix[None], sides, least, binding, signed, _PIVOTS)[0])
