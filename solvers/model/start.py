"""Where a model's run begins: at given values, or at its last answer."""

from __future__ import annotations

from typing import Any, NamedTuple

from solvers.arrays import Array, as_floats
from solvers.compiler.compiled import Compiled
from solvers.written.expressions.wording import shown


def start_of_values(compiled: Compiled, values: dict[Any, Any], base: Array | None = None) -> Array:
    """Return the game's start (n,), or `base`, with some variables at these values."""
    x = compiled.game.default_start() if base is None else base.copy()
    for variable, value in values.items():
        origin = compiled.origin[compiled.ownership.nodes_of(variable) - 1]
        places = compiled.places(variable)
        x[places] = as_floats(f"the start of {shown(variable)}", value)
        x[places] -= origin.reshape(variable.shape)
    return x


class GameShape(NamedTuple):
    """What two games must share for the answer of one to be a start of the other."""

    is_conic: bool
    dims: list[int]
    n_constraints: int

    @classmethod
    def of(cls, compiled: Compiled) -> GameShape:
        """Return the shape of a compiled game."""
        return cls(compiled.is_conic, compiled.game.dims.tolist(), compiled.game.n_constraints)


class Answer(NamedTuple):
    """A converged run's `x` (n,) and `multipliers` (m,), and the `layout` of its game."""

    x: Array
    multipliers: Array
    layout: GameShape

    @classmethod
    def of(cls, compiled: Compiled, x: Array, multipliers: Array) -> Answer:
        """Keep a copy of the point of a run on this game."""
        return cls(x.copy(), multipliers.copy(), GameShape.of(compiled))

    def fits(self, compiled: Compiled) -> bool:
        """Return whether it can start a run, which a new player or a weight of zero may prevent."""
        return self.layout == GameShape.of(compiled)


def is_conic(answer: Answer | None) -> bool:
    """Return whether there is an answer, and it is of a conic game."""
    return answer is not None and answer.layout.is_conic
