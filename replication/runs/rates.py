"""A method's measured, local and proved rates on one instance, and the guard against a change."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import solvers
from replication.output.outcome import Row
from replication.runs.measure import Goal, ending, local
from solvers import theory
from solvers.games.base import BaseGame
from solvers.theory.linearised import has_exact_jacobian

RATES = ("measured", "local", "proved")
# A rate or a count has moved if it differs from its baseline by more than this share.
TOLERANCE = 0.02
# A fit to a run is off by a few per cent, so only a larger shortfall contradicts a proof.
_FIT_ERROR = 0.1
# A run that cannot take the logarithm of its error down by this much stays in its transient.
_LEAST_FALL = 8.0


def rates_of(
    game: BaseGame, network: solvers.Network, method: solvers.Method[Any], goal: Goal
) -> Row:
    """Return the `kind` of a run, and each of the `RATES` as 1 - rate of the distance, or None."""
    found = local(game, network, method, goal.check)
    gap = found["one_minus_rate"] or 0.0
    # About a thousand records, however slow the method, and a hundred if the run is cut short.
    spacing = min(0.02 / gap, goal.max_iterations / 100) if gap > 0 else 1
    spaced = goal._replace(record_every=math.ceil(spacing))
    run = ending(game, network, method, spaced)
    kind = run["kind"]
    caveat = found["caveat"]
    if run["status"] == "max_iterations" and 0 < gap * goal.max_iterations < _LEAST_FALL:
        kind = "too_short"
        needed = f"a run needs about {3 * _LEAST_FALL / gap:.0e} iterations to show its rate"
        caveat = "; ".join(filter(None, [needed, caveat]))
    return {
        "kind": kind,
        "measured": run["one_minus_rate"] if kind == "linear" else None,
        "local": found["one_minus_rate"],
        "proved": proved_gap(game, network, method),
        "caveat": caveat,
        "status": run["status"],
        "last_iteration": run["last_iteration"],
    }


def proved_gap(
    game: BaseGame, network: solvers.Network, method: solvers.Method[Any]
) -> float | None:
    """Return 1 - sqrt(a), if the repaired Theorem 1 covers the method: `a` bounds a squared
    distance.
    """
    if not isinstance(method, solvers.PrimalDual) or not has_exact_jacobian(method, network):
        return None
    if not theory.report(game, network, method).repaired_holds:
        return None
    one_minus_a = theory.rate_terms(game, network, method).one_minus_a
    return one_minus_a / (1 + math.sqrt(1 - one_minus_a))


def is_slower_than(proved: float, gaps: list[float | None]) -> bool:
    """Return whether one of the `gaps`, each 1 - rate, is clearly below the one
    that is `proved`.
    """
    return any(gap is not None and gap < (1 - _FIT_ERROR) * proved for gap in gaps)


def changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Return one line for each figure that moved by more than the `TOLERANCE`, or came or went."""

    def has_moved(before: Any, now: Any) -> bool:
        if isinstance(before, int | float) and isinstance(now, int | float):
            return not abs(now - before) <= TOLERANCE * abs(before)
        return bool(before != now)

    def shown(value: Any) -> str:
        return f"{value:.5g}" if isinstance(value, float) else str(value)

    return [
        f"{key}: old {shown(old.get(key))}, new {shown(new.get(key))}"
        for key in {**old, **new}
        if has_moved(old.get(key), new.get(key))
    ]
