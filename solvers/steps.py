"""Work that spans several exchanges, written as a generator that yields before each one."""

from __future__ import annotations

from collections.abc import Generator
from typing import TypeAlias, TypeVar

T = TypeVar("T")
Steps: TypeAlias = Generator[None, None, T]


def completed(steps: Steps[T]) -> T:
    """Return the result, with no pause between exchanges."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            result: T = end.value
            return result
