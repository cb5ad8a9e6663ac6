"""What an experiment returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

import solvers
from solvers.arrays import Array
from solvers.games.affine import AffineGame
from solvers.games.base import BaseGame
from solvers.theory import Condition

Row = dict[str, Any]


class NotConvergedError(RuntimeError):
    """A solve ended without an equilibrium, or a check failed. Its files are written."""


class Repeated(NamedTuple):
    """A stored job, run again: its config, the overrides in its record, and the new outcome."""

    cfg: dict[str, Any]
    overrides: list[str]
    outcome: Outcome


@dataclass
class Outcome:
    """`rows` are the plotted data, `summary` the record's findings, `report` what is printed.

    `metrics` maps a series to the numbers that a sweep gathers. `files` maps a suffix to text.
    `drawn` is what the figure needs of the summary, rearranged. The files of a `repeated` job are
    written beside this one's.
    """

    rows: list[Row]
    summary: dict[str, Any]
    report: str
    metrics: dict[str, dict[str, float | None]] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    failure: str = ""
    interrupted: bool = False
    drawn: dict[str, Any] = field(default_factory=dict)
    repeated: Repeated | None = None

    def add_checks(self, checks: list[Condition]) -> None:
        """Print and record the checks. One that does not hold makes the outcome a failure."""
        words = {True: "passed", False: "FAILED", None: "not checked"}
        self.summary.setdefault("checks", []).extend(check._asdict() for check in checks)
        for check in checks:
            self.report += f"\n{check.name}: {words[check.holds]}. {check.detail}"
            if check.holds is False:
                self.failure += f"\nThe check of the {check.name} failed. {check.detail}"
        self.failure = self.failure.strip()


def where(rows: list[Row], **wanted: Any) -> list[Row]:
    """Return the rows that have these values."""
    return [row for row in rows if all(row.get(key) == value for key, value in wanted.items())]


def column(rows: list[Row], key: str) -> Array:
    """Return one column as floats, with NaN where it is empty."""
    return np.array([row.get(key) for row in rows], dtype=float)


def distinct(rows: list[Row], key: str) -> list[Any]:
    """Return the values of one column, in order of first appearance."""
    return list(dict.fromkeys(row[key] for row in rows))


def describe(game: BaseGame, network: solvers.Network, *, in_full: bool = False) -> dict[str, Any]:
    """Return an instance, for the record: always its hashes, and `in_full` also its data."""
    description: dict[str, Any] = {
        "game": repr(game),
        "game_sha256": game.fingerprint(),
        "network": repr(network),
        "network_sha256": network.fingerprint(),
    }
    if in_full:
        description |= {"sigma": network.sigma, "edges": network.edges}
        if isinstance(game, AffineGame):
            description |= {"mu": game.mu, "L": game.L, "game_data": game.arguments()}
    return description
