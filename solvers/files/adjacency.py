"""Adjacency matrices, from text tables, MATLAB and NumPy."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr, as_matrix
from solvers.files.heading import is_number, word_of
from solvers.files.table import Table, tidy
from solvers.network.graph import Network

_WORDS = {"true": "1", **dict.fromkeys(("", "false", "-", "\u2013", "\u2014"), "0")}


def matrix_in(table: Table) -> tuple[Array, list[Any]] | None:
    """Return the matrix and labels of a table that can only be one; else None.

    It has the same labels along its top and side. Or it is square, under labels or none, and
    `_is_plain`. If a few of its cells are no numbers, the first is named in an error.
    """
    count = len(table.rows)
    if count < 3 or max(map(len, table.rows[-3:])) < count - 1:
        return None
    rows = [[tidy(cell) for cell in row] for row in table.rows]
    used = [c for c in range(max(map(len, rows))) if any(c < len(r) and r[c] for r in rows)]
    top = rows[0]
    rows = [[row[c] if c < len(row) else "" for c in used] for row in rows]
    for labels, cells, is_sure in _readings(rows, top, table.lines[0]):
        matrix = _numbers(cells)
        is_odd = np.isnan(matrix)
        is_text = is_odd.all(axis=0).any() or is_odd.all(axis=1).any()
        matrix[is_odd] = np.nan_to_num(matrix.T)[is_odd]
        if not is_text and (is_sure or _is_plain(matrix)):
            _refuse_odd_cells(cells, is_odd, table.lines[-len(cells) :], used[-len(cells) :])
            return matrix, labels
    return None


class _AsMatrix(NamedTuple):
    """One way to read a table. It `is_sure` if the labels alone show that it is a matrix."""

    labels: list[Any]
    cells: list[list[str]]
    is_sure: bool = False


def _readings(rows: list[list[str]], top: list[str], first_line: int) -> list[_AsMatrix]:
    """List the ways in which rows of one width may be a matrix. `top` is the first, as written."""
    count = len(rows)
    width = len(rows[0])
    if width == count - 1:
        has_labels = len(set(rows[0])) == width > 2
        may_be_entries = count <= 4 and all(map(is_number, rows[0])) and rows[0] != ["0", "1", "2"]
        return (
            [_AsMatrix(_as_labels(rows[0]), rows[1:])] if has_labels and not may_be_entries else []
        )
    if width != count:
        return []
    side = [row[0] for row in rows[1:]]
    starts_with_an_entry = bool(rows[0][0]) and np.isfinite(_numbers([rows[0][:1]])).all()
    if len(set(side)) == len(side) and not starts_with_an_entry:
        tops = rows[0][1:], top
        if list(map(_as_r_reads_it, side)) in [list(map(_as_r_reads_it, each)) for each in tops]:
            return [_AsMatrix(_as_labels(side), [row[1:] for row in rows[1:]], side in tops)]
        _refuse_a_stray_label(rows, first_line)
    return [_AsMatrix(list(range(count)), rows)]


def _refuse_odd_cells(
    cells: list[list[str]], is_odd: Array, lines: Sequence[int], columns: list[int]
) -> None:
    """Name the first cell that is no number. `lines` and `columns` place the cells in the file."""
    if is_odd.diagonal().all():  # Any mark will do for "no edge to itself".
        np.fill_diagonal(is_odd, False)
    if is_odd.any():
        i, j = np.argwhere(is_odd)[0]
        raise ValueError(
            f"line {lines[i]}, column {columns[j] + 1} of the adjacency matrix holds "
            f"{cells[i][j]!r}. Write a number there: 0 for no edge."
        )


def _refuse_a_stray_label(rows: list[list[str]], line: int) -> None:
    """Refuse a stray label in this line.

    Else labels that are numbers would be read as one more player's weights.
    """
    pairs = [(top, row[0]) for top, row in zip(rows[0][1:], rows[1:], strict=True)]
    strays = [pair for pair in pairs if pair[0] != pair[1]]
    if 2 * len(strays) < len(pairs) and np.isfinite(_numbers([r[1:] for r in rows[1:]])).all():
        raise ValueError(
            f"line {line} of the adjacency matrix has the label {strays[0][0]!r} where its side "
            f"has {strays[0][1]!r}. Make them the same; or write 0 in the corner if it has none."
        )


def _as_r_reads_it(label: str) -> str:
    """Return a column's label as R would rewrite it.

    R turns a column's name 1 into X1, and "New York" into New.York; V1 has no name.
    """
    return word_of(re.sub(r"^[XV](?=\d)", "", label))


def _numbers(rows: list[list[str]]) -> Array:
    """Return the cells as numbers, with NaN where a cell is none."""

    @cache
    def number(cell: str) -> float:
        cell = _WORDS.get(cell.lower(), cell)
        return float(cell.replace(",", ".")) if is_number(cell) and "#" not in cell else np.nan

    return np.array([list(map(number, row)) for row in rows])


def _is_plain(matrix: Array) -> bool:
    """Return whether a square table has what matrices do and edge lists do not."""
    is_large = len(matrix) > 3
    is_mirrored = ((matrix != 0) == (matrix != 0).T).all()
    is_hollow = not matrix.diagonal().any() and (is_mirrored or is_large)
    sums = matrix.sum(axis=1)
    has_fractions = (matrix[:, :2] % 1).any()
    is_balanced = np.allclose(sums, 1, atol=0.1) or np.allclose(sums, 0)
    is_symmetric = np.allclose(matrix, matrix.T) and (is_large or has_fractions)
    is_weighted = is_mirrored and (has_fractions or (is_large and not matrix.all()))
    return bool(
        is_hollow or np.isin(matrix, (0, 1)).all() or is_balanced or is_symmetric or is_weighted
    )


def _as_labels(names: list[str]) -> list[Any]:
    return [int(name) for name in names] if all(map(str.isdecimal, names)) else names


def only_matrix(arrays: dict[str, Any]) -> Sparse:
    """Return the one square matrix among a file's variables."""
    if {"format", "shape", "data"} <= arrays.keys():
        matrix = _saved_by_scipy(arrays)
    else:
        square = [
            n
            for n, a in arrays.items()
            if a.ndim == 2 and a.shape[0] == a.shape[1] and a.dtype.kind in "biufc"
        ]
        square = [name for name in square if arrays[name].shape[0] > 1] or square
        if len(square) != 1:
            found = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
            raise ValueError(f"it must hold exactly one square adjacency matrix, but holds {found}")
        matrix = arrays[square[0]]
    matrix = as_csr(as_matrix("the adjacency matrix", matrix, matrix.shape[1], matrix.shape[1]))
    if matrix.nnz < matrix.shape[0] - 1:
        raise ValueError(f"graph is disconnected: {matrix.shape[0]:,} nodes, {matrix.nnz} entries")
    return matrix


def _saved_by_scipy(arrays: dict[str, Any]) -> Sparse:
    """Return what `scipy.sparse.save_npz` wrote, from arrays that have passed the size checks."""
    layout = arrays["format"].astype(str).item()
    shape = tuple(arrays["shape"].tolist())
    try:
        if layout == "coo":
            places = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
            return sparse.coo_array((arrays["data"], tuple(places)), shape)
        if layout == "dia":
            return sparse.dia_array((arrays["data"], arrays["offsets"]), shape)
        build = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}[layout]
        matrix = build((arrays["data"], arrays["indices"], arrays["indptr"]), shape)
    except (KeyError, TypeError) as error:
        raise ValueError(f"not a whole SciPy sparse matrix ({error})") from None
    matrix.check_format(full_check=True)
    return matrix


def network_of(
    matrix: Array | Sparse, labels: Sequence[Any] | None, directed: bool | None
) -> Network:
    """Return the network of a matrix, whose entry (i, j) is a link from i to j.

    Weights that Network accepts are kept.
    """
    matrix = as_csr(as_matrix("the adjacency matrix", matrix, None, None))
    if (matrix.data < 0).any():
        raise ValueError("the adjacency matrix has negative entries; is it a Laplacian?")
    if labels and isinstance(labels[0], int):
        order = np.argsort(labels)
        labels = sorted(labels)
        matrix = as_csr(matrix[order][:, order])
    graph = (
        np.column_stack(matrix.nonzero()),
        labels or range(matrix.shape[0]),
        directed is not False,
    )
    is_stochastic = np.allclose(matrix.sum(axis=1), 1, rtol=0, atol=1e-12)
    if (
        is_stochastic
        and (matrix.diagonal() > 0).all()
        and not (matrix.sign() != matrix.T.sign()).nnz
    ):
        return Network._of_edges(*graph, matrix)
    network = Network._of_edges(*graph)
    if (matrix.data != 1).any():
        kind = "equal" if network.is_directed else "Metropolis"
        warnings.warn(f"the matrix is not doubly stochastic; the weights are {kind}", stacklevel=3)
    return network
