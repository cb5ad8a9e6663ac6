"""Tables for a terminal."""

from __future__ import annotations

import re
from collections.abc import Sequence


def as_text(cells: Sequence[Sequence[str]]) -> str:
    """Return aligned columns; the first row is the header."""
    cells = [[re.sub(r"[\x00-\x1f\x7f]", " ", cell) for cell in row] for row in cells]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def first_few(names: Sequence[str], most: int = 8) -> str:
    """List some names for a message, with dots in place of those beyond the `most`."""
    return ", ".join(names if len(names) <= most else [*names[:most], "..."])
