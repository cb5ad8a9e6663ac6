"""The smooth and the conic game of a model, each compiled when it is first needed."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from solvers.arrays import digest
from solvers.collector import without_collection
from solvers.compiler.chain import Compiled
from solvers.compiler.read.atoms import RULES
from solvers.compiler.read.expressions import Form, Translator
from solvers.compiler.read.ownership import Ownership, is_symmetric
from solvers.compiler.read.reading import Reading, new_translator, read
from solvers.compiler.read.running_sums import LONGEST_TRIANGLE
from solvers.compiler.read.supported import require_supported
from solvers.compiler.read.totals import is_total
from solvers.compiler.reductions.centring import Centre
from solvers.compiler.reductions.cost_terms import NotConicError
from solvers.compiler.reductions.epigraphs import NotSmoothError
from solvers.methods.splitting.method import ConicSplitting
from solvers.model.handover import is_laid_out
from solvers.run.checkpoint import stored_identity
from solvers.written.expressions.evaluation import dense, parts_of
from solvers.written.expressions.player import Player, roots_of

# With a longer running sum, the smooth game's triangle is too large to be a result's layout.
_LONGEST_DENSE_SUM = 1500


class Games:
    """A game is brought up to date when one of its parameters has changed."""

    def __init__(
        self, players: list[Player], ownership: Ownership, centre: Centre | None = None
    ) -> None:
        if not players:
            raise ValueError("the model has no players: call add_player")
        if centre is None:
            require_supported(players)
        self.players, self.ownership = players, ownership
        self._centre = centre
        self._kept: dict[Form, tuple[str, Compiled]] = {}
        self._translators: dict[Form, Translator] = {}  # of the smooth games with parameters

    def centred(self, centre: Centre) -> Games:
        """The games of the same model, in the variables of this centre."""
        return Games(self.players, self.ownership, centre)

    @cached_property
    def nodes(self) -> list[Any]:
        """Every part of the players' expressions."""
        return list(parts_of(root for player in self.players for root in roots_of(player)))

    @cached_property
    def needs_cones(self) -> bool:
        """Whether only a conic game can hold the model."""
        unknown = (each for each in self.nodes if type(each).__name__ not in RULES and each.args)
        if any(map(is_symmetric, self.ownership.variables.values())):
            return True
        return not all(is_total(each) or each.is_constant() for each in unknown)

    @cached_property
    def _longest_sum(self) -> int:
        sums = (each for each in self.nodes if type(each).__name__ == "cumsum")
        return max((max(each.shape, default=0) for each in sums), default=0)

    @property
    def has_long_sum(self) -> bool:
        """Whether the smooth game would be far larger than the others."""
        return self._longest_sum > _LONGEST_DENSE_SUM

    def with_partial_sums(self, options: dict[str, Any]) -> Compiled | None:
        """That game, if the model has long running sums and the options fit it."""
        if self._longest_sum <= LONGEST_TRIANGLE or self.needs_cones or is_laid_out(options):
            return None
        path = options.get("checkpoint")
        stored = path and stored_identity(Path(path), "game")
        with suppress(NotSmoothError):
            for form in (Form.PARTIAL_SUMS, Form.FEWER_PARTIAL_SUMS):
                compiled = self._compiled(form)
                if compiled.fault:
                    break
                if not stored or stored == compiled.game.fingerprint():
                    return compiled
        return None

    def usual(self, check: bool) -> Compiled:
        """The smooth game, if there is one. `check` refuses a cost that is not convex."""
        try:
            compiled = self._compiled(Form.CONIC if self.needs_cones else Form.SMOOTH)
        except NotSmoothError:
            if conic := self.conic():
                return conic
            raise
        if check:
            compiled.require_convex()
        return compiled

    def conic(self) -> Compiled | None:
        """The conic game, if the model has one that is convex for each player."""
        with suppress(NotConicError):
            return None if (compiled := self._compiled(Form.CONIC)).fault else compiled
        return None

    def for_options(self, options: dict[str, Any], allows_cones: bool = True) -> Compiled:
        """The game in whose layout a run with these options answers."""
        name, path = getattr(options.get("method"), "name", None), options.get("checkpoint")
        if name is None and self.has_long_sum and allows_cones:
            name = (path and stored_identity(Path(path), "method")) or ConicSplitting.__name__
        conic = self.conic() if name == ConicSplitting.__name__ else None
        return conic or self.usual(options.get("check", True))

    def _compiled(self, form: Form) -> Compiled:
        values, compiled = self._kept.get(form, ("", None))
        if compiled is None or values != _values(compiled):
            with without_collection():
                compiled = Compiled(self._read(form), self.ownership, compiled, self._centre)
            self._kept[form] = _values(compiled), compiled
        return compiled

    def _read(self, form: Form) -> Reading:
        translate = self._updated_translator(form) or new_translator(self.ownership, form)
        reading = read(self.players, self.ownership, form is Form.CONIC, translate=translate)
        if form is not Form.CONIC and reading.parameters:
            self._translators[form] = translate
        return reading

    def _updated_translator(self, form: Form) -> Translator | None:
        last = self._translators.pop(form, None)
        # A new translator meets a bad value again, and then its error names the player.
        with suppress(ValueError), np.errstate(all="ignore"):
            return last if last and last.update() else None
        return None


def _values(compiled: Compiled) -> str:
    """A hash of the parameters' present values."""
    values = (each.value for each in compiled.parameters)
    return digest([np.zeros(0) if value is None else np.ravel(dense(value)) for value in values])
