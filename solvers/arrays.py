"""Array aliases, and the checks that turn a user's input into arrays."""

from __future__ import annotations

import hashlib
import math
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from solvers.limits import MAX_VARIABLES, TooLargeError

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # scipy.sparse.csr_array, which ships no types


def frozen(array: Array) -> Array:
    """Make `array` read-only, so that constants cached from it stay true."""
    array.flags.writeable = False
    return array


def norm(array: Array) -> float:
    """Return the Euclidean norm of all entries."""
    return float(np.linalg.norm(array))


def as_floats(name: str, value: Any, *, null: float | None = None) -> Array:
    """Return a C-ordered float copy of `value`, with `null` for each None."""
    if sparse.issparse(value):
        if math.prod(value.shape) > MAX_VARIABLES:
            raise TooLargeError(f"{name} has shape {value.shape}, too large to be held densely")
        value = value.toarray()
    try:
        raw = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths") from None
    if raw.dtype == object:
        entries = [null if entry is None else entry for entry in raw.ravel()]
        for entry in entries:
            if not isinstance(entry, Real):
                shown = "null" if entry is None else repr(entry)[:40]
                raise ValueError(f"{name} must hold numbers, but holds {shown}")
        try:
            raw = np.array(entries, dtype=float).reshape(raw.shape)
        except OverflowError:
            raise ValueError(f"{name} holds a number too large for a float") from None
    if raw.dtype.kind not in "iufb":
        found = "complex numbers" if raw.dtype.kind == "c" else "text"
        raise ValueError(f"{name} must hold real numbers, but holds {found}")
    return np.array(raw, dtype=float, order="C")


def require_finite(name: str, array: Array, *, allow: float | None = None) -> None:
    """Refuse NaN, and any infinity other than `allow`."""
    bad = ~np.isfinite(array)
    if allow is not None:
        bad &= array != allow
    if bad.any():
        where = tuple(int(index) for index in np.argwhere(bad)[0])
        found = "NaN" if np.isnan(array[where]) else str(array[where])
        raise ValueError(f"{name}{list(where) or ''} is {found}; it must be a finite number")


def as_vector(name: str, value: Any, size: int, *, unbounded: float | None = None) -> Array:
    """Return a vector of `size` entries, from a row or a column. None means `unbounded`."""
    array = as_floats(name, value, null=unbounded)
    if array.size != size or sum(length > 1 for length in array.shape) > 1:
        raise ValueError(f"{name} must be a vector of length {size}, but has shape {array.shape}")
    array = array.reshape(size)
    require_finite(name, array, allow=unbounded)
    return frozen(array)


def as_matrix(name: str, value: Any, rows: int | None, columns: int | None) -> Array | Sparse:
    """Return a finite matrix that stays dense or sparse, as given. None leaves a length free."""
    if sparse.issparse(value) and value.ndim == 2:
        if max(value.shape) > MAX_VARIABLES:
            raise TooLargeError(f"{name} has shape {value.shape}; the limit is {MAX_VARIABLES:,}")
        if value.dtype.kind == "c":
            raise ValueError(f"{name} must hold real numbers, but holds complex numbers")
        matrix = sparse.csr_array(value, dtype=float, copy=True)
        matrix.sum_duplicates()
        if not np.isfinite(matrix.data).all():
            raise ValueError(f"{name} holds NaN or an infinity; its entries must be finite")
    else:
        matrix = as_floats(name, value)
        if matrix.ndim < 2:
            matrix = matrix.reshape((-1, 1) if columns == 1 or rows == matrix.size else (1, -1))
        require_finite(name, matrix)
        frozen(matrix)
    wanted = (rows, columns)
    if matrix.ndim != 2 or any(
        w not in (None, n) for w, n in zip(wanted, matrix.shape, strict=True)
    ):
        shown = ", ".join("any" if length is None else str(length) for length in wanted)
        raise ValueError(f"{name} must have shape ({shown}), but has shape {matrix.shape}")
    return matrix


def as_csr(matrix: Array | Sparse) -> Sparse:
    """Return a canonical CSR copy: sorted, with no stored zeros."""
    given = sparse.csr_array(matrix)
    # Half the memory, whatever built the matrix.
    index = np.int32 if max(given.nnz, *given.shape) < 2**31 else np.int64
    parts = given.data.astype(float), given.indices.astype(index), given.indptr.astype(index)
    result = sparse.csr_array(parts, given.shape)
    if not result.data.all():
        result.eliminate_zeros()
    result.sort_indices()
    return result


def is_absent(value: Any) -> bool:
    """Return whether `value` is None or empty, which is how MATLAB says None."""
    if hasattr(value, "shape"):
        return 0 in value.shape
    if isinstance(value, list | tuple):
        return not value or (len(value) == 1 and value[0] is not None and is_absent(value[0]))
    return value is None


def as_count(name: str, value: Any, minimum: int = 1) -> int:
    """Return a whole number of at least `minimum`. Floats such as 1e5 count."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)


def as_positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return a finite number above zero."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        kind = "non-negative" if or_zero else "positive"
        raise ValueError(f"{name} must be a {kind} finite number, not {value!r}")
    return number


def digest(arrays: list[Any]) -> str:
    """Return a hash of dense and CSR arrays that does not depend on their index type."""
    hashed = hashlib.sha256()
    for array in arrays:
        parts = (array.data, array.indices, array.indptr) if sparse.issparse(array) else (array,)
        hashed.update(str(array.shape).encode())
        for part in parts:
            hashed.update(np.ascontiguousarray(part, dtype=float).tobytes())
    return hashed.hexdigest()


def row_peak(matrix: Sparse, scale: Array | None = None, rows: Array | None = None) -> Array:
    """Return the largest magnitude in each row of a CSR matrix, with its columns times `scale`.

    If some `rows` are named, the others get zero.
    """
    starts = matrix.indptr
    lengths = starts[1:] - starts[:-1]
    filled = np.flatnonzero(lengths) if rows is None else rows[lengths[rows] > 0]
    lengths = lengths[filled]
    places = slice(None) if rows is None else ranges(starts[filled], lengths)
    entries = np.abs(matrix.data[places])
    if scale is not None:
        entries *= scale.take(matrix.indices[places])
    peak = np.zeros(matrix.shape[0])
    if len(entries) < 4 * len(filled):  # `reduceat` is slow to begin each row.
        np.maximum.at(peak, filled.repeat(lengths), entries)
    else:
        peak[filled] = np.maximum.reduceat(entries, lengths.cumsum() - lengths)
    return peak


def with_entries(matrix: Sparse, entries: Array) -> Sparse:
    """Return a CSR matrix with the same pattern and other entries."""
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def distinct(numbers: Array) -> Array:
    """Return integers sorted and without repeats. `np.unique` hashes, and is far slower."""
    ordered = np.sort(numbers)
    return np.append(ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]])


def numbered(keys: Array) -> Array:
    """Return the place of each key among the distinct ones. No key is negative."""
    if keys.max(initial=0) < 4 * len(keys):  # A table of all keys is then quicker than a sort.
        is_there = np.zeros(keys.max() + 1, int)
        is_there[keys] = 1
        return np.asarray((is_there.cumsum() - 1)[keys])
    order = keys.argsort(kind="stable")
    ordered = keys[order]
    places = np.zeros(len(keys), int)
    places[order[1:]] = (ordered[1:] != ordered[:-1]).cumsum()
    return places


def least_of_group(values: Array, group: Array) -> Array:
    """Replace each value by the least of its group. The groups are numbered from zero."""
    least = np.empty(group.max(initial=0) + 1, values.dtype)
    least[group] = values
    np.minimum.at(least, group, values)
    return np.asarray(least[group])


def ranges(starts: Array, lengths: Array) -> Array:
    """Return `starts[k], ..., starts[k] + lengths[k] - 1`, for each k in turn."""
    offsets = (starts - lengths.cumsum() + lengths).repeat(lengths)
    return np.asarray(offsets + np.arange(len(offsets)))


def lattice_edges(nodes: int) -> Array:
    """Return the edges of a near-square grid that is filled row by row; the last
    row may be short.
    """
    columns = math.isqrt(nodes - 1) + 1
    node = np.arange(nodes)
    beside = node[node % columns > 0]
    below = node[columns:]
    return np.column_stack([np.append(beside - 1, below - columns), np.append(beside, below)])


def magnitudes(matrix: Sparse) -> Sparse:
    """Return `abs(matrix)`, sharing all the memory that it can."""
    return with_entries(matrix, np.abs(matrix.data)) if (matrix.data < 0).any() else matrix
