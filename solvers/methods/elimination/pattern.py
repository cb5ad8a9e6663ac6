"""The symbolic work of the players' KKT factors: an order of elimination, and the entries it fills.

A player's pattern depends on its own matrices only, so its arithmetic is the same in any block.
Players with the same pattern share one analysis, and so do later solves.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from solvers.arrays import Array

_KEPT_ANALYSES = 1024


class Patterns(NamedTuple):
    """Where the factors of a block's players have entries. Each system has n unknowns.

    The lower factor is stored by columns. The upper one has the transposed pattern.

    Attributes:
        kind: (players,), the number of each player's pattern.
        first: (players + 1,), where each player's entries begin among those of the block.
        place: (kinds, n), the step at which each unknown is eliminated.
        starts: (kinds, n + 1), where each column begins among a player's entries.
        first_below: (kinds + 1,), where each kind's part of `below` begins.
        below: the row of each entry, in rising order within a column.
    """

    kind: Array
    first: Array
    place: Array
    starts: Array
    first_below: Array
    below: Array


class _KindPattern(NamedTuple):
    """One kind's part of `Patterns`, and for each given entry its factor and its place there."""

    place: Array
    starts: Array
    below: Array
    is_upper: Array
    position: Array


def analysed(player: Array, keys: Array, n_players: int, n: int) -> tuple[Patterns, Array]:
    """Return the patterns of (n, n) matrices, and where their entries go in a flat (2, entries)
    array.

    Each entry off the diagonal has a `player`, in rising order, and the key `row * n + column`.
    The first row of that array is for the lower factor, and the second for the upper.
    """
    counts = np.bincount(player, minlength=n_players)
    kind, distinct = _kinds(np.asarray(keys, np.int64), counts)
    analyses = [_analysis(n, each) for each in distinct]
    sizes = np.array([len(each.below) for each in analyses])
    patterns = Patterns(
        kind=kind,
        first=np.append(0, np.cumsum(sizes[kind])),
        place=np.array([each.place for each in analyses], np.uint32),
        starts=np.array([each.starts for each in analyses], np.uint32),
        first_below=np.append(0, np.cumsum(sizes)),
        below=np.concatenate([each.below for each in analyses]).astype(np.uint32),
    )
    of_players = [analyses[k] for k in [0, *kind[counts > 0].tolist()]]
    position = np.concatenate([each.position for each in of_players]) + patterns.first[player]
    is_upper = np.concatenate([each.is_upper for each in of_players])
    return patterns, position + is_upper * patterns.first[-1]


def _kinds(keys: Array, counts: Array) -> tuple[Array, list[bytes]]:
    """Return a number for each player's run of `counts` keys, and the distinct runs as bytes."""
    numbers = {b"": 0}
    text = keys.tobytes()
    ends = np.append(0, np.cumsum(counts[counts > 0])) * keys.itemsize
    kind = np.zeros(len(counts), np.int64)
    kind[counts > 0] = [
        numbers.setdefault(text[start:end], len(numbers)) for start, end in pairwise(ends.tolist())
    ]
    return kind, list(numbers)


@lru_cache(maxsize=_KEPT_ANALYSES)
def _analysis(n: int, keys: bytes) -> _KindPattern:
    """Return the approximate minimum degree order of one pattern, whose keys are `row * n +
    column`.
    """
    row, column = np.divmod(np.frombuffer(keys, np.int64), n)
    diagonal = np.arange(n)
    # QDLDL gives its order and pattern only with factors, which a dominant diagonal ensures.
    values = np.append(np.ones(len(row)), np.full(n, 2.0 * n))
    rows = np.append(np.minimum(row, column), diagonal)
    columns = np.append(np.maximum(row, column), diagonal)
    triangle = sparse.csc_array((values, (rows, columns)), (n, n))
    lower, _, order = qdldl.Solver(triangle, upper=True).factors()
    lower.sort_indices()

    place = np.argsort(order)
    filled = diagonal.repeat(np.diff(lower.indptr)) * n + lower.indices
    earlier = np.minimum(place[row], place[column])
    later = np.maximum(place[row], place[column])
    position = filled.searchsorted(earlier * n + later)
    return _KindPattern(place, lower.indptr, lower.indices, place[row] < place[column], position)
