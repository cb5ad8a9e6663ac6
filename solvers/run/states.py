"""A method's state as named arrays, whatever containers hold them."""

from __future__ import annotations

import dataclasses
from enum import Enum
from typing import Any

import numpy as np

from solvers.arrays import Array


def _parts(value: Any) -> dict[Any, Any] | None:
    """The named parts of a container; None for an array, number or string."""
    if dataclasses.is_dataclass(value):
        kept = (f for f in dataclasses.fields(value) if not f.metadata.get("rebuilt_by_init"))
        return {field.name: getattr(value, field.name) for field in kept}
    if isinstance(value, tuple):
        return dict(zip(getattr(value, "_fields", range(len(value))), value, strict=True))
    if isinstance(value, dict):
        return value
    if isinstance(value, np.ndarray | np.generic | int | float | str):
        return None
    raise ValueError(
        f"a state that holds a {type(value).__name__} cannot be checkpointed or put to sleep; "
        "use arrays and numbers, in dataclasses, tuples or dicts"
    )


def flatten(name: str, value: Any) -> dict[str, Array]:
    """Each array and number in `value`, under its path from `name`."""
    if isinstance(value, Enum):
        return {name: np.asarray(value.value)}
    parts = _parts(value)
    if parts is None:
        return {name: np.asarray(value)}
    return {
        k: v
        for key, part in parts.items()
        for k, v in flatten(_path(name, value, key), part).items()
    }


def _path(name: str, container: Any, key: Any) -> str:
    """A class's `STORED_AS` maps a field to the name that checkpoints have for it."""
    return f"{name}.{getattr(container, 'STORED_AS', {}).get(key, key)}"


def rebuild(name: str, like: Any, arrays: dict[str, Array]) -> Any:
    """A state shaped `like` another, from what `flatten` gave."""
    if isinstance(like, Enum):
        return type(like)(arrays[name].item())
    parts = _parts(like)
    if parts is None:
        return arrays[name] if isinstance(like, np.ndarray) else arrays[name].item()
    rebuilt = {key: rebuild(_path(name, like, key), part, arrays) for key, part in parts.items()}
    if isinstance(like, tuple):
        return getattr(type(like), "_make", tuple)(rebuilt.values())
    return rebuilt if isinstance(like, dict) else dataclasses.replace(like, **rebuilt)
