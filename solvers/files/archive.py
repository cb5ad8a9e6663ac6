"""NumPy `.npz` archives, read without unpickling and within the size limits."""

from __future__ import annotations

import errno
import json
import math
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.files.atomic import replacing
from solvers.files.reading import FORMAT_VERSION, require_known_version
from solvers.limits import MAX_UNPACKED_BYTES, TooLargeError, require_memory

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, TokenError)


def read_npz(
    path: Path, limit: float = MAX_UNPACKED_BYTES, only: Collection[str] = ()
) -> dict[str, Array]:
    """Return every array in the archive, or `only` those with these names."""
    try:
        with zipfile.ZipFile(path) as archive:
            wanted = {f"{name}.npy" for name in only}
            members = [m for m in archive.infolist() if not only or m.filename in wanted]
            unpacked = sum(member.file_size for member in members)
            if unpacked > limit:
                raise TooLargeError(f"it unpacks to {unpacked:,} bytes; the limit is {limit:,}")
            require_memory(unpacked / 8, "this archive", "Free some memory.")
            return {m.filename.removesuffix(".npy"): _member(archive, m) for m in members}
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.errno != errno.EINVAL:  # a seek to a bad offset
            raise
        raise ValueError(f"not a whole .npz archive ({error})") from None


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    npy: Any = np.lib.format
    name = member.filename.removesuffix(".npy")
    with archive.open(member) as stream:
        first = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
            stream
        )
        if dtype.hasobject:
            raise ValueError(
                f"{name} holds Python objects, which are never unpickled. Save plain number "
                "arrays: leave out what is None, and write sparse matrices with save_game."
            )
        # NumPy allocates what the header claims before it reads anything.
        if math.prod(shape) * dtype.itemsize > member.file_size:
            raise ValueError(f"{name} claims the shape {shape}, but its data are shorter")
        stream.seek(0)
        return np.asarray(npy.read_array(stream, allow_pickle=False))


def write_npz(path: Path, arrays: dict[str, Any]) -> None:
    """Write the arrays atomically."""
    with replacing(path) as stream:
        np.savez(stream, **arrays)


def write_archive(path: Path, kind: str, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Write one of the project's own files: arrays, and a JSON header that says what it is."""
    text = json.dumps({"kind": kind, "format_version": FORMAT_VERSION, **header})
    write_npz(path, {"header": np.frombuffer(text.encode(), np.uint8), **arrays})


def read_archive(
    path: Path, kind: str, newest: int = FORMAT_VERSION, only: Collection[str] | None = None
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the header and arrays, or `only` some, of a file from `write_archive` of any size."""
    try:
        arrays = read_npz(path, math.inf, () if only is None else ("header", *only))
        header = json.loads(arrays.pop("header").tobytes()) if "header" in arrays else {}
        if not isinstance(header, dict) or header.get("kind") != kind:
            raise ValueError("it holds something else")
        require_known_version(header.get("format_version"), newest)
    except ValueError as error:
        raise ValueError(f"{path} is not a readable {kind}: {error}") from None
    return header, arrays
