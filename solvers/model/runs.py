"""The runs of one `Model.solve`: on either form of the game, and again after centring it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from solvers.centralized.diagnosis.monotonicity import MERELY_MONOTONE, caveat
from solvers.certificate.residuals import DEFAULT_TOLERANCE
from solvers.compiler.analysis.convexity import ROUNDED_DATA
from solvers.compiler.chain import Compiled
from solvers.games.affine import AffineGame, affine_game
from solvers.games.base import Factors
from solvers.model.centre import centre_of
from solvers.model.compilations import Games
from solvers.model.handover import (
    COLD_AGAIN,
    after,
    after_centring,
    allows_cones,
    begins_with_cones,
    continued,
    has_given_up,
    portable,
)
from solvers.model.layout import laid_out
from solvers.model.report import in_written_terms
from solvers.model.start import Answer, start_of_values
from solvers.model.verdict import MOST_CENTRINGS, judged
from solvers.network.graph import Network
from solvers.result import Interrupted, Result
from solvers.run.solve import solve
from solvers.status import Status
from solvers.written.checks.final.verdict import Finding


class _Forms(NamedTuple):
    """The options follow the game `own`, and the answer follows `layout`."""

    own: Compiled
    layout: Compiled | None


class Runs:
    """`clear` takes the values and dual values away. `solved` is the game of the latest run."""

    def __init__(self, games: Games, network: Network, clear: Callable[[], None]) -> None:
        self._games = games
        self._network = network
        self._clear = clear
        self.solved: Compiled
        self.answer: Answer | None = None  # for a later warm start

    def confirmed(self, options: dict[str, Any], last: Answer | None = None) -> Result:
        """Runs until the final test passes, or centring the model no longer helps."""
        players = self._games.players
        forms = self._forms(self._games, options)
        try:
            result = self._until_confirmed(forms.own, options, last)
        except Interrupted as stop:
            self._clear()
            stop.result = laid_out(players, stop.result, self.solved, forms.layout)
            raise
        if not result.converged:
            self._clear()
        result = laid_out(players, result, self.solved, forms.layout)
        return _with_caveat(result, self.solved, forms.layout)

    def _until_confirmed(
        self, own: Compiled, options: dict[str, Any], last: Answer | None
    ) -> Result:
        games = self._games
        result = latest = self._on_either_form(games, own, options, last)
        for centrings in count():
            result, finding = self._tested(result, has_given_up(latest, options), options)
            if not finding or centrings == MOST_CENTRINGS:
                break
            centred = games.centred(centre_of(finding, games.ownership, finding.least_cost))
            later = after(result, portable(options, own)) | {"checkpoint": None}
            later["start"] = {each: each.value for each in games.ownership.variables.values()}
            self._clear()
            solved = self.solved
            try:
                latest = self._on_either_form(centred, self._forms(centred, later).own, later)
            except ValueError:  # With its limits drawn in, the model may be infeasible.
                self.solved = solved
                break
            result = after_centring(result, latest)
        if result.converged and not centrings:
            self.answer = Answer.of(self.solved, result.x, result.multipliers)
        return result

    def _tested(
        self, result: Result, gave_up: bool, options: dict[str, Any]
    ) -> tuple[Result, Finding | None]:
        """The result after the final test; and its finding, if the model should be centred."""
        tol = options.get("tol", DEFAULT_TOLERANCE)
        is_finite = np.isfinite(np.append(result.x, result.multipliers)).all()
        if not result.converged and not (gave_up and tol and is_finite):
            return result, None
        players = self._games.players
        status, note, finding = judged(self.solved, players, result.x, result.multipliers, tol)
        if not result.converged:
            return result, finding if finding.is_badly_scaled else None
        if status is Status.CONVERGED:
            return replace(result, note=f"{note} {result.note}".strip()), None
        result = replace(result, status=status, note=note, tolerance=None)
        return result, finding if status is Status.UNCONFIRMED else None

    def _may_hand_over(self, options: dict[str, Any]) -> bool:
        return options.get("method") is None and allows_cones(self._network, options)

    def _forms(self, games: Games, options: dict[str, Any]) -> _Forms:
        shorter = games.with_partial_sums(options) if self._may_hand_over(options) else None
        own = shorter or games.for_options(options, allows_cones(self._network, options))
        return _Forms(own, None if shorter and games.has_long_sum else own)

    def _on_either_form(
        self, games: Games, own: Compiled, options: dict[str, Any], last: Answer | None = None
    ) -> Result:
        """One run. If that gives up, a warm one begins again cold, and a cold one changes form."""
        has_choice = self._may_hand_over(options) and not own.is_conic
        first = own
        if has_choice and (last.layout[0] if last else begins_with_cones(own, options)):
            first = games.conic() or own
        warm = {}
        if last and last.fits(first):
            warm = {"start": last.x, "start_multipliers": last.multipliers}
        result = self._run(first, options | warm)
        if warm and has_given_up(result, options):
            cold = self._on_either_form(games, own, after(result, options))
            return continued(result, cold, COLD_AGAIN)
        if not has_choice or not has_given_up(result, options):
            return result
        second = own if first.is_conic else games.conic()
        if second is None:
            return result
        return continued(result, self._run(second, after(result, portable(options, own))))

    def _run(self, compiled: Compiled, options: dict[str, Any]) -> Result:
        self.solved = compiled
        with in_written_terms(compiled):
            return solve(compiled.game, self._network, **options_for(compiled, options))


def options_for(compiled: Compiled, options: dict[str, Any]) -> dict[str, Any]:
    """A model's options, as its compiled game takes them."""
    if isinstance(options.get("start"), dict):
        options = options | {"start": start_of_values(compiled, options["start"])}
    return options | {"check": False} if _is_monotone_as_meant(compiled) else options


def _with_caveat(result: Result, solved: Compiled, layout: Compiled | None) -> Result:
    """Whether an answer of the conic game is unique can be told from the smooth one."""
    if not result.converged or not solved.is_conic or layout is None or layout.is_conic:
        return result
    if len(result.x) != layout.game.n_variables:
        return result
    # The smooth game may have no derivative at the tip of a cone, and then it cannot tell.
    with np.errstate(all="ignore"), suppress(ValueError):
        note = caveat(layout.game, layout.game.project(result.x))
        # The variables that stand for a norm can cost a monotone game its monotonicity.
        if note == MERELY_MONOTONE or layout.problem.lift is None:
            return replace(result, note=f"{result.note} {note}".strip())
    return result


def _is_monotone_as_meant(compiled: Compiled) -> bool:
    """Rounded data or uneven weights can cost a game its monotonicity, with no wrong sign."""
    game = compiled.game
    if not isinstance(game, AffineGame) or game.is_monotone_on_equalities():
        return False
    if game.is_monotone_on_equalities(-ROUNDED_DATA, among=game.lower < game.upper):
        return True
    if not np.ptp(compiled.weights):
        return False
    undo = sparse.diags_array(1 / compiled.weights[game.layout.owner])
    plain = Factors(undo @ game.D, undo @ game.E, game.C)
    return affine_game(plain, game.offset, game.dims, game.constraints).is_monotone()
