"""`given`: a value that the players take as given."""

from __future__ import annotations

from functools import cache
from typing import Any


def given(expression: Any) -> Any:
    """A value such as a price: it moves with the variables, but no player allows for that."""
    return _atom()(expression)


@cache
def _atom() -> Any:
    from cvxpy.atoms.affine.wraps import Wrap  # CVXPY is slow to import.

    def refuse(*_: Any) -> None:
        raise ValueError("given() has a meaning only in a solvers.Model")

    return type("given", (Wrap,), {"graph_implementation": refuse})
