"""The compiled LU factorisation of the players' KKT matrices, and the solves that use it.

A matrix is written as `(P + L) P^-1 (P + U)`, with the pivots P and strict triangles L and U. No
rows are exchanged. A quasi-definite matrix has such factors in every order (Vanderbei, 1995), and
so has one whose Hessian block is positive definite without being symmetric.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.jit import compiled, inlined
from solvers.methods.elimination.pattern import Patterns

# A Schur complement is formed this many columns at a time, which then stay in the cache.
_COLUMNS = 64


class LUFactors(NamedTuple):
    """The entries of L and U as `Patterns` lays them out, and the `inverse` pivots (players, n).

    An inverse pivot of zero takes its unknown out of the system.
    """

    lower: Array
    upper: Array
    inverse: Array


class SparseRows(NamedTuple):
    """The players' matrices, one below another, in compressed rows."""

    starts: Array
    columns: Array
    values: Array


@compiled
def factorise(
    patterns: Patterns,
    factors: LUFactors,
    diagonal: Array,
    free: Array,
    dual_diagonal: Array,
    rounding: float,
) -> None:
    """Turn the matrices' entries in `factors` into their factors, column by column.

    `diagonal` and `free` are (players, variables), and `dual_diagonal` is (players, constraints).
    A variable that is not free is left out, and so is a constraint with an infinite diagonal.
    A pivot moves away from zero by the share `rounding` of the terms that were added to make it.
    """
    n_players, n = factors.inverse.shape
    width = diagonal.shape[1]
    pivot = np.empty(n)
    terms = np.empty(n)
    sign = np.empty(n)
    for player in range(n_players):
        place, starts, below, lower, upper = _of_player(patterns, factors, player)
        for unknown in range(n):
            j = place[unknown]
            if unknown < width:
                pivot[j] = diagonal[player, unknown]
                sign[j] = 1.0 if free[player, unknown] else 0.0
            else:
                pivot[j] = -dual_diagonal[player, unknown - width]
                sign[j] = -1.0 if pivot[j] != -np.inf else 0.0
            terms[j] = 0.0

        for j in range(n):
            if sign[j] == 0:
                factors.inverse[player, j] = 0.0
                continue
            inverse = 1 / (pivot[j] + sign[j] * rounding * terms[j])
            factors.inverse[player, j] = inverse
            end = starts[j + 1]
            for entry in range(starts[j], end):
                i = below[entry]
                if sign[i] == 0 or (lower[entry] == 0 and upper[entry] == 0):
                    continue
                left = lower[entry] * inverse
                right = upper[entry] * inverse
                pivot[i] -= left * upper[entry]
                terms[i] += abs(left * upper[entry])
                _update_column(below, lower, upper, entry + 1, end, starts[i], left, right)


@inlined
def _of_player(
    patterns: Patterns, factors: LUFactors, player: int
) -> tuple[Array, Array, Array, Array, Array]:
    """Return one player's `place`, `starts` and `below`, and its entries of L and U."""
    kind = patterns.kind[player]
    first = patterns.first[player]
    below = patterns.below[patterns.first_below[kind] :]
    lower = factors.lower[first:]
    upper = factors.upper[first:]
    return patterns.place[kind], patterns.starts[kind], below, lower, upper


@inlined
def _update_column(
    below: Array,
    lower: Array,
    upper: Array,
    start: int,
    end: int,
    target: int,
    left: float,
    right: float,
) -> None:
    """Subtract multiples of the entries from `start` to `end` from the column at `target`."""
    count = end - start
    if count > 4 and below[target + count - 1] == below[end - 1]:
        # The rows are the same, as in a dense block, so the loops become vector instructions.
        _subtract(lower[target : target + count], right, lower[start:end])
        _subtract(upper[target : target + count], left, upper[start:end])
        return
    at = np.uint64(target)
    for entry in range(np.uint64(start), np.uint64(end)):
        while below[at] != below[entry]:
            at += np.uint64(1)
        lower[at] -= right * lower[entry]
        upper[at] -= left * upper[entry]


@inlined
def _subtract(target: Array, factor: float, source: Array) -> None:
    for k in range(len(target)):
        target[k] -= factor * source[k]


@compiled
def solve(
    patterns: Patterns, factors: LUFactors, dual_side: Array, excess: Array
) -> tuple[Array, Array]:
    """Return dx (players, variables) and dnu (players, constraints), for right sides of those
    shapes.
    """
    n_players, n = factors.inverse.shape
    width = dual_side.shape[1]
    dx = np.empty_like(dual_side)
    dnu = np.empty_like(excess)
    y = np.empty(n)
    for player in range(n_players):
        place, starts, below, lower, upper = _of_player(patterns, factors, player)
        inverse = factors.inverse[player]
        for variable in range(width):
            y[place[variable]] = dual_side[player, variable]
        for row in range(n - width):
            y[place[width + row]] = -excess[player, row]

        # Substitute forwards through L, and then backwards through U.
        for j in range(n):
            value = y[j] * inverse[j] if inverse[j] != 0 else 0.0
            y[j] = value
            if value == 0:
                continue
            for entry in range(starts[j], starts[j + 1]):
                y[below[entry]] -= lower[entry] * value
        for j in range(n - 1, -1, -1):
            if inverse[j] != 0:
                total = 0.0
                for entry in range(starts[j], starts[j + 1]):
                    total += upper[entry] * y[below[entry]]
                y[j] -= inverse[j] * total

        for variable in range(width):
            dx[player, variable] = y[place[variable]]
        for row in range(n - width):
            dnu[player, row] = y[place[width + row]]
    return dx, dnu


@compiled
def schur(
    patterns: Patterns,
    factors: LUFactors,
    G: SparseRows,
    Ht: SparseRows,
    who: Array,
    kept: Array,
    is_half: bool,
    size: int,
) -> Array:
    """Return `G P H` for the players `who`, row by row and one after another, in `size` floats.

    G and the transpose `Ht` have a row for each slot, and only the slots that `kept` marks are
    used. It is (players, slots), or has one row for all. `is_half` gives the lower triangles.
    """
    n = factors.inverse.shape[1]
    n_slots = kept.shape[1]
    squares = np.zeros(size)
    slots = np.empty(n_slots, np.int64)
    Y = np.zeros((n, min(n_slots, _COLUMNS)))
    is_filled = np.zeros(n, np.bool_)
    is_read = np.zeros(n, np.bool_)
    first = 0
    for player in who:
        place, starts, below, lower, upper = _of_player(patterns, factors, player)
        inverse = factors.inverse[player]
        k = 0
        for slot in range(n_slots):
            if kept[player % len(kept), slot]:
                slots[k] = player * n_slots + slot
                k += 1

        _mark_read(G, slots[:k], place, starts, below, is_read)
        # Y = P H is found for a few columns of H at a time, and then multiplied by G.
        for column in range(0, k, _COLUMNS):
            count = min(k - column, _COLUMNS)
            for b in range(count):
                slot = slots[column + b]
                for entry in range(Ht.starts[slot], Ht.starts[slot + 1]):
                    j = place[Ht.columns[entry]]
                    Y[j, b] = Ht.values[entry]
                    is_filled[j] = True
            _forward(starts, below, lower, inverse, Y, count, is_filled)
            _backward(starts, below, upper, inverse, Y, count, is_filled, is_read)

            for a in range(column if is_half else 0, k):
                start = first + column + (a * (a + 1) // 2 if is_half else a * k)
                length = min(count, a + 1 - column) if is_half else count
                for entry in range(G.starts[slots[a]], G.starts[slots[a] + 1]):
                    j = place[G.columns[entry]]
                    if is_filled[j]:
                        _subtract(squares[start : start + length], -G.values[entry], Y[j])
            _clear(Y, count, is_filled)
        first += k * (k + 1) // 2 if is_half else k * k
    return squares


@inlined
def _mark_read(
    G: SparseRows, slots: Array, place: Array, starts: Array, below: Array, is_read: Array
) -> None:
    """Mark the unknowns that these rows of G read, and those that they depend on.

    The backward pass needs no others.
    """
    is_read[:] = False
    for slot in slots:
        for entry in range(G.starts[slot], G.starts[slot + 1]):
            is_read[place[G.columns[entry]]] = True
    for j in range(len(is_read)):
        if is_read[j] and starts[j] < starts[j + 1]:
            is_read[below[starts[j]]] = True


@inlined
def _clear(Y: Array, count: int, is_filled: Array) -> None:
    """Set the first `count` columns of the filled rows of Y to zero."""
    for j in range(len(is_filled)):
        if is_filled[j]:
            is_filled[j] = False
            for b in range(count):
                Y[j, b] = 0.0


@inlined
def _forward(
    starts: Array,
    below: Array,
    lower: Array,
    inverse: Array,
    Y: Array,
    count: int,
    is_filled: Array,
) -> None:
    """Solve with P + L for the first `count` columns of Y. `is_filled` marks its rows in use."""
    for j in range(len(inverse)):
        if not is_filled[j]:
            continue
        if inverse[j] == 0:
            is_filled[j] = False
            for b in range(count):
                Y[j, b] = 0.0
            continue
        for b in range(count):
            Y[j, b] *= inverse[j]
        for entry in range(starts[j], starts[j + 1]):
            i = below[entry]
            factor = lower[entry]
            if inverse[i] == 0 or factor == 0:
                continue
            is_filled[i] = True
            for b in range(count):
                Y[i, b] -= factor * Y[j, b]


@inlined
def _backward(
    starts: Array,
    below: Array,
    upper: Array,
    inverse: Array,
    Y: Array,
    count: int,
    is_filled: Array,
    is_read: Array,
) -> None:
    """Solve with I + P^-1 U likewise, for the rows that `is_read` marks."""
    for j in range(len(inverse) - 1, -1, -1):
        if not is_read[j] or inverse[j] == 0:
            continue
        for entry in range(starts[j], starts[j + 1]):
            i = below[entry]
            if is_filled[i] and upper[entry] != 0:
                is_filled[j] = True
                factor = inverse[j] * upper[entry]
                for b in range(count):
                    Y[j, b] -= factor * Y[i, b]
