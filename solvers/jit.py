"""How Numba compiles the project's kernels. Numba is slow to import, so import this late."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a function as a kernel, which is cached on disk."""
    try:
        kernel = numba.njit(cache=True, error_model="numpy")(function)
        if not hasattr(kernel, "stats"):  # Compiling is switched off.
            return function
        _delete_unreadable(Path(kernel.stats.cache_path), function)
        # Numba saves at the first call, and has no option to go on if that fails.
        kernel._cache.save_overload = _optional(kernel._cache.save_overload)
    except (RuntimeError, OSError):  # The cache cannot be written, so each process compiles.
        kernel = numba.njit(error_model="numpy")(function)
    return cast(Function, kernel)


def _delete_unreadable(cache: Path, function: Callable[..., Any]) -> None:
    """Delete the function's files in the `cache` on which Numba could fail.

    A full disk cuts a file short. One of an earlier release may name a class that is gone.
    """
    source_time = Path(function.__code__.co_filename).stat().st_mtime
    for file in cache.glob(f"*.{function.__name__}-*.nb[ic]"):
        if file.stat().st_mtime < source_time or not file.read_bytes().endswith(pickle.STOP):
            file.unlink(missing_ok=True)


def _optional(save: Callable[..., None]) -> Callable[..., None]:
    def try_to_save(*arguments: Any) -> None:
        with suppress(OSError):  # as on a full disk
            save(*arguments)

    return try_to_save


def inlined(function: Function) -> Function:
    """Compile a function as a part of the kernels that call it.

    It belongs in the kernel's file, the only one that the cache watches.
    """
    return cast(Function, numba.njit(error_model="numpy", inline="always")(function))
