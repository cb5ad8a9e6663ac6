"""How Numba compiles the project's kernels. Numba is slow to import, so import this late."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """A kernel, cached on disk."""
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # No folder for the cache can be written, so each process compiles.
        return cast(Function, numba.njit(error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """A part of a kernel. It belongs in the kernel's file, the only one that the cache watches."""
    return cast(Function, numba.njit(error_model="numpy", inline="always")(function))
