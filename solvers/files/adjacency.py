"""Adjacency matrices, from text tables, Matrix Market, MATLAB and NumPy."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import mminfo, mmread

from solvers.arrays import Array, Sparse, as_csr, as_matrix
from solvers.files.table import Table, tidy
from solvers.limits import TooLargeError
from solvers.network.graph import Network


def matrix_in(table: Table) -> tuple[Array, list[Any]] | None:
    """The matrix and labels of a table that can only be one; else None.

    It has the same labels along its top and side. Or it is square, under labels or none, with
    a zero diagonal, only zeros and ones, or rows that sum to 1.
    """
    count = len(table.rows)
    if count < 3 or max(map(len, table.rows[-3:])) < count - 1:
        return None
    rows = [[tidy(cell) for cell in row] for row in table.rows]
    used = [c for c in range(max(map(len, rows))) if any(c < len(r) and r[c] for r in rows)]
    top, rows = rows[0], [[row[c] if c < len(row) else "" for c in used] for row in rows]
    side = [row[0] for row in rows[1:]]
    is_labelled = side in (rows[0][1:], top) and len(set(side)) == len(side)
    is_headed = len(set(rows[0])) == count - 1 > 2 and (
        count > 4 or _numbers(rows[:1]) is None or rows[0] == ["0", "1", "2"]
    )
    starts_with_an_entry = bool(rows[0][0]) and _numbers([rows[0][:1]]) is not None
    if len(used) == count and is_labelled and not starts_with_an_entry:
        matrix = _numbers([row[1:] for row in rows[1:]])
        return None if matrix is None else (matrix, _as_labels(side))
    if len(used) == count or (len(used) == count - 1 and is_headed):
        matrix = _numbers(rows[count - len(used) :])
        if matrix is not None and _is_plain(matrix):
            return matrix, list(range(count)) if len(used) == count else _as_labels(rows[0])
    return None


def _numbers(rows: list[list[str]]) -> Array | None:
    words = {"": "0", "true": "1", "false": "0"}
    try:
        return np.array(
            [[words.get(c.lower(), c).replace(",", ".") for c in r] for r in rows], float
        )
    except ValueError:
        return None


def _is_plain(matrix: Array) -> bool:
    is_symmetric = ((matrix != 0) == (matrix != 0).T).all()
    is_hollow = not matrix.diagonal().any() and (is_symmetric or len(matrix) > 3)
    sums = matrix.sum(axis=1)
    return bool(
        is_hollow or np.isin(matrix, (0, 1)).all() or np.allclose(sums, 1) or not sums.any()
    )


def _as_labels(names: list[str]) -> list[Any]:
    return [int(name) for name in names] if all(map(str.isdecimal, names)) else names


def matrix_market(text: str) -> Sparse:
    """The matrix of a Matrix Market file."""
    content = (text.strip() + "\n").encode()
    try:
        rows, columns, entries = mminfo(io.BytesIO(content))[:3]
        if max(rows, columns, entries) > len(content):
            raise TooLargeError(f"it claims {rows:,} rows and {entries:,} entries, but is shorter")
        return only_matrix({"the matrix": mmread(io.BytesIO(content), spmatrix=False)})
    except (OverflowError, RuntimeError) as error:
        raise ValueError(f"not a whole Matrix Market file ({error})") from None


def only_matrix(arrays: dict[str, Any]) -> Sparse:
    """The one square matrix among a file's variables."""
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
    """What `scipy.sparse.save_npz` wrote, from arrays that have passed the size checks."""
    layout, shape = arrays["format"].astype(str).item(), tuple(arrays["shape"].tolist())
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
    """Entry (i, j) is a link from i to j. Weights that Network accepts are kept."""
    matrix = as_csr(as_matrix("the adjacency matrix", matrix, None, None))
    if (matrix.data < 0).any():
        raise ValueError("the adjacency matrix has negative entries; is it a Laplacian?")
    if labels and isinstance(labels[0], int):
        order, labels = np.argsort(labels), sorted(labels)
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
