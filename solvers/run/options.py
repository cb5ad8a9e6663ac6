"""The options of a run, as one record that every route passes on."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from solvers.arrays import as_count, as_positive
from solvers.certificate.residuals import DEFAULT_TOLERANCE
from solvers.methods.base import Method
from solvers.network.links import Links
from solvers.run.observer import Progress


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `solvers.solve`, which explains each of them."""

    method: Method[Any] | None = None
    tol: float = DEFAULT_TOLERANCE
    max_iterations: int | None = None
    start: Any = None
    start_multipliers: Any = None
    reference: Any = None
    check: bool = True
    check_every: int | None = None
    record_every: int | None = None
    callback: Callable[[Progress], bool | None] | None = None
    compiled: bool = False
    backend: str = "local"
    checkpoint: str | os.PathLike[str] | None = None
    checkpoint_seconds: float = 60.0
    links: Links | None = None
    verbose: bool = False
    time_limit: float | None = None

    @property
    def checkpoint_path(self) -> Path | None:
        """Return the checkpoint's file, if there is to be one."""
        return None if self.checkpoint is None else Path(self.checkpoint)

    def checked(self) -> Self:
        """Return the options with plain numbers. Refuse those that would suit no game."""
        require_flag("verbose", self.verbose)
        max_iterations = self.max_iterations
        if max_iterations is not None:
            max_iterations = as_count("max_iterations", max_iterations, 0)
        time_limit = None if self.time_limit == np.inf else self.time_limit
        if time_limit is not None:
            time_limit = as_positive("time_limit", time_limit, or_zero=True)
        return replace(
            self,
            tol=as_positive("tol", self.tol, or_zero=True),
            max_iterations=max_iterations,
            checkpoint_seconds=as_positive(
                "checkpoint_seconds", self.checkpoint_seconds, or_zero=True
            ),
            time_limit=time_limit,
        )


def require_flag(name: str, value: Any) -> None:
    """Refuse anything but True and False, since text such as "no" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
