"""Keeps what one solve found from a model's structure, for the solve at its next parameters.

A result is keyed by all the arrays that it was found from, so it cannot be out of date.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

import numpy as np

from solvers.arrays import Array

Found = TypeVar("Found")


class KeptResult(NamedTuple):
    """What was `found` under this `name`, from the arrays of the `key`."""

    name: str
    key: list[Array]
    found: Any

    def is_for(self, name: str, key: list[Array]) -> bool:
        """Return whether it has this name, and a key of equal arrays."""
        pairs = zip(self.key, key, strict=True)
        return name == self.name and all(a is b or np.array_equal(a, b) for a, b in pairs)


# The earlier results, and those that the present block has used.
_RESULTS: ContextVar[tuple[list[KeptResult], list[KeptResult]] | None] = ContextVar(
    "results", default=None
)


@contextmanager
def keeping(earlier: list[KeptResult]) -> Iterator[list[KeptResult]]:
    """Let `kept` draw on the `earlier` results in this block. It gives the list of those used."""
    used: list[KeptResult] = []
    token = _RESULTS.set((earlier, used))
    try:
        yield used
    finally:
        _RESULTS.reset(token)


def kept(name: str, key: Callable[[], list[Array]], find: Callable[[], Found]) -> Found:
    """Return what `find` does, which depends only on the arrays that `key` gives.

    Neither those nor the result may be changed later. Outside `keeping`, no key is made.
    """
    results = _RESULTS.get()
    if results is None:
        return find()
    earlier, used = results
    arrays = key()
    result = next((each for each in earlier if each.is_for(name, arrays)), None)
    found: Found = find() if result is None else result.found
    used.append(KeptResult(name, arrays, found))
    return found
