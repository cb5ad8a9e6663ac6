"""Tables as text. A user's label stays text in each format."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from replication.output.outcome import Row

Cells = Sequence[Sequence[str]]
_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
}
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


def as_csv(rows: list[Row]) -> str:
    """Return numbers in full precision; missing values empty."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    return _csv_line(keys) + "".join(_csv_line([row.get(key) for key in keys]) for row in rows)


def _csv_line(values: list[Any]) -> str:
    # The writer quotes a carriage return only if its lines end with one.
    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerow(map(_csv_cell, values))
    return text.getvalue().removesuffix("\r\n") + "\n"


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run these as formulas.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value))
    return value


def as_markdown(cells: Cells) -> str:
    """Return a Markdown table; the first row is the header."""
    safe = [[_markdown_cell(cell) for cell in row] for row in cells]
    safe.insert(1, ["---"] * len(cells[0]))
    return "".join(f"| {' | '.join(row)} |\n" for row in safe)


def _markdown_cell(text: str) -> str:
    return _CONTROL.sub(" ", re.sub(r"([\\|*_`<\[$&~])", r"\\\1", text))


def _latex_cell(text: str) -> str:
    escaped = "".join(_LATEX.get(c, c) for c in _CONTROL.sub(" ", text))
    # TeX joins each of these pairs into one sign, such as a dash.
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)


def as_latex(cells: Cells, columns: str = "") -> str:
    """Return a booktabs table; the first row is the header."""
    lines = [" & ".join(map(_latex_cell, row)) + r" \\" for row in cells]
    opening = rf"\begin{{tabular}}{{{columns or 'l' + 'r' * (len(cells[0]) - 1)}}}"
    body = [
        opening,
        r"\toprule",
        lines[0],
        r"\midrule",
        *lines[1:],
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(body) + "\n"


def number(value: float | None) -> str:
    """Return a count in full, anything else to three digits."""
    if value is None or math.isnan(value):
        return "-"
    if math.isinf(value):
        return "not reached"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"


def with_range(found: dict[str, float]) -> str:
    """Return a `spread` as its median, and its range if it has one."""
    least = number(found["min"])
    most = number(found["max"])
    return least if least == most else f"{number(found['median'])} ({least} to {most})"


def spread(values: Sequence[float | None]) -> dict[str, float]:
    """Return the median, quartiles and range. A run that missed its target counts as infinite."""
    ordered = np.sort([np.inf if value is None else value for value in values])

    def quantile(level: float) -> float:
        position = level * (len(ordered) - 1)
        below = ordered[math.floor(position)]
        above = ordered[math.ceil(position)]
        return float(above if np.isinf(above) else below + (above - below) * (position % 1))

    levels = {"min": 0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1}
    return {name: quantile(level) for name, level in levels.items()}
