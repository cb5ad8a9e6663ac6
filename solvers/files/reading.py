"""What every reader shares: size limits, text decoding, format versions and error wording."""

from __future__ import annotations

import codecs
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from solvers.errors import OptionError
from solvers.limits import MAX_FILE_BYTES, TooLargeError

FORMAT_VERSION = 1
PathLike = str | os.PathLike[str]


class MissingFileError(FileNotFoundError, ValueError):
    """A missing file, which is bad input as well."""


@contextmanager
def reading(name: PathLike) -> Iterator[Path]:
    """Check that a file can be read, and put its name before any complaint about its content."""
    path = Path(name)
    if not path.is_file():
        raise MissingFileError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
    size = path.stat().st_size
    if size > MAX_FILE_BYTES:
        raise TooLargeError(f"{path}: the file has {size:,} bytes; the limit is {MAX_FILE_BYTES:,}")
    if not size:
        raise ValueError(f"{path}: the file is empty")
    try:
        yield path
    except OptionError as error:
        raise OptionError(f"{path}: {error.text}", *error.remedies) from None
    except ValueError as error:
        kind = TooLargeError if isinstance(error, TooLargeError) else ValueError
        raise kind(f"{path}: {error}") from None


class LegacyTextError(ValueError):
    """The bytes are in no Unicode encoding."""


def read_text(path: Path, encoding: str | None = None, errors: str = "strict") -> str:
    """Return the file's text, with `\\n` for every line ending.

    By default UTF-8, UTF-16 or UTF-32.
    """
    raw = path.read_bytes()
    if encoding is None:
        encoding = "utf-8"
        if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            encoding = "utf-32"
        elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        elif b"\0" in raw[:2]:
            encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding, errors)
    except (LookupError, TypeError):
        raise ValueError(
            f"encoding {encoding!r} is unknown; cp1252 and utf-8 are examples"
        ) from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        kind = LegacyTextError if encoding == "utf-8" else ValueError
        raise kind(
            f"line {line} is not valid {encoding.upper()}. Save the file as UTF-8."
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_names(path: Path, encoding: str | None) -> str:
    """Return text in which words need only stay distinct, so that any code page will do."""
    try:
        return read_text(path, encoding)
    except LegacyTextError:
        if encoding is not None:
            raise
    warnings.warn(
        f"{path} is not UTF-8, so it was read as Windows-1252. If names look wrong, pass encoding.",
        stacklevel=3,
    )
    # No byte may vanish or become white space: in another code page it is a letter.
    return read_text(path, "cp1252", "backslashreplace").replace("\xa0", "\\xa0")


def require_known_version(version: Any, newest: int = FORMAT_VERSION) -> None:
    """Refuse a format that this release cannot read."""
    if version not in range(1, newest + 1):
        raise ValueError(
            f"format_version is {version!r}, but this release reads only up to {newest}. "
            "If a newer release wrote the file, upgrade."
        )
