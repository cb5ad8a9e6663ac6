"""The cells of a delimited text file, as people and spreadsheets save it."""

from __future__ import annotations

import csv
import re
import unicodedata
from typing import NamedTuple

# A spreadsheet's error also starts with #, and must not vanish as a comment.
SPREADSHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|REF!|VALUE!|NAME\?|NUM!|NULL!)")
_COMMENT = re.compile(rf"\s*(?!{SPREADSHEET_ERROR.pattern})[#%]|\"?sep=.\"?\s*$")
_ATTRIBUTES = re.compile(r"[\s,;|]+\{.*\}\s*$")  # as networkx writes them
_GROUPED = re.compile(r'"[^"]*"|(?<!\S)\([^()]*\)')
_SAMPLE = 200


class Table(NamedTuple):
    """Rows of cells with their line numbers, and the comments that were skipped."""

    lines: list[int]
    rows: list[list[str]]
    delimiter: str
    comments: list[tuple[int, str]]

    def after(self, count: int) -> Table:
        """Return the table without its first `count` rows."""
        return self._replace(lines=self.lines[count:], rows=self.rows[count:])


def read_table(text: str, delimiter: str | None = None) -> Table:
    """Split a text into rows of cells.

    Blank lines and lines that start with # or % are left out.
    """
    every = text.split("\n")
    numbers = [n for n, line in enumerate(every, 1) if line.strip(' \t\xa0,;|"')]
    comments = []
    if "#" in text or "%" in text or "sep=" in text:
        comments = [(n, every[n - 1]) for n in numbers if _COMMENT.match(every[n - 1])]
        skipped = {n for n, _ in comments}
        numbers = [n for n in numbers if n not in skipped]
    lines = [every[n - 1] for n in numbers]
    if "{" in text:
        lines = [line[:-3] if line.endswith(" {}") else _ATTRIBUTES.sub("", line) for line in lines]
    delimiter = delimiter or _delimiter(lines[-_SAMPLE:])
    if delimiter == " " and not any(mark in text for mark in '"(#'):
        return Table(numbers, [line.split() for line in lines], delimiter, comments)
    if delimiter == " ":
        lines = [_spaced(line) for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = list(reader)
    except csv.Error as error:
        raise ValueError(f"line {numbers[reader.line_num - 1]}: {error}") from None
    if len(rows) < len(lines):
        line = next(n for n, line in zip(numbers, lines, strict=True) if line.count('"') % 2)
        raise ValueError(f"line {line} opens a quote that it does not close")
    return Table(numbers, rows, delimiter, comments)


def _delimiter(lines: list[str]) -> str:
    """Return the first mark that most rows hold outside quotes and brackets, or
    else white space.
    """
    bare = [_GROUPED.sub("x", line).split(" # ")[0].strip() for line in lines]
    return next((m for m in ";\t|," if 2 * sum(m in line for line in bare) > len(bare)), " ")


def _spaced(line: str) -> str:
    """Return a line with single spaces, no trailing comment, and labels such as (0, 1) quoted."""
    if "(" in line:
        line = _GROUPED.sub(lambda group: '"' + group[0].strip('"') + '"', line)
    if "#" in line:
        line = re.sub(r'\s#(\s[^"]*)?$', "", line)
    return " ".join(line.split())


def tidy(cell: str) -> str:
    """Return a cell without stray white space, in one Unicode form."""
    return (
        cell
        if cell.isdecimal()
        else unicodedata.normalize("NFC", " ".join(cell.replace("\0", " ").split()))
    )
