"""One player's problem, as it was given."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.written.expressions.cones import expression_of
from solvers.written.expressions.evaluation import Evaluation, dense, is_given, parts_of
from solvers.written.expressions.wording import shown


class Player(NamedTuple):
    """What `add_player` was given. `variables` may hold slices."""

    variables: list[Any]
    objective: Any
    constraints: list[Any]
    name: str
    weight: float

    @property
    def sense(self) -> float:
        """Return the sign that makes the objective a cost."""
        return -1.0 if type(self.objective).__name__ == "Maximize" else 1.0

    def constraint_name(self, constraint: Any) -> str:
        """Return one of its constraints: the place in its list, and the text."""
        place = list(map(id, self.constraints)).index(id(constraint))
        return f"constraint {place} ({shown(constraint)})"


def constraints_of(players: list[Player]) -> list[Any]:
    """Return each of the players' constraints once, in the order of their first listing."""
    return list({id(each): each for player in players for each in player.constraints}.values())


def owned_entries(player: Player) -> dict[int, Array]:
    """Return, for each variable that a player owns a part of, by its `id`, which entries."""
    owned: dict[int, Array] = {}
    for expression in player.variables:
        (variable,) = expression.variables()
        numbers = np.arange(variable.size, dtype=float).reshape(variable.shape)
        taken = dense(Evaluation([expression]).at({variable.id: numbers})[-1])
        is_own = np.isin(numbers, taken)
        if variable.ndim == 2 and variable.is_symmetric():
            is_own = is_own | is_own.T
        owned[variable.id] = is_own | owned.get(variable.id, False)
    return owned


def roots_of(player: Player) -> list[Any]:
    """Return the expressions in a player's objective and constraints."""
    return [player.objective.args[0], *map(expression_of, player.constraints)]


def uses(player: Player, atom: Any) -> bool:
    """Return whether an atom stands in a player's problem, outside `given`."""
    return any(node is atom for node in parts_of(roots_of(player), stops_at=is_given))
