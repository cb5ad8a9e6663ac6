"""Clarabel is written in Rust, and its panics reach Python as errors that no `except` expects."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STDERR = 2
_ONE_AT_A_TIME = threading.Lock()


class PanicError(Exception):
    """One of Clarabel's own assertions failed."""


@contextmanager
def panics_as_errors() -> Iterator[None]:
    """Raise `PanicError` in place of a panic, whose class cannot be imported."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise
        raise PanicError(str(error)) from None


@contextmanager
def without_stderr() -> Iterator[None]:
    """Drop what the process writes to stderr meanwhile, where Rust prints a panic by itself."""
    with _ONE_AT_A_TIME, open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        usual = os.dup(_STDERR)
        os.dup2(nowhere.fileno(), _STDERR)
        try:
            yield
        finally:
            os.dup2(usual, _STDERR)
            os.close(usual)
