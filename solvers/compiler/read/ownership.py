"""Which player owns each entry of each CVXPY variable."""

from __future__ import annotations

from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.compiler.read.atoms import SELECTIONS, places, require_room_for, selected
from solvers.written.expressions.wording import shown

SIGNS = {"nonneg": 1.0, "pos": 1.0, "nonpos": -1.0, "neg": -1.0}
SYMMETRIC = ("symmetric", "PSD", "NSD")


class Ownership:
    """Numbers the owned entries from 1, in the order in which they are claimed."""

    def __init__(self) -> None:
        self.variables: dict[int, Any] = {}
        self._nodes: dict[int, Array] = {}
        self._ends: list[int] = []

    @property
    def owner(self) -> Array:
        """Return the player of each entry."""
        return np.arange(len(self._ends)).repeat(np.diff([0, *self._ends]))

    def claim(self, expressions: list[Any], names: list[str]) -> None:
        """Give these variables and slices to the next player. If that fails, nothing changes."""
        claims = list(map(entries_in, expressions))
        if not any(len(entries) for _, entries in claims):
            raise ValueError("it owns no variable")
        for variable, entries in claims:
            _require_supported(variable)
            self._require_unowned(variable, entries, names)
        count = self._ends[-1] if self._ends else 0
        for variable, entries in claims:
            count += self._number(variable, entries, first=count + 1)
        self._ends.append(count)

    def _require_unowned(self, variable: Any, entries: Array, names: list[str]) -> None:
        if variable.id not in self._nodes:
            return
        taken = self._nodes[variable.id][entries].max(initial=0)
        if taken:
            other = names[self.owner[taken - 1]]
            raise ValueError(f"{shown(variable)} has two owners: {other} already owns part of it")

    def _number(self, variable: Any, entries: Array, first: int) -> int:
        """Give numbers from `first` on to those entries that have none, and return how many."""
        if variable.id not in self._nodes:
            self._nodes[variable.id] = np.zeros(variable.size, int)
        self.variables[variable.id] = variable
        nodes = self._nodes[variable.id]
        if is_symmetric(variable):  # An entry and its mirror image are one.
            numbers = places(variable.shape)
            twin = np.maximum(numbers, numbers.swapaxes(-1, -2)).ravel()
            entries = twin[entries]
        entries = entries[np.sort(np.unique(entries, return_index=True)[1])]
        new = entries[nodes[entries] == 0]
        nodes[new] = first + np.arange(len(new))
        if is_symmetric(variable):
            nodes[:] = nodes[twin]
        return len(new)

    def nodes_of(self, variable: Any) -> Array:
        """Return the number of each entry of a variable, in row-major order."""
        nodes = self._nodes.get(variable.id)
        if nodes is None:
            raise ValueError(f"the variable {shown(variable)} has no owner")
        if not nodes.all():
            entry = [int(k) for k in np.unravel_index(nodes.argmin(), variable.shape)]
            raise ValueError(f"the entry {entry} of the variable {shown(variable)} has no owner")
        return nodes


def entries_in(expression: Any) -> tuple[Any, Array]:
    """Return the variable that an expression is a slice of, and the entries that it takes."""
    import cvxpy as cp

    if isinstance(expression, cp.Variable):
        require_room_for(expression.size, shown(expression))
        return expression, places(expression.shape).ravel()
    if type(expression).__name__ in SELECTIONS and len(expression.args) == 1:
        variable, entries = entries_in(expression.args[0])
        index = selected(expression, [expression.args[0].shape])
        if index.min(initial=0) >= 0:
            return variable, entries[index]
    raise ValueError(f"it can own only variables and their slices, not {shown(expression)}")


def is_symmetric(variable: Any) -> bool:
    """Return whether a variable's attributes make it a symmetric matrix."""
    return any(variable.attributes.get(name) for name in SYMMETRIC)


def _require_supported(variable: Any) -> None:
    for name, value in variable.attributes.items():
        if value is not None and value is not False and name not in (*SIGNS, *SYMMETRIC, "bounds"):
            kind = "integer" if name == "boolean" else name
            raise ValueError(
                f"the variable {shown(variable)} is {name}, and {kind} variables are not supported"
            )
