"""MATLAB `.mat` files, up to version 7."""

from __future__ import annotations

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from solvers.files.atomic import replacing
from solvers.limits import MAX_NESTING, MAX_UNPACKED_BYTES, TooLargeError

# Codes of the MAT-file format: element types, then array classes.
_MATRIX = 14
_COMPRESSED = 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL = 1
_STRUCT = 2
_TEXT = 4
_SPARSE = 5
_NUMERIC = range(6, 16)
_COMPLEX_FLAG = 0x800
_DAMAGED = (
    "not a whole binary MATLAB file; save it with '-v7'. "
    "From Octave, save a sparse logical matrix as double(A)"
)


def read_mat(path: Path, strict: bool = True) -> dict[str, Any]:
    """Return the file's variables; or, if its only variable is a struct, that struct's fields.

    Objects, cell arrays and inner structs are refused by name if `strict`, and else left out.
    """
    try:
        content = _sound_part(memoryview(path.read_bytes()), strict)
    except (struct.error, zlib.error, IndexError):
        raise ValueError(_DAMAGED) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # SciPy only warns of a variable it cannot read.
            warnings.simplefilter("ignore", DeprecationWarning)
            loaded = io.loadmat(BytesIO(content), spmatrix=False)
    except NotImplementedError:
        raise ValueError("MATLAB v7.3 (HDF5) is not supported; save it with '-v7'") from None
    except Exception as error:  # A damaged file fails in SciPy's parser in many ways.
        raise ValueError(f"{_DAMAGED} ({error})") from None
    variables = {name: value for name, value in loaded.items() if not name.startswith("__")}
    if len(variables) == 1:
        (only,) = variables.values()
        if only.dtype.names and only.size == 1:
            variables = {name: only.flat[0][name] for name in only.dtype.names}
    for name, value in variables.items():
        if sparse.issparse(value):
            if value.format == "csc":
                value.check_format(full_check=True)
        elif strict and value.dtype.kind in "OV":
            raise ValueError(f"{name} is a cell array or a struct, but must be a matrix")
    return {name: value for name, value in variables.items() if value.dtype.kind not in "OV"}


def write_mat(path: Path, variables: dict[str, Any]) -> None:
    """Write the variables atomically, as doubles and column vectors."""
    doubles = {k: v if sparse.issparse(v) else np.asarray(v, float) for k, v in variables.items()}
    with replacing(path) as stream:
        io.savemat(stream, doubles, oned_as="column", do_compression=True)


class _ObjectError(ValueError):
    """A variable is, or holds, an instance of a class."""


def _sound_part(content: memoryview, strict: bool) -> bytes:
    """Check sizes and structure first: SciPy's parser trusts them, and can crash on damage."""
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(bytes(content[124:128]))
    if order is None:
        return bytes(content)  # Version 4 has no nesting; SciPy refuses anything else.
    total = 0
    kept = []
    objects = []
    for kind, body in _elements(content[128:], order):
        size = len(body)
        packed = kind == _COMPRESSED
        element = struct.pack(f"{order}II", kind, size) + body + bytes(0 if packed else -size % 8)
        if packed:
            head = zlib.decompressobj().decompress(body[:4096], 8)
            kind, size = struct.unpack(f"{order}II", head)
        total += size
        if total > MAX_UNPACKED_BYTES:
            raise TooLargeError(f"it unpacks to more than the limit, {MAX_UNPACKED_BYTES:,} bytes")
        if kind != _MATRIX:
            raise ValueError(_DAMAGED)
        if packed:
            body = memoryview(zlib.decompressobj().decompress(body, size + 8))[8:]
        try:
            _require_matrix(body, order, 0)
            kept.append(element)
        except _ObjectError as error:
            objects.append(error)
    if objects and (strict or not kept):
        raise objects[0]
    return b"".join([content[:128], *kept])


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the body of each tagged element."""
    at = 0
    while at < len(content):
        kind, size = struct.unpack_from(f"{order}II", content, at)
        if kind >> 16:  # Up to four bytes of data can share the tag.
            size, kind = divmod(kind, 1 << 16)
            start = at + 4
            at += 8
        else:
            start = at + 8
            at = at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(at, len(content)):
            raise ValueError(_DAMAGED)
        yield kind, content[start : start + size]


def _require_matrix(body: memoryview, order: str, depth: int) -> None:
    parts = list(_elements(body, order))
    if not parts:
        return
    flags = struct.unpack(f"{order}II", parts[0][1])[0]
    array_class = flags & 0xFF
    plain = 4 + bool(flags & _COMPLEX_FLAG)
    if array_class in (_CELL, _STRUCT) and depth < MAX_NESTING:
        count = math.prod(np.frombuffer(parts[1][1], f"{order}i4").tolist())
        members = parts[3:]
        if array_class == _STRUCT:
            (name_length,) = struct.unpack(f"{order}i", parts[3][1])
            fields = len(parts[4][1]) // max(name_length, 1)
            members = parts[5:]
            count = count * fields if fields else max(count - 1, 0)
        if count != len(members) or any(kind != _MATRIX for kind, _ in members):
            raise ValueError(_DAMAGED)
        for _, member in members:
            _require_matrix(member, order, depth + 1)
        return
    if array_class not in (_TEXT, _SPARSE, *_NUMERIC):
        name = bytes(parts[2][1][:64]).decode("ascii", "replace") or "a field"
        raise _ObjectError(f"{name} is an object, not a matrix")
    expected = plain + 2 * (array_class == _SPARSE)
    if len(parts) != expected or any(kind not in _DATA_TYPES for kind, _ in parts):
        raise ValueError(_DAMAGED)
