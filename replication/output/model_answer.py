"""A model's answer as tables and as a CSV, in its author's names and units."""

from __future__ import annotations

from itertools import groupby

from replication.output.tables import as_csv
from solvers.model.report import SHARED, Decision, Price

_COLUMNS = ("player", "kind", "variable", "index", "value", "level", "limit")
# A constraint binds if its sides differ by this share.
_TIGHT = 1e-6
# A bound's price balances a gradient, so one with room can get this share of the largest.
_ROUNDING = 1e-12


def tidy_csv(decisions: list[Decision], prices: list[Price]) -> str:
    """Return one row an entry. A price's `variable` is its constraint."""
    rows = [(d.player, "decision", d.variable, d.position, d.value, None, None) for d in decisions]
    more = [
        (p.player, "price", p.constraint, p.position, p.price, p.level, p.limit) for p in prices
    ]
    table = [dict(zip(_COLUMNS, row, strict=True)) for row in (*rows, *more)]
    return as_csv(table) if table else ",".join(_COLUMNS) + "\n"


def by_player(decisions: list[Decision]) -> list[tuple[str, str, list[float]]]:
    """Return each player's part of each variable."""
    groups = groupby(decisions, lambda each: (each.player, each.variable))
    return [(*key, [each.value for each in group]) for key, group in groups]


def binding(prices: list[Price]) -> list[list[str]]:
    """Return the cells of the distinct constraints that bind, with the shared ones first."""
    least = _ROUNDING * max((abs(each.price) for each in prices), default=0.0)
    kept = (
        each
        for each in prices
        if not each.is_copy
        and (abs(each.price) > least or abs(each.level - each.limit) <= _TIGHT * abs(each.level))
    )
    return [
        [each.player, each.constraint, each.position, f"{each.limit:.6g}", f"{each.price:.6g}"]
        for each in sorted(kept, key=lambda each: each.player != SHARED)
    ]
