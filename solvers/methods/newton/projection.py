"""Prices each player's local constraints by a projection that begins at its last active set.

With `u` as the move in units of the metric, a projection is the least `|u|` with `M u <= d`. The
dual active-set method of Goldfarb and Idnani (1983) finds it, with the factors `L D L'` of the
active rows' products, as Arnström, Bemporad and Axehill (2022) keep them. Their library, DAQP,
takes one dense problem in each call from Python, which was most of the time of a step.

Numba is slow to import, so import this late.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.jit import compiled, inlined

# Tried in turn, since rounding can defeat the tight ones: the violation that is allowed, as a share
# of the problem's size; and the squared sine below which a row depends on the active ones.
_ATTEMPTS = ((1e-14, 3.7e-11), (1e-11, 3.7e-11), (1e-11, 1e-15), (1e-8, 3.7e-11), (1e-8, 1e-15))
# The active set may change this many times for each row.
_CHANGES_PER_ROW = 10


class OwnSets(NamedTuple):
    """The players' local constraints, one below another in compressed rows, and their bounds.

    `limits` and `is_equality` are (players, constraints), and the bounds (players, variables).
    """

    starts: Array
    columns: Array
    values: Array
    limits: Array
    is_equality: Array
    lower: Array
    upper: Array


class _UnitRows(NamedTuple):
    """One player's `M`, in compressed rows of unit length, and its `d`, which is the `room`.

    The local constraints come first, each with the `length` that it had. The bounds follow.
    """

    starts: Array
    columns: Array
    values: Array
    room: Array
    length: Array
    is_equality: Array


class _ActiveSet(NamedTuple):
    """The active `rows`, with their `prices` and factors. `factor` holds both L and its transpose.

    `reduced` is `L^-1 d`. `move` is `u`, and `work` and `spread` are scratch space.
    """

    rows: Array
    prices: Array
    factor: Array
    pivots: Array
    reduced: Array
    move: Array
    work: Array
    spread: Array


@compiled
def projected_prices(sets: OwnSets, metric: Array, slope: Array, guess: Array) -> Array:
    """Return the multipliers of the least `x' diag(metric) x / 2 + slope' x` over each own set.

    They are (players, constraints), like their `guess`. A player whose set is empty gets NaN.
    """
    n_players, n_rows = sets.limits.shape
    width = metric.shape[1]
    most_rows = n_rows + 2 * width
    most_entries = np.diff(sets.starts[::n_rows].astype(np.int64)).max() + 2 * width
    rows = _UnitRows(
        np.zeros(most_rows + 1, np.uint32),
        np.empty(most_entries, np.uint32),
        np.empty(most_entries),
        np.empty(most_rows),
        np.empty(most_rows),
        np.zeros(most_rows, np.bool_),
    )
    size = width + 1
    active = _ActiveSet(
        np.empty(size, np.uint32),
        np.empty(size),
        np.empty((size, size)),
        np.empty(size),
        np.empty(size),
        np.empty(width),
        np.empty(size),
        np.zeros(width),
    )
    first = np.empty(most_rows)
    found = np.zeros((n_players, n_rows))
    for player in range(n_players):
        count, extent = _set_rows(sets, player, metric[player], slope[player], rows)
        _first_prices(rows, count, guess[player], first, active.move)
        k = -1
        for tolerance, singular in _ATTEMPTS:
            if k < 0 and np.isfinite(extent):
                k = _project(rows, count, first, active, tolerance * extent, singular)
                first[:] = 0.0
        if k < 0:
            found[player] = np.nan
        for place in range(k):
            row = active.rows[place]
            if row < n_rows:
                found[player, row] = active.prices[place] / rows.length[row]
    return found


@compiled
def _set_rows(
    sets: OwnSets, player: int, metric: Array, slope: Array, rows: _UnitRows
) -> tuple[int, float]:
    """Write one player's rows. Return their count, and the size of the problem in its units."""
    n_rows = sets.limits.shape[1]
    lower = sets.lower[player]
    upper = sets.upper[player]
    unit = np.where(lower < upper, 1 / np.sqrt(metric), 0.0)
    centre = np.where(lower < upper, -slope / metric, lower)
    extent = np.where(lower < upper, np.abs(slope) * unit, 0.0).max()
    end = np.uint32(0)
    for row in range(n_rows):
        room = sets.limits[player, row]
        squares = 0.0
        whole = player * n_rows + row
        for entry in range(sets.starts[whole], sets.starts[whole + 1]):
            variable = sets.columns[entry]
            room -= sets.values[entry] * centre[variable]
            value = sets.values[entry] * unit[variable]
            squares += value * value
            rows.columns[end] = variable
            rows.values[end] = value
            end += np.uint32(1)
        length = np.sqrt(squares) if squares else 1.0
        for entry in range(rows.starts[row], end):
            rows.values[entry] *= 1 / length
        rows.starts[row + 1] = end
        rows.length[row] = length
        # A row with no free variable is padding, or is beyond this player's power.
        rows.room[row] = room / length if squares else np.inf
        rows.is_equality[row] = sets.is_equality[player, row] and squares > 0
        extent = max(extent, abs(room) / length if rows.is_equality[row] else -rows.room[row])

    count = n_rows
    for variable in range(len(metric)):
        for sign, bound in ((1.0, upper[variable]), (-1.0, lower[variable])):
            if np.isfinite(bound) and unit[variable] > 0:
                rows.columns[end] = variable
                rows.values[end] = sign
                end += np.uint32(1)
                rows.starts[count + 1] = end
                rows.room[count] = sign * (bound - centre[variable]) / unit[variable]
                extent = max(extent, -rows.room[count])
                count += 1
    return count, extent


@compiled
def _first_prices(rows: _UnitRows, count: int, guess: Array, prices: Array, move: Array) -> None:
    """Take the guessed prices, and price the bounds that they would break."""
    move[:] = 0.0
    for row in range(len(guess)):
        prices[row] = guess[row] * rows.length[row] if rows.room[row] < np.inf else 0.0
        _subtract_row(rows, row, prices[row], move)
    for row in range(len(guess), count):
        prices[row] = max(_load(rows, row, move) - rows.room[row], 0.0)


@compiled
def _project(
    rows: _UnitRows, count: int, first: Array, active: _ActiveSet, tolerance: float, singular: float
) -> int:
    """Find the active set from the `first` prices. Return its size, or -1 if none is found."""
    k = 0
    for row in range(count):
        if rows.is_equality[row] and _append(rows, active, k, row, 0.0, singular):
            k += 1
    for row in range(count):
        is_guessed = first[row] > 0 and not rows.is_equality[row]
        if is_guessed and _append(rows, active, k, row, first[row], singular):
            k += 1

    for _ in range(_CHANGES_PER_ROW * count):
        # Move the prices towards those at which all active rows hold, while they keep their signs.
        for place in range(k):
            active.work[place] = -active.reduced[place] / active.pivots[place]
        _substitute_back(active, k)
        for place in range(k):
            active.work[place] -= active.prices[place]
        blocking, _ = _move_prices(rows, active, k, 1.0)
        if blocking >= 0:
            k = _remove(rows, active, k, blocking)
            continue

        row = _most_broken(rows, count, active, k, tolerance)
        if row < 0:
            return k
        price = 0.0
        while not _append(rows, active, k, row, price, singular):
            # The row is a combination of active ones, so its price rises in place of theirs.
            _substitute_back(active, k)
            for place in range(k):
                active.work[place] = -active.work[place]
            blocking, length = _move_prices(rows, active, k, np.inf)
            if blocking < 0:
                return -1
            price += length
            k = _remove(rows, active, k, blocking)
        k += 1
    return -1


@inlined
def _load(rows: _UnitRows, row: int, move: Array) -> float:
    load = 0.0
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        load += rows.values[entry] * move[rows.columns[entry]]
    return load


@inlined
def _subtract_row(rows: _UnitRows, row: int, factor: float, move: Array) -> None:
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        move[rows.columns[entry]] -= factor * rows.values[entry]


@inlined
def _most_broken(rows: _UnitRows, count: int, active: _ActiveSet, k: int, tolerance: float) -> int:
    """Return the inequality that the present prices break most, or -1 if they break none."""
    active.move[:] = 0.0
    for place in range(k):
        _subtract_row(rows, active.rows[place], active.prices[place], active.move)
    worst = -1
    most = tolerance
    for row in range(count):
        excess = _load(rows, row, active.move) - rows.room[row]
        if excess > most and not rows.is_equality[row] and not _is_active(active, k, row):
            worst = row
            most = excess
    return worst


@inlined
def _is_active(active: _ActiveSet, k: int, row: int) -> bool:
    found = False
    for place in range(k):
        found |= active.rows[place] == row
    return found


@inlined
def _append(
    rows: _UnitRows, active: _ActiveSet, k: int, row: int, price: float, singular: float
) -> bool:
    """Make a row the active one number k, unless it depends on the others.

    Either way, `work` is left with its row of L.
    """
    work = active.work
    factor = active.factor
    end = np.uint64(k)
    _subtract_row(rows, row, -1.0, active.spread)
    for place in range(end):
        work[place] = _load(rows, active.rows[place], active.spread)
    _subtract_row(rows, row, 1.0, active.spread)

    pivot = 1.0
    reduced = rows.room[row]
    for j in range(end):
        product = work[j]
        if product != 0:
            for i in range(j + np.uint64(1), end):
                work[i] -= factor[j, i] * product
            work[j] = product / active.pivots[j]
            pivot -= work[j] * product
            reduced -= work[j] * active.reduced[j]
        factor[j, end] = factor[end, j] = work[j]
    active.rows[k] = row
    active.prices[k] = price
    active.pivots[k] = pivot
    active.reduced[k] = reduced
    return bool(pivot > singular and k < len(active.move))


@inlined
def _substitute_back(active: _ActiveSet, k: int) -> None:
    """Solve with the transpose of L, in `work`."""
    work = active.work
    for i in range(k - 1, 0, -1):
        known = work[i]
        for j in range(np.uint64(i)):
            work[j] -= active.factor[np.uint64(i), j] * known


@inlined
def _move_prices(rows: _UnitRows, active: _ActiveSet, k: int, most: float) -> tuple[int, float]:
    """Move the prices by up to `most` times `work`, until that of an inequality reaches zero.

    Return that row's place, or -1; and the length of the move.
    """
    blocking = -1
    length = most
    for place in range(k):
        change = active.work[place]
        if active.prices[place] + length * change < 0 and not rows.is_equality[active.rows[place]]:
            blocking = place
            length = -active.prices[place] / change
    for place in range(k):
        active.prices[place] += length * active.work[place]
        if not rows.is_equality[active.rows[place]]:
            active.prices[place] = max(active.prices[place], 0.0)
    return blocking, length


@compiled
def _remove(rows: _UnitRows, active: _ActiveSet, k: int, place: int) -> int:
    """Take an active row out, and return the new size of the set.

    The factors of the later rows change by rank one (Gill, Golub, Murray and Saunders, 1974).
    """
    factor = active.factor
    work = active.work
    weight = active.pivots[place]
    k -= 1
    for i in range(place, k):
        work[i] = factor[i + 1, place]
        active.rows[i] = active.rows[i + 1]
        active.prices[i] = active.prices[i + 1]
        active.pivots[i] = active.pivots[i + 1]
        for j in range(i):
            factor[i, j] = factor[j, i] = factor[i + 1, j + (j >= place)]
    for j in range(place, k):
        pivot = active.pivots[j] + weight * work[j] ** 2
        share = weight * work[j] / pivot
        weight *= active.pivots[j] / pivot
        active.pivots[j] = pivot
        for i in range(j + 1, k):
            work[i] -= work[j] * factor[j, i]
            factor[i, j] = factor[j, i] = factor[j, i] + share * work[i]
        active.reduced[j] = rows.room[active.rows[j]]
        for i in range(j):
            active.reduced[j] -= factor[j, i] * active.reduced[i]
    return k
