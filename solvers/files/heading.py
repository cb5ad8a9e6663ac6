"""What stands above a table's data: a title, and a header."""

from __future__ import annotations

import re
import warnings
from itertools import chain

from solvers.errors import OptionError
from solvers.files.table import Table, tidy

_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_ENDS = (
    "source|target|src|dst|dest|destination|from|to|start|end|head|tail|origin|sender|receiver|"
    "first|second|left|right|neighbou?r|f|t"
)
_NOUNS = "node|vertex|player|firm|agent|bus|endnodes|id"
_END_WORD = re.compile(rf"({_NOUNS})?({_ENDS})({_NOUNS})*|({_NOUNS})[012abijuv]?|[uvij]")
_WEIGHT_WORD = re.compile("^w$|weight|cost|length|distance|capacity|value")
_MOST_TITLE_LINES = 6


def say(message: str) -> None:
    warnings.warn(message, stacklevel=5)


def filled(row: list[str]) -> list[str]:
    """Return a row without its empty last cells."""
    return row[: max((place + 1 for place, cell in enumerate(row) if cell.strip()), default=0)]


def values_of(row: list[str]) -> list[str]:
    return [cell for cell in map(tidy, row) if cell]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.split(" # ")[0]))


def _is_numbered(row: list[str]) -> bool:
    return sum(map(is_number, values_of(row)[:3])) > 1


def word_of(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())


def end_words(names: list[str]) -> list[int]:
    """Return the columns whose names, such as source or node2, say that they hold nodes."""
    return [
        c
        for c, name in enumerate(names)
        if _END_WORD.fullmatch(word_of(name)) and word_of(name) != "id"
    ]


def title_length(table: Table) -> int:
    """Count the lines of the table's title.

    Opening lines of text are a title if they have one cell, or a header comes after them.
    """
    rows = [values_of(row) for row in table.rows[: _MOST_TITLE_LINES + 1]]
    count = 0
    numbers = next((place for place, row in enumerate(rows) if _is_numbered(row)), 0)
    is_numbered = all(map(_is_numbered, table.rows[numbers : numbers + 50]))
    for place, row in enumerate(rows[:-1]):
        if len(row) == 1 and place == count and not is_number(row[0]):
            count += 1
        elif place > count and (
            (is_numbered and place < numbers) or _is_plain_header(table, place)
        ):
            count = place
    return count


def without_title(table: Table, count: int) -> Table:
    """Drop the first `count` lines, and say what is skipped."""
    if count:
        title = " ".join(values_of(table.rows[0]))
        more = f", with {count - 1} more" if count > 1 else ""
        say(f"line {table.lines[0]} ({title!r}) was taken as a title{more}")
    return table.after(count)


def _is_plain_header(table: Table, place: int) -> bool:
    """Return whether a line has two words such as source and target, which no line above or below
    uses as nodes.
    """
    row = values_of(table.rows[place])
    return (
        len(end_words(row)) >= 2
        and not _recurs(table, place)
        and all(len(above) != len(row) for above in map(values_of, table.rows[:place]))
    )


def _recurs(table: Table, place: int) -> bool:
    """Return whether another row, not a copy, holds a name from this one."""
    row = table.rows[place]
    others = set(chain.from_iterable(other for other in table.rows if other != row))
    return not set(map(tidy, others)).isdisjoint(
        cell for cell in values_of(row) if not is_number(cell)
    )


def is_weight_word(cell: str) -> bool:
    return bool(_WEIGHT_WORD.search(word_of(cell)))


def _names_a_weight(row: list[str], below: list[list[str]]) -> bool:
    """Return whether a further cell is a word such as weight, above numbers only."""
    return bool(below) and any(
        is_weight_word(cell)
        and all(c < len(other) and is_number(tidy(other[c])) for other in below)
        for c, cell in enumerate(row[2:], 2)
    )


def has_header(table: Table) -> bool:
    """Return whether the first line is a header.

    An edge shares a node with another edge, or the graph would be disconnected.
    """
    first = values_of(table.rows[0])
    below = [row for row in table.rows[1:50] if row != table.rows[0]]
    if below and below[0][0].strip() and not table.rows[0][0].strip() and len(first) > 1:
        return True  # above a data frame's index
    if sum(map(is_number, first)) >= min(2, len(first)) and any(map(is_number, first[:2])):
        return False
    if below and _is_numbered(below[0]) and not any(map(is_number, first)):
        return True
    if any(map(is_number, first[:2])):
        return False
    if _names_a_weight(table.rows[0], below):
        return True
    stems = {word_of(cell).rstrip("0123456789") for row in below for cell in row}
    is_like_a_node = word_of(first[0]).rstrip("0123456789") in stems - {word_of(first[0])}
    names_ends = len(end_words(first)) >= 2 and not (is_like_a_node and first[0][-1].isdigit())
    if _recurs(table, 0):
        if names_ends:
            say(
                f"line {table.lines[0]} ({' '.join(first)!r}) was read as an edge, since other "
                "lines use its names. Pass header=True if it is a header."
            )
        return False
    if names_ends:
        return bool(below) or (len(first[0]) > 1 and not first[0][-1].isdigit())
    if not below:
        return False
    raise OptionError(
        f"line {table.lines[0]} ({' '.join(first)!r}) is a header or leaves the graph "
        "disconnected: no other line names its nodes. Pass {} or {}.",
        ("header", True),
        ("header", False),
    )


def without_repeats(table: Table, header: list[str]) -> Table:
    """Drop the lines that repeat the header. Files that were joined repeat their header."""
    if header not in table.rows:
        return table
    kept = [place for place, row in enumerate(table.rows) if row != header]
    say(f"line {table.lines[table.rows.index(header)]} repeats the header, and was skipped")
    return table._replace(lines=[table.lines[k] for k in kept], rows=[table.rows[k] for k in kept])
