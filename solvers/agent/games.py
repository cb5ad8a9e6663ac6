"""The games of one process's own model."""

from __future__ import annotations

from solvers.agent.local import AgentProblem, needs_signs
from solvers.arrays import Array
from solvers.compiler.compiled import Compiled
from solvers.compiler.read.expressions import Form
from solvers.compiler.read.reading import Reading
from solvers.model.compilations import Games
from solvers.written.expressions.fingerprint import fingerprint


class SignsUnknownError(Exception):
    """The model cannot be compiled before the processes have told each other their signs."""


class LocalGames(Games):
    """`own_signs` is set by the first reading, and `signs` once a sum has brought everyone's.

    Both are (2, entries of the totals), and say whether a part may be negative, and positive.
    """

    def __init__(self, local: AgentProblem, earlier: Compiled | None) -> None:
        super().__init__(local.players, local.ownership, earlier)
        self.local = local
        self.own_signs: Array | None = None
        self.signs: Array | None = None
        self._readings: dict[Form, Reading] = {}

    def fingerprint(self) -> str:
        """Hash this process's problems as written, with its parts of the totals."""
        totals = (total.expression for total in self.local.written_totals)
        return fingerprint(self.local.written_players, totals)

    @property
    def has_retired_form(self) -> bool:
        """Return False, since no agent had partial sums before format 6."""
        return False

    def _read(self, form: Form) -> Reading:
        if form not in self._readings:
            self._readings[form] = self.local.read(form)
        reading = self._readings[form]
        self.own_signs = self.local.own_signs(reading.problem)
        if not needs_signs(reading.problem):
            return reading
        if self.signs is None:
            raise SignsUnknownError
        return self.local.with_signs(reading, self.signs)
