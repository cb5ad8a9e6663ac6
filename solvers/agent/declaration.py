"""What each process makes public, and what all conclude from that."""

from __future__ import annotations

import math
from collections import Counter
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from solvers.agent.shared import SharedConstraints, distinct_rows, totals_in
from solvers.agent.spelling import looks_like
from solvers.arrays import Array
from solvers.compiler.read.totals import Total
from solvers.text import first_few
from solvers.written.expressions.wording import shown


class Declaration(NamedTuple):
    """All that a process tells every other, as plain values.

    `rows` is its `SharedConstraints.table`. `curved` has each other shared constraint's text and
    totals, by its key. `texts` has each row's. `settings` must be the same on all processes.
    For an `Agent` with no name, `order` has its number in its process, and their count.
    """

    names: list[str]
    shapes: dict[str, list[int]]
    rows: list[list[float]]
    texts: list[str]
    curved: dict[str, tuple[str, list[str]]]
    settings: dict[str, Any]
    order: list[int] | None

    @classmethod
    def of(
        cls,
        names: list[str],
        totals: list[Total],
        shared: SharedConstraints,
        settings: dict[str, Any],
        order: list[int] | None,
    ) -> Declaration:
        """Make the declaration from a process's own objects."""
        sources = shared.source[np.unique(shared.row, return_index=True)[1]].tolist()
        texts = {k: shown(shared.linear[k]) for k in set(sources)}
        curved = {
            key: (shown(first), sorted(each.label for each in totals_in(first)))
            for key, (first, *_) in shared.curved.items()
        }
        shapes = {total.name: list(total.shape) for total in totals}
        return cls(
            names,
            shapes,
            shared.table.tolist(),
            [texts[k] for k in sources],
            curved,
            settings,
            order,
        )


class Curved(NamedTuple):
    """A shared constraint that is not linear. The process `holder` is the first to list it."""

    key: str
    text: str
    totals: list[str]
    holder: int


class Agreement:
    """What follows from all processes' declarations. It is the same on each."""

    def __init__(self, declarations: list[Declaration]) -> None:
        self.declarations = declarations
        self.names = [name for each in declarations for name in each.names]
        counts = [len(each.names) for each in declarations]
        self.rank_of = np.arange(len(counts)).repeat(counts)
        shapes = {
            name: tuple(shape) for each in declarations[::-1] for name, shape in each.shapes.items()
        }
        self.shapes = dict(sorted(shapes.items()))
        self._require_same_totals()
        self._require_same_settings()

        tables = [self._placed(each) for each in declarations]
        self.table, places = distinct_rows(np.vstack(tables))
        # For each process, the place of each of its rows in the table.
        self.places = np.split(places, np.cumsum(list(map(len, tables)))[:-1])
        curved: dict[str, Curved] = {}
        for rank, each in enumerate(declarations):
            for key, (text, totals) in each.curved.items():
                curved.setdefault(key, Curved(key, text, totals, rank))
        self.curved = list(curved.values())

    def who(self, rank: int) -> str:
        """Return a process, with its first player."""
        names = self.declarations[rank].names
        if len(self.declarations) == 1:
            return "this process"
        return f"process {rank} ({first_few(names, 1)})"

    def remark_on_order(self) -> str:
        """Return a warning if the processes made equally many `Agent`s, and now solve different
        ones.

        They may have made them in different orders on purpose, so that is no error.
        """
        orders = [each.order for each in self.declarations]
        for rank, order in enumerate(orders):
            if order and orders[0] and order[1] == orders[0][1] and order[0] != orders[0][0]:
                return (
                    f"This may join different games: {self.who(0)} solves its Agent number "
                    f"{orders[0][0]}, and {self.who(rank)} its number {order[0]}. Solve them in "
                    "one order, or give each game a name with Agent(name=...)."
                )
        return ""

    def _require_same_settings(self) -> None:
        for rank, each in enumerate(self.declarations):
            for name, value in each.settings.items():
                first = self.declarations[0].settings[name]
                if value != first:
                    both = f"{first} and {value}"
                    if name == "network":
                        both = "edges, weights or names"
                    raise ValueError(
                        f"{self.who(0)} and {self.who(rank)} differ in their {name}: {both}"
                    )

    def _require_same_totals(self) -> None:
        for rank, each in enumerate(self.declarations):
            for name, shape in each.shapes.items():
                if tuple(shape) != self.shapes[name]:
                    first = next(
                        k for k, other in enumerate(self.declarations) if name in other.shapes
                    )
                    raise ValueError(
                        f"the total {name!r} has the shape {self.shapes[name]} on "
                        f"{self.who(first)}, and {tuple(shape)} on {self.who(rank)}"
                    )

    def remarks_on_spelling(self) -> list[str]:
        """Return a warning for each total that only one process names, if another's name is like
        it.
        """
        users = Counter(name for each in self.declarations for name in each.shapes)
        remarks = {}
        for rank, each in enumerate(self.declarations):
            for name in (name for name in each.shapes if users[name] == 1):
                others = (other for other in users if other not in each.shapes)
                for other in (other for other in others if looks_like(name, other)):
                    remarks[frozenset((name, other))] = (
                        f"Only {self.who(rank)} names the total {name!r}, so no other process "
                        f"adds to it or reads it. Did you mean {other!r}?"
                    )
        return list(remarks.values())

    def difference(self, first: int, second: int) -> str:
        """Return what tells two shared constraints apart, for those whose texts do not."""
        if max(first, second) >= len(self.table):
            return "They differ in a number, or in the value of a parameter."
        rows = self.table[[first, second]]
        column = int(np.abs(rows[0] - rows[1])[:-1].argmax())
        ours, theirs = map(float, rows[:, column])
        if ours == theirs:
            return "One is an equality."
        if column == rows.shape[1] - 2:
            return f"With the first coefficient scaled to 1, the limits are {-ours} and {-theirs}."
        name = next(name for name, entries in self.entries.items() if column in entries)
        return f"With the first scaled to 1, a coefficient of {name!r} is {ours} and {theirs}."

    @cached_property
    def entries(self) -> dict[str, Array]:
        """Return where each total lies among the entries of all."""
        ends = np.cumsum([0, *map(math.prod, self.shapes.values())])
        return {name: np.arange(*ends[k : k + 2]) for k, name in enumerate(self.shapes)}

    @property
    def n_entries(self) -> int:
        """Count the entries of all totals and of the copies that curved constraints need; at least
        1.
        """
        copied = (name for each in self.curved for name in each.totals)
        return max(sum(len(self.entries[name]) for name in (*self.shapes, *copied)), 1)

    def _placed(self, declaration: Declaration) -> Array:
        """Return a process's rows, over all totals."""
        size = sum(map(len, self.entries.values()))
        columns = np.concatenate(
            [*map(self.entries.__getitem__, declaration.shapes), [size, size + 1]]
        )
        table = np.zeros((len(declaration.rows), size + 2))
        table[:, columns] = np.reshape(declaration.rows, (len(table), len(columns)))
        return table

    @cached_property
    def lists(self) -> Array:
        """Return whether each process lists each shared constraint: the table's rows, then the
        curved.
        """
        rows = np.arange(len(self.table))
        return np.array(
            [
                [*np.isin(rows, places), *(curved.key in each.curved for curved in self.curved)]
                for each, places in zip(self.declarations, self.places, strict=True)
            ],
            bool,
        )

    @cached_property
    def involved(self) -> Array:
        """Return whether each of those has each entry of the totals."""
        curved = np.zeros((len(self.curved), self.table.shape[1] - 2), bool)
        for row, each in zip(curved, self.curved, strict=True):
            row[np.concatenate([self.entries[name] for name in each.totals])] = True
        return np.vstack([self.table[:, :-2] != 0, curved])

    def origin(self, number: int) -> tuple[int, str]:
        """Return the first process that lists one of those, and its text."""
        rank = int(self.lists[:, number].argmax())
        if number >= len(self.table):
            return rank, self.curved[number - len(self.table)].text
        return rank, self.declarations[rank].texts[int(np.argmax(self.places[rank] == number))]
