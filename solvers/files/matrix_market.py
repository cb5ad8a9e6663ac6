"""Matrix Market files."""

from __future__ import annotations

import io
import re

from scipy.io import mminfo, mmread

from solvers.arrays import Sparse
from solvers.files.adjacency import only_matrix
from solvers.limits import TooLargeError

_REAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_VALUES = {"pattern": [], "integer": [r"[-+]?\d+(?:\.0*)?"], "complex": [_REAL, _REAL]}


def read_matrix_market(text: str) -> Sparse:
    """Return the matrix in a Matrix Market text.

    SciPy reads a number up to its first odd character and pads a short array, so we check.
    """
    content = (text.strip() + "\n").encode()
    try:
        rows, columns, entries, layout, field, symmetry = mminfo(io.BytesIO(content))
        if layout == "array" and symmetry != "general":
            entries = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
        if max(rows, columns, entries) > len(content):
            raise TooLargeError(f"it claims {rows:,} rows and {entries:,} entries, but is shorter")
        cells = [r"\d+"] * (2 * (layout != "array")) + _VALUES.get(field, [_REAL])
        _require_entries(text, re.compile(r"\s*" + r"\s+".join(cells) + r"(?!\S)"), entries)
        return only_matrix({"the matrix": mmread(io.BytesIO(content), spmatrix=False)})
    except (OverflowError, RuntimeError) as error:
        raise ValueError(f"not a whole Matrix Market file ({error})") from None


def _require_entries(text: str, entry: re.Pattern[str], count: int) -> None:
    lines = enumerate(text.split("\n"), 1)
    body = [(number, line) for number, line in lines if line.strip()[:1] not in ("", "%")][1:]
    for number, line in body:
        if not entry.match(line):
            raise ValueError(
                f"line {number} ({line.strip()!r}) is no entry of the kind that the first line "
                "declares. Decimals take a point."
            )
    if len(body) != count:
        raise ValueError(
            f"not a whole Matrix Market file: it has {len(body):,} of {count:,} entries"
        )
