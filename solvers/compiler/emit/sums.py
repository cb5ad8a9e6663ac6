"""Finds a short sum `s = C x` through which the players read all that they need of the others."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr, distinct
from solvers.compiler.ir.forms import Forms

# Rows are multiples of one total if their ratios agree to this share, as products of floats do.
_ROUNDING = 1e-14
# Two rows that each leave out one player still share one of their first three.
_FIRST_PLAYERS = 3
_MOST_TRIED = 30


class Sums(NamedTuple):
    """`rows = weights C + own`, where `own` has only the variables of each row's reader."""

    C: Sparse
    weights: Sparse
    own: Sparse
    is_selection: bool = False  # whether C only picks variables


@dataclass
class _Sum:
    """While all its rows have one reader, that player's part is `unknown`."""

    columns: Array
    values: Array
    unknown: int


def shared_sums(rows: Sparse, reader: Array, owner: Array) -> Sums:
    """Find a few sums of which each of the `rows` is a combination.

    `reader` is the one player who reads a row, or -1. It needs no help with its own part.

    So each player's sum over the others becomes the total. If that saves less than half, C holds
    the rows that several players read, and the variables in the rest.
    """
    terms = Forms.from_matrix(rows)
    is_own = owner[terms.nodes] == reader[terms.form_of_term]
    foreign = terms.only(~is_own)
    n = len(owner)
    most = len(distinct(foreign.nodes)) // 2 + 1
    found = _matched(foreign, reader, owner, most)
    if found:
        C, weights = found
        own = sparse.csr_array(_own_parts(C, weights, reader, owner))
        return Sums(C, weights, as_csr(terms.only(is_own).matrix(n) - own))
    is_kept = (reader < 0) & (foreign.lengths > 1)
    kept = np.flatnonzero(is_kept & (is_kept.sum() < most))
    rest = foreign.only(~np.isin(foreign.form_of_term, kept))
    read = np.unique(rest.nodes)
    C = sparse.vstack([rows[kept], Forms.of(read).matrix(n)])
    weights = sparse.hstack([Forms.of(kept).matrix(len(reader)).T, rest.matrix(n)[:, read]])
    return Sums(as_csr(C), as_csr(weights), terms.only(is_own).matrix(n), not kept.size)


def _matched(rows: Forms, reader: Array, owner: Array, most: int) -> tuple[Sparse, Sparse] | None:
    """Return C and the weights, if fewer than `most` sums will do."""
    sums: list[_Sum] = []
    having: dict[int, list[int]] = defaultdict(list)
    number = np.zeros(len(rows), int)
    factor = np.zeros(len(rows))
    for k in np.flatnonzero(rows.lengths):
        terms = slice(rows.starts[k], rows.starts[k + 1])
        row = _Sum(rows.nodes[terms], rows.weights[terms], reader[k])
        keys = row.columns[np.diff(owner[row.columns], prepend=-1) > 0][:_FIRST_PLAYERS].tolist()
        for j in dict.fromkeys(j for key in keys for j in having[key][-_MOST_TRIED:]):
            ratio = _joined(sums[j], row, owner)
            if ratio:
                number[k] = j
                factor[k] = ratio
                break
        else:
            number[k] = len(sums)
            factor[k] = 1.0
            for key in keys:
                having[key].append(len(sums))
            sums.append(row)
            if len(sums) >= most:
                return None
    parts = [Forms(np.array([0, len(s.columns)]), s.columns, s.values) for s in sums]
    weights = Forms.of(number, factor).only(factor != 0).matrix(len(sums))
    return as_csr(Forms.stacked(parts).matrix(len(owner))), weights


def _joined(total: _Sum, row: _Sum, owner: Array) -> float:
    """Return the multiple of `total` that `row` is, or zero. The row fills in what was unknown."""
    in_total = owner[total.columns] != row.unknown
    in_row = owner[row.columns] != total.unknown
    if not in_row.any() or not np.array_equal(total.columns[in_total], row.columns[in_row]):
        return 0.0
    ratios = row.values[in_row] / total.values[in_total]
    if np.ptp(ratios) > _ROUNDING * abs(ratios[0]):
        return 0.0
    if total.unknown not in (row.unknown, -1):
        columns = np.append(total.columns, row.columns[~in_row])
        order = columns.argsort()
        values = np.append(total.values, row.values[~in_row] / ratios[0])
        total.columns = columns[order]
        total.values = values[order]
        total.unknown = -1
    return float(ratios[0])


def _own_parts(C: Sparse, weights: Sparse, reader: Array, owner: Array) -> Sparse:
    """Return the entries of `weights @ C` that are each row's reader's."""
    terms = Forms.from_matrix(C)
    used = weights.tocoo()
    N = owner[-1] + 1
    keys, place = np.unique(terms.form_of_term * N + owner[terms.nodes], return_inverse=True)
    parts = Forms.of(terms.nodes, terms.weights).added(place, len(keys) + 1)
    wanted = used.col.astype(int) * N + reader[used.row]
    is_there = np.isin(wanted, keys) & (reader[used.row] >= 0)
    own = parts.take(np.where(is_there, keys.searchsorted(wanted), len(keys))).scaled(used.data)
    return own.added(used.row.astype(int), len(reader)).matrix(len(owner))
