"""The states of a small game from which E and V fall least in one step."""

from __future__ import annotations

from dataclasses import replace

import solvers
from replication.output.outcome import Row
from solvers import theory
from solvers.games.base import BaseGame
from solvers.theory.bounds import given_steps

OF_E = "E, any multipliers"
OF_E_NON_NEGATIVE = "E, non-negative multipliers"
OF_V = "V"
# The bound is tight, and a ratio near 1 is computed only to about this.
_ROUNDING = 1e-14
# Each search: the keywords of `worst_ratio`, and the steps at which it is made.
SEARCHES: dict[str, tuple[dict[str, bool], tuple[str, ...]]] = {
    OF_E: ({"any_sign": True}, ("printed bound",)),
    OF_E_NON_NEGATIVE: ({}, ("printed bound", "repaired bound", "small")),
    OF_V: ({"repaired": True}, ("repaired bound", "small")),
}


def is_violation(state: Row) -> bool:
    """Return whether the function falls by less than 1 - a, by more than rounding explains."""
    return bool((1 - state["multiple"]) * state["one_minus_a"] > _ROUNDING)


def worst_states(game: BaseGame, network: solvers.Network) -> list[Row]:
    """Return, for each search, the least relative fall that it finds.

    Empty if the game is too large.
    """
    bold = theory.certified_steps(game, network, 0.999)
    alpha, beta, _ = given_steps(bold)
    methods = {
        "printed bound": replace(
            bold, gamma=0.9999 * theory.step_bounds(game, network, alpha, beta).gamma
        ),
        "repaired bound": bold,
        "small": theory.certified_steps(game, network, 0.1),
    }

    def searched(search: str, steps: str) -> Row:
        fall = 1 - theory.worst_ratio(
            game, network, methods[steps], starts=3, **SEARCHES[search][0]
        )
        gap = theory.rate_terms(game, network, methods[steps]).one_minus_a
        found = {"one_minus_a": gap, "least_decrease": fall, "multiple": fall / gap}
        return {"search": search, "steps": steps, **found}

    try:
        return [
            min((searched(search, steps) for steps in tried), key=lambda row: row["multiple"])
            for search, (_, tried) in SEARCHES.items()
        ]
    except solvers.TooLargeError:
        return []
