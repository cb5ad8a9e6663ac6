"""Records of numbers and arrays, which travel in a sum as one flat row."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np

from solvers.arrays import Array
from solvers.methods.tree import as_parts

# A named tuple whose fields are numbers, or arrays with the same shape on every process.
Record = TypeVar("Record", bound=tuple[Any, ...])


def packed(record: tuple[Any, ...]) -> Array:
    """Return a record's fields side by side, as floats."""
    return np.concatenate([np.ravel(field) for field in record], dtype=float)


def unpacked(row: Array, like: Record) -> Record:
    """Return the record that a row holds, with the types and the shapes of another's fields."""
    parts = as_parts(row, [np.shape(field) for field in like])
    fields = (
        part.astype(own.dtype) if isinstance(own, np.ndarray) else type(own)(part.item())
        for part, own in zip(parts, like, strict=True)
    )
    return type(like)(*fields)
