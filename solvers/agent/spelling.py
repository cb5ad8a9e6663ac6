"""Whether the name of a total that only one process uses may be a slip for another's."""

from __future__ import annotations

import re
from difflib import SequenceMatcher

_ALIKE = 0.7


def looks_like(name: str, other: str) -> bool:
    """Return whether two names differ as a misspelling would.

    "load" and "laod" do. "section 1" and "section 2" do not, nor "north line" and "south line".
    """
    if re.findall(r"\d+", name) != re.findall(r"\d+", other):
        return False
    ours, theirs = (re.findall(r"[^\W\d_]+", each.casefold()) for each in (name, other))
    only_ours = "".join(word for word in ours if word not in theirs)
    only_theirs = "".join(word for word in theirs if word not in ours)
    return SequenceMatcher(None, only_ours, only_theirs).ratio() >= _ALIKE
