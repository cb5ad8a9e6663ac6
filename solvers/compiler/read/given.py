"""`given`: a value that the players take as given."""

from __future__ import annotations

from typing import Any


def given(expression: Any) -> Any:
    """Mark a value such as a price: it moves with the variables, but no player allows for that."""
    from solvers.written.expressions import atoms

    return atoms.given(expression)
