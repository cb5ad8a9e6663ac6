"""A method's state as named arrays, whatever containers hold them."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable
from enum import Enum
from types import SimpleNamespace
from typing import Any

import numpy as np

from solvers.arrays import Array


def _parts(value: Any) -> dict[Any, Any] | None:
    """Return the named parts of a container; None for anything else."""
    if dataclasses.is_dataclass(value):
        kept = (f for f in dataclasses.fields(value) if not f.metadata.get("rebuilt_by_init"))
        return {field.name: getattr(value, field.name) for field in kept}
    if isinstance(value, tuple | list):
        return dict(zip(getattr(value, "_fields", range(len(value))), value, strict=True))
    if isinstance(value, SimpleNamespace):
        return vars(value)
    return value if isinstance(value, dict) else None


def _with_parts(container: Any, parts: dict[Any, Any]) -> Any:
    """Return a container of the same kind that holds other `parts`."""
    if isinstance(container, tuple):
        return getattr(type(container), "_make", tuple)(parts.values())
    if isinstance(container, list):
        return list(parts.values())
    if isinstance(container, SimpleNamespace):
        return SimpleNamespace(**parts)
    return parts if isinstance(container, dict) else dataclasses.replace(container, **parts)


def mapped(state: Any, change: Callable[[Any], Any]) -> Any:
    """Return a state with `change(leaf)` for each leaf, which is anything but a container."""
    parts = _parts(state)
    if parts is None:
        return change(state)
    return _with_parts(state, {key: mapped(part, change) for key, part in parts.items()})


def leaves_of(state: Any) -> list[Any]:
    """Return the leaves, in the order in which `mapped` visits them."""
    parts = _parts(state)
    if parts is None:
        return [state]
    return [leaf for part in parts.values() for leaf in leaves_of(part)]


def copied(state: Any) -> Any:
    """Return a copy that later steps do not change. Fields that `init` rebuilds are shared."""
    return mapped(state, copy.deepcopy)


def flatten(name: str, value: Any) -> dict[str, Array]:
    """Return each array and number in `value`, under its path from `name`."""
    if isinstance(value, Enum):
        return {name: np.asarray(value.value)}
    if isinstance(value, np.ndarray | np.generic | int | float | str):
        return {name: np.asarray(value)}
    parts = _parts(value)
    # A list may change its length, which `rebuild` could not follow.
    if parts is None or isinstance(value, list):
        raise ValueError(
            f"a state that holds a {type(value).__name__} cannot be checkpointed or put to sleep; "
            "use arrays and numbers, in dataclasses, tuples or dicts"
        )
    return {
        k: v
        for key, part in parts.items()
        for k, v in flatten(_path(name, value, key), part).items()
    }


def _path(name: str, container: Any, key: Any) -> str:
    """Return a part's name in a checkpoint. A class's `STORED_AS` may give a field another."""
    return f"{name}.{getattr(container, 'STORED_AS', {}).get(key, key)}"


def rebuild(name: str, like: Any, arrays: dict[str, Array]) -> Any:
    """Return a state shaped `like` another, from what `flatten` gave."""
    if isinstance(like, Enum):
        return type(like)(arrays[name].item())
    parts = _parts(like)
    if parts is None:
        return arrays[name] if isinstance(like, np.ndarray) else arrays[name].item()
    rebuilt = {key: rebuild(_path(name, like, key), part, arrays) for key, part in parts.items()}
    return _with_parts(like, rebuilt)
