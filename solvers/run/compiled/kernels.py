"""The compiled iterations.

Estimates are cut into tiles of `WIDE` columns, stored tile after tile, so that mixing one tile
stays in the first-level cache and a row's sum stays in registers. Numba does not find that
form by itself, so the two innermost loops are written as vector instructions. They live in
this file because Numba's disk cache notices changes to one file only.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from solvers.arrays import Array
from solvers.jit import compiled, inlined

WIDE = 32
NARROW = 8
_loops: Any = cgutils
_intrinsic: Any = intrinsic


class CompressedRows(NamedTuple):
    """A CSR matrix with unsigned indices, which spare Numba the check for negative ones."""

    starts: Array
    columns: Array
    values: Array


class KernelData(NamedTuple):
    """A game and a network, as positions in the tiled arrays."""

    mixing: CompressedRows  # applied to the estimates
    weights: CompressedRows  # W, applied to the dual messages
    gradient: CompressedRows  # variable x tiled estimates
    totals: CompressedRows  # variable x tiled estimates: its part in its owner's running totals
    constraints: CompressedRows  # variable x tiled multipliers
    own: Array
    offset: Array
    lower: Array
    upper: Array
    floor: Array
    share: Array
    primal_step: Array
    dual_step: Array
    reference: Array
    counted: Array  # 1 for a column of estimates, 0 for totals and padding


class _Vectors:
    """Emits loads and arithmetic on `lanes` floats at a time."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any, lanes: int) -> None:
        self.builder = builder
        self.lanes = lanes
        self.type = ir.VectorType(ir.DoubleType(), lanes)
        self.arguments = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else context.cast(builder, value, kind, types.int64)
            for kind, value in zip(signature.args, values, strict=True)
        ]
        self.sum = _loops.alloca_once_value(builder, ir.Constant(self.type, [0.0] * lanes))

    def at(self, data: Any, row: Any) -> Any:
        first = self.builder.mul(row, ir.Constant(ir.IntType(64), self.lanes))
        return self.builder.bitcast(self.builder.gep(data, [first]), self.type.as_pointer())

    def load(self, data: Any, row: Any) -> Any:
        return self.builder.load(self.at(data, row), align=8)

    def accumulate(self, a: Any, b: Any) -> None:
        product = self.builder.fmul(a, b, flags=["contract"])
        total = self.builder.fadd(self.builder.load(self.sum), product, flags=["contract"])
        self.builder.store(total, self.sum)


def _weighted_sum(lanes: int) -> Any:
    """Set target[tile + row] = sum of weights[k] * source[tile + columns[k]], for k in a range."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vectors = _Vectors(context, builder, signature, values, lanes)
        source, target, tile, row, columns, weights, first, last = vectors.arguments
        one = ir.Constant(ir.IntType(64), 1)
        lane = ir.Constant(ir.IntType(32), 0)
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), lanes), [0] * lanes)
        with _loops.for_range_slice(builder, first, last, one) as (k, _):
            blank = ir.Constant(vectors.type, None)
            weight = builder.insert_element(blank, builder.load(builder.gep(weights, [k])), lane)
            neighbour = builder.add(tile, builder.load(builder.gep(columns, [k])))
            spread = builder.shuffle_vector(weight, blank, everywhere)
            vectors.accumulate(spread, vectors.load(source, neighbour))
        builder.store(
            builder.load(vectors.sum), vectors.at(target, builder.add(tile, row)), align=8
        )

    def declare(_: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any, h: Any) -> Any:
        return types.void(a, b, c, d, e, f, g, h), emit

    return _intrinsic(declare)


def _declare_squares(_: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any) -> Any:
    """Return the squared distance of one tile's rows from the reference."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = _Vectors(context, builder, signature, values, WIDE)
        source, reference, counted, tile, first, last = vectors.arguments
        centre = vectors.load(reference, tile)
        with _loops.for_range_slice(builder, first, last, ir.Constant(ir.IntType(64), 1)) as (k, _):
            error = builder.fsub(vectors.load(source, k), centre)
            vectors.accumulate(error, error)
        squares = builder.fmul(builder.load(vectors.sum), vectors.load(counted, tile))
        lanes = WIDE
        while lanes > 1:
            lanes //= 2
            kind = ir.VectorType(ir.IntType(32), lanes)
            halves = (ir.Constant(kind, list(range(at, at + lanes))) for at in (0, lanes))
            squares = builder.fadd(*(builder.shuffle_vector(squares, squares, h) for h in halves))
        return builder.extract_element(squares, ir.Constant(ir.IntType(32), 0))

    return types.float64(a, b, c, d, e, f), emit


_mix_wide = _weighted_sum(WIDE)
_mix_narrow = _weighted_sum(NARROW)
_tile_squares = _intrinsic(_declare_squares)


@inlined
def _mix_estimates(
    problem: KernelData, source: Array, target: Array, backwards: bool, measure: bool
) -> float:
    """Mix, and measure the distance of `source` while each of its tiles is in the cache.

    `target` is `source` shifted by one tile, so each result overwrites the tile just read.
    """
    starts, columns, weights = problem.mixing
    players = len(starts) - 1
    squares = 0.0
    tiles = len(source) // (players * WIDE)
    for turn in range(tiles):
        tile = tiles - 1 - turn if backwards else turn
        first = tile * players
        for i in range(players):
            _mix_wide(source, target, first, i, columns, weights, starts[i], starts[i + 1])
        if measure:
            last = first + players
            squares += _tile_squares(source, problem.reference, problem.counted, tile, first, last)
    return squares


@inlined
def _mix_duals(problem: KernelData, source: Array, target: Array) -> None:
    starts, columns, weights = problem.weights
    players = len(starts) - 1
    for first in range(0, len(source) // NARROW, players):
        for i in range(players):
            _mix_narrow(source, target, first, i, columns, weights, starts[i], starts[i + 1])


@inlined
def _move(
    problem: KernelData,
    estimates: Array,
    k: int,
    prices: Array,
    load: Array,
    ahead: float,
    work: Array,
    measure: bool,
) -> float:
    """Make iteration k's mixing and projected gradient step.

    `load` gets A_i (x+ + ahead (x+ - x)).
    """
    gradient = problem.gradient
    constraints = problem.constraints
    totals = problem.totals
    own = problem.own
    gradients = work[0]
    before = work[1]
    tile = (len(problem.mixing.starts) - 1) * WIDE
    low = estimates[:-tile]
    high = estimates[tile:]
    old, new = (high, low) if k % 2 else (low, high)
    # The gradient of each Lagrangian is taken first, since mixing overwrites the estimates.
    for j in range(len(own)):
        slope = problem.offset[j]
        for e in range(gradient.starts[j], gradient.starts[j + 1]):
            slope += gradient.values[e] * old[gradient.columns[e]]
        for e in range(constraints.starts[j], constraints.starts[j + 1]):
            slope += constraints.values[e] * prices[constraints.columns[e]]
        gradients[j] = slope
        before[j] = old[own[j]]
    squares = _mix_estimates(problem, old, new, k % 2 == 0, measure)
    # Each variable steps from its mixed value. Its owner's totals and loads follow it.
    load[:] = 0.0
    for j in range(len(own)):
        mixed = new[own[j]]
        x = mixed - problem.primal_step[j] * gradients[j]
        x = problem.lower[j] if x < problem.lower[j] else x
        x = problem.upper[j] if x > problem.upper[j] else x
        new[own[j]] = x
        for e in range(totals.starts[j], totals.starts[j + 1]):
            new[totals.columns[e]] += totals.values[e] * (x - mixed)
        for e in range(constraints.starts[j], constraints.starts[j + 1]):
            load[constraints.columns[e]] += constraints.values[e] * (x + ahead * (x - before[j]))
    return squares


@compiled
def primal_dual(
    problem: KernelData, estimates: Array, duals: Array, gamma: float, squares: Array
) -> None:
    """Run `len(squares)` iterations. After an odd number the estimates lie one tile further on.

    Where `squares[k]` is zero it gets the squared distance before iteration k.
    """
    v = duals[0]
    multipliers = duals[1]
    previous = duals[2]
    correction = duals[3]
    step = problem.dual_step
    share = problem.share
    floor = problem.floor
    sent = np.empty(len(v))
    mixed = np.empty(len(v))
    load = np.empty(len(v))
    work = np.empty((2, len(problem.own)))
    for k in range(len(squares)):
        squares[k] += _move(problem, estimates, k, multipliers, load, 0.0, work, squares[k] == 0)
        # Short loops over few arrays are the ones that get vectorised.
        for r in range(len(v)):
            sent[r] = gamma * v[r] + (multipliers[r] - previous[r])
        _mix_duals(problem, sent, mixed)
        for r in range(len(v)):
            correction[r] += (sent[r] - mixed[r]) / 2
        for r in range(len(v)):
            v[r] = multipliers[r] + (step[r] * (load[r] - share[r]) - correction[r])
        for r in range(len(v)):
            previous[r] = multipliers[r]
            multipliers[r] = floor[r] if v[r] < floor[r] else v[r]


@compiled
def forward_backward(
    problem: KernelData, estimates: Array, duals: Array, nu: float, squares: Array
) -> None:
    """Run forward-backward's iterations, as `primal_dual` runs Algorithm 1's."""
    z = duals[0]
    z_spread = duals[1]
    multipliers = duals[2]
    step = problem.dual_step
    share = problem.share
    floor = problem.floor
    mixed = np.empty(len(z))
    load = np.empty(len(z))
    work = np.empty((2, len(problem.own)))
    for k in range(len(squares)):
        squares[k] += _move(problem, estimates, k, multipliers, load, 1.0, work, squares[k] == 0)
        _mix_duals(problem, multipliers, mixed)
        for r in range(len(z)):
            spread = multipliers[r] - mixed[r]
            z[r] += nu * spread
            load[r] -= share[r] + spread
        _mix_duals(problem, z, mixed)
        for r in range(len(z)):
            spread = z[r] - mixed[r]
            load[r] -= 2 * spread - z_spread[r]
            z_spread[r] = spread
        for r in range(len(z)):
            value = multipliers[r] + step[r] * load[r]
            multipliers[r] = floor[r] if value < floor[r] else value
