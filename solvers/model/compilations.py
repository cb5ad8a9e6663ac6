"""The games of a model, each compiled when it is first needed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from solvers.arrays import digest
from solvers.collector import without_collection
from solvers.compiler.chain import compile_reading
from solvers.compiler.compiled import Compiled
from solvers.compiler.read.atoms import RULES
from solvers.compiler.read.expressions import Form, Translator
from solvers.compiler.read.ownership import Ownership, is_symmetric
from solvers.compiler.read.reading import Reading, new_translator, read
from solvers.compiler.read.running_sums import is_cut, length_of
from solvers.compiler.read.totals import is_total
from solvers.compiler.reductions.centring import Centre
from solvers.compiler.reductions.cost_terms import NotConicError
from solvers.compiler.reductions.epigraphs import NotSmoothError
from solvers.kept import KeptResult, keeping
from solvers.written.expressions.evaluation import dense, parts_of
from solvers.written.expressions.fingerprint import fingerprint
from solvers.written.expressions.player import Player, groups_of

# With a longer running sum, the smooth game's triangle is too large to be a result's layout.
_LONGEST_DENSE_SUM = 1500
# Where checkpoints of format 4 have partial sums, only running sums longer than this have them.
_LONGEST_TRIANGLE_OF_FORMAT_4 = 256


class _Kept(NamedTuple):
    """A game, and a hash of the parameters and bounds at which it was compiled."""

    compiled: Compiled
    data: str


class Games:
    """The forms of one model. A game is brought up to date when a parameter or bound has changed.

    `earlier` is a game of the same model, from which the first compiling keeps what it can.
    """

    def __init__(
        self, players: list[Player], ownership: Ownership, earlier: Compiled | None = None
    ) -> None:
        self.players = players
        self.ownership = ownership
        self._earlier = earlier
        self._centre: Centre | None = None
        self._kept_by_solve: list[KeptResult] = []
        self._kept: dict[Form, _Kept] = {}
        self._translators: dict[Form, Translator] = {}  # of the games with parameters

    def centred(self, centre: Centre) -> Self:
        """Return the games of the same model, in the variables of this centre."""
        games = copy(self)
        games._earlier = None
        games._centre = centre
        games._kept = {}
        games._translators = {}
        return games

    def fingerprint(self) -> str:
        """Hash the problems as written, at their present data."""
        return fingerprint(self.players)

    @cached_property
    def nodes(self) -> list[Any]:
        """Return every part of the players' expressions."""
        return list(parts_of(root for group, _ in groups_of(self.players) for root in group.roots))

    @cached_property
    def _has_parameters(self) -> bool:
        import cvxpy as cp

        return any(isinstance(each, cp.Parameter) for each in self.nodes if not each.args)

    @cached_property
    def needs_cones(self) -> bool:
        """Return whether the model has an atom or a variable that only a conic game can hold."""
        if any(map(is_symmetric, self.ownership.variables.values())):
            return True
        unknown = (each for each in self.nodes if type(each).__name__ not in RULES and each.args)
        return not all(is_total(each) or each.is_constant() for each in unknown)

    @cached_property
    def _sum_lengths(self) -> list[int]:
        """Return the lengths of the running sums that are large enough for partial sums."""
        sums = (each for each in self.nodes if type(each).__name__ == "cumsum")
        return [length_of(each) for each in sums if is_cut(each)]

    @property
    def has_long_sum(self) -> bool:
        """Return whether the smooth game would be far larger than the others."""
        return any(length > _LONGEST_DENSE_SUM for length in self._sum_lengths)

    @property
    def has_retired_form(self) -> bool:
        """Return whether format 4 had partial sums in some of the running sums that have them
        today.
        """
        were_cut = [length > _LONGEST_TRIANGLE_OF_FORMAT_4 for length in self._sum_lengths]
        return any(were_cut) and not all(were_cut)

    def with_partial_sums(self) -> Compiled | None:
        """Return that game, if the model has long running sums and stays convex with them cut."""
        if not self._sum_lengths or self.needs_cones:
            return None
        return self._if_convex(Form.PARTIAL_SUMS)

    def conic(self) -> Compiled | None:
        """Return the conic game, if the model has one that is convex for each player."""
        return self._if_convex(Form.CONIC)

    def _if_convex(self, form: Form) -> Compiled | None:
        try:
            compiled = self.compiled(form)
        except (NotSmoothError, NotConicError):
            return None
        return None if compiled.fault else compiled

    def usual(self, check: bool) -> Compiled:
        """Return the smooth game, or else the conic. `check` refuses a cost that is not convex."""
        try:
            compiled = self.compiled(Form.CONIC if self.needs_cones else Form.SMOOTH)
        except NotSmoothError:
            conic = self.conic()
            if conic is None:
                raise
            return conic
        if check:
            compiled.require_convex()
        return compiled

    def compiled(self, form: Form) -> Compiled:
        """Return the game of this form, at the present data."""
        kept = self._kept.get(form)
        if kept is not None and kept.data == _data_of(kept.compiled):
            return kept.compiled
        earlier = self._earlier if kept is None else kept.compiled
        with without_collection(), self._keeping(earlier.kept_results if earlier else []) as used:
            compiled = compile_reading(self._read(form), earlier, self._centre)
        compiled.kept_results = used
        self._kept[form] = _Kept(compiled, _data_of(compiled))
        return compiled

    def _keeping(self, earlier: list[KeptResult]) -> AbstractContextManager[list[KeptResult]]:
        """Keep results only for a model with parameters, since they take memory."""
        return keeping(earlier) if self._has_parameters else nullcontext([])

    @contextmanager
    def solving(self) -> Iterator[None]:
        """Let the runs and tests in this block use what those of the last solve have kept."""
        with self._keeping(self._kept_by_solve) as used:
            yield
        self._kept_by_solve = used

    def _read(self, form: Form) -> Reading:
        translate = self._updated_translator(form) or new_translator(self.ownership, form)
        reading = read(self.players, self.ownership, translate)
        if translate.may_update and reading.parameters:
            self._translators[form] = translate
        return reading

    def _updated_translator(self, form: Form) -> Translator | None:
        last = self._translators.pop(form, None)
        # A new translator meets a bad value again, and then its error names the player.
        with suppress(ValueError), np.errstate(all="ignore"):
            if last is not None and last.update():
                return last
        return None


def _data_of(compiled: Compiled) -> str:
    """Hash what may change under a model. CVXPY keeps the caller's own arrays of bounds."""
    values = [each.value for each in compiled.reading.parameters]
    for variable in compiled.ownership.variables.values():
        bounds = variable.attributes.get("bounds") or ()
        values += [each for each in bounds if not hasattr(each, "args")]
    parts = [dense(each).ravel() for each in values if each is not None]
    return digest([np.concatenate([np.zeros(0), *parts])])
