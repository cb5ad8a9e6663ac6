"""The compiled work on fronts: messages, assembly, and dense LU factors of the closing entries.

A front's matrix is on its working entries. With the closing ones `c` and the passing ones `p`,
its player factorises `M_cc`, and sends `M_pp - M_pc M_cc^-1 M_cp` to its parent.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.jit import compiled, inlined
from solvers.methods.newton.fronts import Fronts, Parts, Ragged

# So many columns are eliminated before BLAS updates the rest.
_PANEL = 48


class FrontFactors(NamedTuple):
    """The factors of some fronts. Of a front's m working entries, it closes the first c.

    Attributes:
        working: the places of the working entries among those of the level.
        starts: (fronts + 1,), where each front begins in `working`.
        closing: (fronts,), each c.
        firsts: (fronts + 1,), where each front begins in `values`.
        values: for each front, its (c, m) rows of L and U, and then its (m - c, c) rows of L.
        swaps: for each of `working` that is closed, the row that it changed places with.
    """

    working: Array
    starts: Array
    closing: Array
    firsts: Array
    values: Array
    swaps: Array


@compiled
def pack(parts: Parts, numbers: Array, vectors: Array, flat: Array, ends: Array) -> None:
    """Begin each message with its front's `numbers`, and then its rows of `vectors`."""
    for message in range(len(parts.front)):
        at = ends[message]
        for column in range(numbers.shape[1]):
            flat[at] = numbers[parts.front[message], column]
            at += 1
        for listed in range(parts.starts[message], parts.starts[message + 1]):
            for column in range(vectors.shape[1]):
                flat[at] = vectors[parts.places[listed], column]
                at += 1


@compiled
def unpack(
    parts: Parts, numbers: Array, vectors: Array, flat: Array, ends: Array, n_sums: int
) -> None:
    """Add what `pack` wrote. Of the numbers after the first `n_sums`, the largest is kept."""
    for message in range(len(parts.front)):
        at = ends[message]
        front = parts.front[message]
        for column in range(numbers.shape[1]):
            if column < n_sums:
                numbers[front, column] += flat[at]
            else:
                numbers[front, column] = np.maximum(numbers[front, column], flat[at])
            at += 1
        for listed in range(parts.starts[message], parts.starts[message + 1]):
            for column in range(vectors.shape[1]):
                vectors[parts.places[listed], column] += flat[at]
                at += 1


@compiled
def eliminate(
    fronts: Fronts,
    factors: FrontFactors,
    diagonal: Array,
    column_scale: Array,
    is_half: bool,
    own: Array,
    heard: Ragged,
    outgoing: Ragged,
    rounding: float,
) -> None:
    """Add up each front's matrix, fill in its `factors`, and write its Schur complement.

    `diagonal` and `column_scale` have a number for each of the level's entries, and act on the
    closing ones. `own` has the players' squares in turn. A square is the last part of each
    message that is `heard` or `outgoing`. A player's own diagonal grows by the share `rounding`.
    """
    position = np.full(len(fronts.entries), -1)
    widest = 0
    for front in range(len(factors.closing)):
        m = factors.starts[front + 1] - factors.starts[front]
        widest = max(widest, m)
        for a in range(m):
            position[factors.working[factors.starts[front] + a]] = a
    memory = np.empty(widest * widest)
    places = np.empty(widest, np.int64)

    child = 0
    own_end = 0
    for front in range(len(factors.closing)):
        first = factors.starts[front]
        m = factors.starts[front + 1] - first
        c = factors.closing[front]
        memory[: m * m] = 0.0
        M = memory[: m * m].reshape(m, m)
        count = _working_places(fronts.own, front, position, places)
        own_end += _size(count, is_half)
        _add_square(M, places, count, own, own_end, is_half)
        for a in range(m):
            M[a, a] += rounding * abs(M[a, a])
        while child < len(fronts.children.front) and fronts.children.front[child] == front:
            count = _working_places(fronts.children, child, position, places)
            _add_square(M, places, count, heard.flat, heard.ends[child + 1], is_half)
            child += 1

        if c:
            _close(M, factors, front, diagonal, column_scale, is_half)
        _write_complement(M, c, outgoing.flat, outgoing.ends[front + 1], is_half)


@compiled
def _close(
    M: Array,
    factors: FrontFactors,
    front: int,
    diagonal: Array,
    column_scale: Array,
    is_half: bool,
) -> None:
    """Eliminate a front's closing entries from its matrix M, and store their rows and columns."""
    m = len(M)
    c = factors.closing[front]
    first = factors.starts[front]
    if is_half:
        for a in range(c):
            for b in range(a + 1, m):
                M[a, b] = M[b, a]
    for a in range(m):
        for b in range(c):
            M[a, b] *= column_scale[factors.working[first + b]]
    _factorise(M, c, diagonal[factors.working[first : first + c]], factors.swaps[first:])
    at = factors.firsts[front]
    for a in range(m):
        for b in range(m if a < c else c):
            factors.values[at] = M[a, b]
            at += 1


@compiled
def _write_complement(M: Array, c: int, flat: Array, end: int, is_half: bool) -> None:
    """Write what is left of M after its first `c` entries, so that it finishes at `end`."""
    m = len(M)
    at = end - _size(m - c, is_half)
    for a in range(c, m):
        row = M[a, c : a + 1 if is_half else m]
        target = flat[at:]
        for b in range(len(row)):
            target[b] = row[b]
        at += len(row)


@inlined
def _size(width: int, is_half: bool) -> int:
    return width * (width + 1) // 2 if is_half else width * width


@inlined
def _working_places(parts: Parts, number: int, position: Array, places: Array) -> int:
    """Write the positions in their front of one list's working entries, and count them."""
    count = 0
    for listed in range(parts.starts[number], parts.starts[number + 1]):
        if position[parts.places[listed]] >= 0:
            places[count] = position[parts.places[listed]]
            count += 1
    return count


@compiled
def _add_square(M: Array, places: Array, count: int, flat: Array, end: int, is_half: bool) -> None:
    """Add the square that ends at `flat[end]`. A lower triangle goes into that of M."""
    at = end - _size(count, is_half)
    for a in range(count):
        i = np.uint64(places[a])
        row = flat[at:]
        length = a + 1 if is_half else count
        for b in range(length):
            j = np.uint64(places[b])
            if is_half and j > i:
                M[j, i] += row[b]
            else:
                M[i, j] += row[b]
        at += length


@compiled
def _factorise(M: Array, c: int, diagonal: Array, swaps: Array) -> None:
    """Add `diagonal` (c,) to M (m, m), and eliminate its first c columns in place.

    This is blocked LU with scaled partial pivoting among the first c rows.
    """
    m = len(M)
    row_scale = np.empty(c)
    for j in range(c):
        M[j, j] += diagonal[j]
        row_scale[j] = 1 / np.sqrt(max(abs(M[j, j]), diagonal[j], 1e-300))
    for start in range(0, c, _PANEL):
        stop = min(start + _PANEL, c)
        for j in range(start, stop):
            best = j
            for i in range(j + 1, c):
                if abs(M[i, j]) * row_scale[i] > abs(M[best, j]) * row_scale[best]:
                    best = i
            swaps[j] = best
            row_scale[best] = row_scale[j]
            if best != j:
                for b in range(m):
                    held = M[j, b]
                    M[j, b] = M[best, b]
                    M[best, b] = held
            for i in range(j + 1, m):
                M[i, j] /= M[j, j]
                _subtract(M[i, j + 1 : stop], M[i, j], M[j, j + 1 : stop])
        for j in range(start, stop):
            for i in range(j + 1, stop):
                _subtract(M[i, stop:], M[i, j], M[j, stop:])
        if stop < m:
            update = np.dot(M[stop:, start:stop].copy(), M[start:stop, stop:].copy())
            for i in range(stop, m):
                _subtract(M[i, stop:], 1.0, update[i - stop])


@inlined
def _subtract(target: Array, factor: float, source: Array) -> None:
    for k in range(len(target)):
        target[k] -= factor * source[k]


@compiled
def forward(factors: FrontFactors, vectors: Array, first_side: int) -> None:
    """Apply the inverse of each front's L to the columns of `vectors` from `first_side` on."""
    y = np.empty(len(factors.working))
    for front in np.flatnonzero(factors.closing):
        places = factors.working[factors.starts[front] : factors.starts[front + 1]]
        m = len(places)
        c = factors.closing[front]
        for column in range(first_side, vectors.shape[1]):
            for a in range(m):
                y[a] = vectors[places[a], column]
            for a in range(c):
                b = factors.swaps[factors.starts[front] + a]
                held = y[a]
                y[a] = y[b]
                y[b] = held
            at = factors.firsts[front]
            for a in range(m):
                y[a] -= _dot(factors.values[at:], y, min(a, c))
                vectors[places[a], column] = y[a]
                at += m if a < c else c


@compiled
def backward(factors: FrontFactors, vectors: Array, first_side: int, column_scale: Array) -> None:
    """Solve for the closing entries in those columns, once the passing ones hold solutions."""
    y = np.empty(len(factors.working) + 1)
    for front in np.flatnonzero(factors.closing):
        places = factors.working[factors.starts[front] : factors.starts[front + 1]]
        m = len(places)
        c = factors.closing[front]
        for column in range(first_side, vectors.shape[1]):
            for a in range(c, m):
                y[a] = column_scale[places[a]] * vectors[places[a], column]
            for a in range(c - 1, -1, -1):
                row = factors.values[factors.firsts[front] + a * m + a :]
                y[a] = (vectors[places[a], column] - _dot(row[1:], y[a + 1 :], m - a - 1)) / row[0]
                vectors[places[a], column] = y[a]


@inlined
def _dot(left: Array, right: Array, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += left[k] * right[k]
    return total
