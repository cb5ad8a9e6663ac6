"""Edge lists. docs/files.md states the rules, and each function here applies one."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np

from solvers.arrays import Array
from solvers.errors import OptionError
from solvers.files.heading import (
    end_words,
    filled,
    has_header,
    is_number,
    is_weight_word,
    say,
    without_repeats,
    word_of,
)
from solvers.files.table import SPREADSHEET_ERROR, Table, read_table, tidy

_INTEGER = re.compile(r"[-+]?\d{1,15}(?:[.,]0*)?|\d(?:\.\d+)?[eE]\+0\d")
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:[.,' ]\d{3})+")  # 1,000: one, or a thousand
_ZERO_OR_ONE = re.compile(r"[01]?(?:[.,]0*)?(?:[eE]\+0+)?")
_ZERO = re.compile(r"0(?:[.,]0*)?(?:[eE]\+0+)?")
_SOURCE_WORD = re.compile("source|src|from|sender|origin")
_COLUMNS = "columns", ("first", "second")
_INDEX_WORD = re.compile("(edge|line|link|branch|row)?(id|index|no|nr|number)?")


def edges_of(
    table: Table, header: bool | None, columns: Sequence[int | str] | None
) -> tuple[Array, list[Any]]:
    """Return one row of two player numbers an edge, and each player's label."""
    if any(isinstance(column, str) for column in columns or ()):
        header = True
    if header is None and table.rows:
        header = has_header(table)
    names = filled([tidy(cell) for cell in table.rows[0]]) if header and table.rows else []
    if names:
        table = without_repeats(table.after(1), table.rows[0])
    if not table.rows:
        raise ValueError("it lists no edges")
    ends = _given_columns(names, columns) if columns else _node_columns(names, table)
    cells = [row[c] if c < len(row) else "" for row in table.rows for c in ends]
    labels = _labels(list(dict.fromkeys(cells)), lambda cell: table.lines[cells.index(cell) // 2])
    nodes = list(dict.fromkeys(labels.values()))
    if isinstance(nodes[0], int):
        nodes.sort()
    else:
        _check_comments(table, ends, set(nodes))
        _mention_spellings(nodes)
    player = {node: index for index, node in enumerate(nodes)}
    of_cell = {cell: player[label] for cell, label in labels.items()}
    return np.fromiter(map(of_cell.__getitem__, cells), np.int64).reshape(-1, 2), nodes


def _given_columns(names: list[str], columns: Sequence[int | str]) -> list[int]:
    for column in columns:
        if isinstance(column, str) and column not in names:
            raise ValueError(f"columns names {column!r}, but the header has {', '.join(names)}")
    return [names.index(column) if isinstance(column, str) else column for column in columns]


def _node_columns(names: list[str], table: Table) -> list[int]:
    """Return the only two, or the two that the header names; else the first two, with a warning."""
    rows = table.rows
    widths = set(map(len, table.rows))
    if widths == {2} and len(names) <= 2:
        return [1, 0] if len(names) == 2 and _SOURCE_WORD.search(word_of(names[1])) else [0, 1]
    used = [c for c in range(max(widths)) if any(c < len(row) and row[c].strip() for row in rows)]
    if len(widths) == 1 and max(used) == len(names) > 1 and _has_row_numbers_of_r(table):
        names = ["", *names]
    if len(names) > 1 and max(used) >= len(names):
        _refuse_width(table, len(names))
    if names and len(used) > 2 and not names[used[0]]:
        used = used[1:]  # A data frame's index comes first, and has no name.
    named = [c for c in end_words(names) if c in used]
    if len(named) == 1 and len(end_words(names)) == 2:  # No column stands in for an empty one.
        named = end_words(names)
    if len(named) > 2 and named[:2] != used[:2]:
        raise OptionError(
            f"any of {', '.join(names[c] for c in named)} may hold nodes. Pass {{}}.", _COLUMNS
        )
    ends = named[:2] if len(named) >= 2 else [*used, used[-1] + 1][:2]
    if len(used) > 2 and len(named) < 2:
        _refuse_doubtful_columns(names, table, used)
    if len(used) > 2:
        shown = " and ".join(repr(names[c]) if c < len(names) else str(c) for c in ends)
        say(f"only the columns {shown} are used, as the nodes; the weights are Metropolis")
    # Named players are numbered as the sources come.
    is_source_last = len(named) >= 2 and _SOURCE_WORD.search(word_of(names[ends[1]]))
    return ends[::-1] if is_source_last else ends


def _has_row_numbers_of_r(table: Table) -> bool:
    """Return whether the first column may be that of R's write.table, which has no name for it."""
    rows = table.rows
    is_distinct = len({row[0] for row in rows}) == len(rows)
    return table.delimiter == " " and rows[0][0] == "1" and is_distinct


def _refuse_doubtful_columns(names: list[str], table: Table, used: list[int]) -> None:
    """Refuse to take the first two of the `used` columns, if others may hold the nodes."""
    rows = table.rows
    _refuse_matrix(names, rows, used[:2])
    if not names and len({len(filled(row)) for row in rows}) > 1:
        _refuse_width(table, used[1] + 1)
    if _is_row_number(names, rows, used):
        raise OptionError(
            f"the column {names[used[0]]!r} may number the rows, not the nodes. Pass {{}}.",
            _COLUMNS,
        )
    third = {row[used[2]] for row in rows if used[2] < len(row)}
    if not all(map(is_number, third)) and not third.isdisjoint(row[used[0]] for row in rows):
        raise OptionError(
            "the third column holds nodes too. Quote names with spaces, or pass {}.",
            ("columns", (0, 2)),
        )


def _is_row_number(names: list[str], rows: list[list[str]], used: list[int]) -> bool:
    """Return a first column with no repeats, which has a name like id, or before two that make a
    graph.
    """
    if not names or len({row[used[0]] for row in rows}) < len(rows):
        return False
    if _INDEX_WORD.fullmatch(word_of(names[used[0]])) and not end_words(names):
        return not is_weight_word(names[used[2]])
    others = [c for c in used[1:] if not is_weight_word(names[c])]
    return any(_is_a_graph(rows, pair) for pair in pairwise(others))


def _is_a_graph(rows: list[list[str]], pair: tuple[int, int]) -> bool:
    """Return whether two columns share a value, and give a connected graph with no loops."""
    edges = [[tidy(row[c]) if c < len(row) else "" for c in pair] for row in rows]
    left, right = map(set, zip(*edges, strict=True))
    return bool(left & right) and all(a != b for a, b in edges) and nx.is_connected(nx.Graph(edges))


def _refuse_matrix(names: list[str], rows: list[list[str]], ends: list[int]) -> None:
    """Refuse a table that looks like an adjacency matrix.

    A damaged adjacency matrix would pass for a list of edges between its entries.
    """
    values = {tidy(row[c]) for row in rows for c in ends if c < len(row)}
    others = [value for value in values if not _ZERO_OR_ONE.fullmatch(value)]
    is_binary = len(others) < 2 and not any(map(is_number, others))  # but for one damaged cell
    side = {word_of(row[0]) for row in rows if not is_number(row[0])}
    # Few lists have as many numbers in a row as they have rows, and half of them zero.
    is_wide = len(rows[0]) >= len(rows) / 2
    cells = [tidy(cell) for row in rows for cell in row] if is_wide else []
    is_sparse = 2 * sum(bool(_ZERO.fullmatch(cell)) for cell in cells) > len(cells)
    has_fractions = is_wide and sum(not _INTEGER.fullmatch(v) for v in values if is_number(v))
    has_loops = is_wide and any(
        tidy(row[ends[0]]) == tidy(row[ends[1]]) for row in rows if len(row) > ends[1]
    )
    is_labelled = len(side & set(map(word_of, names))) > 1
    if (len(rows) > 2 and is_binary) or is_labelled or has_fractions or (is_sparse and has_loops):
        raise OptionError(
            "it looks like an adjacency matrix, but is not square with the same labels along its "
            "top and side. Correct it, or pass {} if it lists edges.",
            _COLUMNS,
        )


def _refuse_width(table: Table, width: int) -> None:
    for line, row in zip(table.lines, table.rows, strict=True):
        if len(filled(row)) > width:
            raise OptionError(
                f"line {line} has {len(filled(row))} values, where others have {width}. "
                "Quote names that hold the separator, or pass {}.",
                _COLUMNS,
            )


def _labels(cells: list[str], line_of: Callable[[str], int]) -> dict[str, Any]:
    """Return each distinct cell's node: a whole number if all are, else a name."""
    if all(map(str.isdecimal, cells)) and max(map(len, cells)) <= 15:
        return dict(zip(cells, map(int, cells), strict=True))
    names = {cell: tidy(cell) for cell in cells}
    known = set(names.values())
    for cell, name in names.items():
        if not name:
            raise ValueError(f"line {line_of(cell)} must name two nodes")
        if "#" in name:
            if SPREADSHEET_ERROR.fullmatch(name):
                raise ValueError(f"line {line_of(cell)} holds a spreadsheet error: {name!r}")
            before, mark, _ = name.partition(" # ")
            if mark and (is_number(before) or before in known):
                names[cell] = before
            if mark and not is_number(before):
                say(f"line {line_of(cell)}: {name!r} was read as the node {names[cell]!r}")
    odd = [cell for cell, name in names.items() if not _INTEGER.fullmatch(name)]
    if 2 * len(odd) >= len(names):
        return names
    grouped = [cell for cell, name in names.items() if _GROUPED.fullmatch(name)]
    if grouped and any(name.isdecimal() for name in names.values()):
        raise ValueError(
            f"line {line_of(grouped[0])}: the separator in {names[grouped[0]]!r} may mark "
            "thousands or decimals. Write node numbers without one."
        )
    numbers = {
        cell: float(name.replace(",", ".")) for cell, name in names.items() if cell not in odd
    }
    # A typo among numbers would silently change the players' order, so it is refused.
    not_whole = [*odd, *(cell for cell, value in numbers.items() if value % 1)]
    if not_whole:
        cell = not_whole[0]
        raise ValueError(
            f"line {line_of(cell)}: node {names[cell]!r} is not a whole number, though most "
            "nodes are. Number all nodes or name all of them."
        )
    return {cell: int(value) for cell, value in numbers.items()}


def _check_comments(table: Table, ends: list[int], nodes: set[str]) -> None:
    """Check that no comment is really an edge.

    A name may start with # or %, so a comment may be an edge.
    """
    initials = {node[0] for node in nodes}
    for line, text in table.comments:
        (row,) = read_table("_" + text.strip().replace('"', ""), table.delimiter).rows
        cells = [tidy(cell) for cell in (row[0][1:], *row[1:])]
        if not max(ends) < len(filled(cells)) <= max(map(len, table.rows)) or len(cells[0]) < 2:
            continue
        if nodes.isdisjoint(cells[c] for c in ends):
            continue
        mark = cells[0][0]
        bare = cells[0][1:]
        is_like_a_name = mark in initials or (bare[0].isdigit() and bare[0] not in initials)
        if cells[0] in nodes or (is_like_a_name and bare not in nodes and bare[0] != " "):
            raise ValueError(
                f"line {line} ({text.strip()!r}) may be a comment or an edge. Quote the name "
                f"{cells[0]!r}, or put a space after the {mark} of a comment."
            )
        say(f"line {line} ({text.strip()!r}) was skipped as a comment; quote an edge")


def _mention_spellings(nodes: list[str]) -> None:
    first: dict[str, str] = {}
    for node in nodes:
        other = first.setdefault(node.casefold(), node)
        if other != node:
            return say(f"{other!r} and {node!r} differ only in case, and were read as two players")
