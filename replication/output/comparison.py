"""Whether two runs of one config gave the same results, from their records and their tables."""

from __future__ import annotations

import csv
import io
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from replication.output.outcome import Row

# Parts of a record that are no results, or that differ between two runs of the same code.
_NOT_RESULTS = (
    *("format_version", "overrides", "config", "versions", "threads", "failure", "checks"),
    *("instance", "instances", "seconds", "megabytes"),
)
# The only text that counts. Any other is prose, which a later release may reword.
_VERDICTS = ("status", "kind", "verdict", "end", "method")
# Errors with these in their names are rounding when they are small, and then differ freely.
_ERRORS = ("residual", "certificate", "cvxpy", "error", "best_response", "violation", "disagree")
_SMALL_ERROR = 1e-6
# So do the entries of a list or a column that are this far below its largest.
_ROUNDING = 1e-9
# The columns that say which row of a table is which.
_NAMING = (
    *("family", "method", "variant", "graph", "claim", "check", "panel", "form", "metric"),
    *("series", "links", "resend", "reading", "tuning", "seed", "N", "step", "steps"),
    *("alpha", "beta", "c", "iteration", "player", "neighbour"),
)
# Rounding may move the last point of a curve, so this share of the rows may have no partner.
_UNMATCHED = 0.01


class Pair(NamedTuple):
    """One result in both runs. `difference` is relative, and infinite if it is not a number."""

    name: str
    old: Any
    new: Any
    difference: float


def record_pairs(old: Row, new: Row) -> list[Pair]:
    """Return the results that both records have, and every metric of the old one."""
    pairs = [_pair("failed", bool(old.get("failure")), bool(new["failure"]))]
    for series in old["metrics"].keys() - new["metrics"].keys():
        pairs.append(Pair(f"metrics.{series}", "present", "absent", np.inf))
    return pairs + list(_pairs("", old, new))


def table_pairs(old_text: str, new_text: str) -> list[Pair]:
    """Return the worst cell of each column that two CSV files share, and their numbers of rows."""
    old_rows, new_rows = (list(csv.DictReader(io.StringIO(text))) for text in (old_text, new_text))
    shared = [key for key in (old_rows or [{}])[0] if new_rows and key in new_rows[0]]
    naming = [key for key in shared if key in _NAMING]
    old = _by_name(old_rows, naming)
    new = _by_name(new_rows, naming)
    both = [name for name in old if name in new]
    is_matched = len(old) + len(new) - 2 * len(both) <= _UNMATCHED * len(old)
    pairs = [Pair("rows of the table", len(old), len(new), 0.0 if is_matched else np.inf)]
    for key in shared:
        if key not in naming and key not in _NOT_RESULTS:
            cells = ([_cell(rows[name][key]) for name in both] for rows in (old, new))
            pairs += _pairs(f"table.{key}", *cells)
    return pairs


def _by_name(rows: list[Row], naming: list[str]) -> dict[tuple[Any, ...], Row]:
    """Return the rows under their names. Those of one name are numbered."""
    seen: Counter[tuple[Any, ...]] = Counter()
    named = {}
    for row in rows:
        name = tuple(_cell(row[key]) for key in naming)
        seen[name] += 1
        named[(*name, seen[name])] = row
    return named


def _cell(text: str | None) -> Any:
    try:
        return float(text) if text else None
    except ValueError:
        return text


def _pairs(name: str, old: Any, new: Any) -> Iterator[Pair]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            if key in new and key not in _NOT_RESULTS:
                yield from _pairs(f"{name}.{key}".lstrip("."), old[key], new[key])
    elif isinstance(old, list) and isinstance(new, list):
        yield from _list_pairs(name, old, new)
    elif isinstance(old, str) or isinstance(new, str):
        if name.rpartition(".")[2].partition("[")[0] in _VERDICTS:
            yield _pair(name, old, new)
    else:
        yield _pair(name, old, new)


def _list_pairs(name: str, old: list[Any], new: list[Any]) -> Iterator[Pair]:
    """Pair two lists' entries; of numbers, only the entry that differs most."""
    is_numbers = all(entry is None or isinstance(entry, int | float) for entry in old + new)
    if len(old) != len(new):
        yield Pair(f"length of {name}", len(old), len(new), np.inf)
    elif not is_numbers:
        for index, entries in enumerate(zip(old, new, strict=True)):
            yield from _pairs(f"{name}[{index}]", *entries)
    elif old:
        sizes = np.abs(np.array(old, float))
        floor = _ROUNDING * sizes.max(where=np.isfinite(sizes), initial=0.0)
        pairs = (_pair(f"{name}[{k}]", old[k], new[k], floor) for k in range(len(old)))
        yield max(pairs, key=lambda pair: pair.difference)


def _pair(name: str, old: Any, new: Any, floor: float = 0.0) -> Pair:
    if old == new:
        return Pair(name, old, new, 0.0)
    if not all(type(value) in (int, float) and np.isfinite(value) for value in (old, new)):
        return Pair(name, old, new, np.inf)
    size = max(abs(old), abs(new))
    is_small_error = size < _SMALL_ERROR and any(word in name for word in _ERRORS)
    is_rounding = is_small_error or abs(new - old) <= floor
    return Pair(name, old, new, 0.0 if is_rounding else abs(new - old) / size)
