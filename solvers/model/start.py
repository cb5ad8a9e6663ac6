"""Where a model's run begins: at given values, or at its last answer."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Array, as_floats
from solvers.compiler.chain import Compiled
from solvers.written.expressions.wording import shown


def start_of_values(compiled: Compiled, values: dict[Any, Any], base: Array | None = None) -> Array:
    """The game's start, or `base`, with some variables at these values."""
    x = compiled.game.default_start() if base is None else base.copy()
    for variable, value in values.items():
        origin = compiled.origin[compiled.ownership.nodes_of(variable) - 1].reshape(variable.shape)
        x[compiled.places(variable)] = as_floats(f"the start of {shown(variable)}", value)
        x[compiled.places(variable)] -= origin
    return x


class Answer(NamedTuple):
    """A converged run's point, with what tells whether a later game has the same layout."""

    x: Array
    multipliers: Array
    layout: tuple[bool, list[int], int]

    @classmethod
    def of(cls, compiled: Compiled, x: Array, multipliers: Array) -> Answer:
        """From a run on this game."""
        return cls(x.copy(), multipliers.copy(), _layout(compiled))

    def fits(self, compiled: Compiled) -> bool:
        """Whether it can start a run, which a new player or a weight of zero may prevent."""
        return self.layout == _layout(compiled)


def _layout(compiled: Compiled) -> tuple[bool, list[int], int]:
    return compiled.is_conic, compiled.game.dims.tolist(), compiled.game.n_constraints


def require_one_start(warm_start: Any, options: dict[str, Any]) -> None:
    """Refuse a warm start beside another start."""
    if not isinstance(warm_start, bool | np.bool_):
        raise ValueError(f"warm_start must be True or False, not {warm_start!r}")
    if warm_start and any(options.get(name) is not None for name in ("start", "start_multipliers")):
        raise ValueError("warm_start=True begins at the last answer, so it takes no other start")
