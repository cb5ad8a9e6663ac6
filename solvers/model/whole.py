"""The runs of a model whose players are all in this process."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from solvers.centralized.diagnosis.monotonicity import MERELY_MONOTONE, caveat
from solvers.compiler.analysis.convexity import ROUNDED_DATA
from solvers.compiler.compiled import Compiled
from solvers.compiler.read.expressions import Form
from solvers.games.affine import AffineGame, affine_game
from solvers.games.base import Factors
from solvers.model.centre import centre_of
from solvers.model.compilations import Games
from solvers.model.layout import laid_out
from solvers.model.options import ModelOptions
from solvers.model.plan import Attempt, Facts, facts_of, own_game
from solvers.model.report import in_written_terms
from solvers.model.resuming import source_of
from solvers.model.route import Solved, solve_model
from solvers.model.start import Answer, start_of_values
from solvers.model.verdict import Judgement, clear_values, judged
from solvers.network.graph import Network
from solvers.result import Result
from solvers.run.solve import run_game
from solvers.status import Status


def solve_whole(
    games: Games, network: Network, options: ModelOptions, last: Answer | None = None
) -> tuple[Result, Answer | None]:
    """Solve a model, and write its answer back if it has one. `last` is for a warm start.

    Return the result, laid out as the model's own game, and the answer for a later warm start.
    """
    host = WholeModel(games, network, last)
    with games.solving():
        (result, solved), answer = solve_model(host, options, time.monotonic())
    if not result.converged:
        clear_values(games.players, host.variables)
    is_too_large = host.own.reading.form is Form.PARTIAL_SUMS and games.has_long_sum
    layout = None if is_too_large else host.own
    result = laid_out(games.players, result, solved, layout)
    return _with_caveat(result, solved, layout), answer


class WholeModel:
    """The `Host` of a `Model`. `own` is its own game, once `facts` has compiled that."""

    def __init__(self, games: Games, network: Network, last: Answer | None = None) -> None:
        self.network = network
        self.variables = list(games.ownership.variables.values())
        self._games = games
        self._last = last
        self._judgement: Judgement | None = None  # of the latest run

    def facts(self, options: ModelOptions) -> Facts:
        self.own = own_game(self._games, options, self.network)
        return facts_of(self.own, options, self._last)

    def compiled(self, attempt: Attempt) -> Compiled | None:
        if attempt.is_warm and self._last is None:
            return None
        compiled = self.own if attempt.form is self.own.reading.form else self._games.conic()
        if attempt.is_warm and compiled and self._last and not self._last.fits(compiled):
            return None
        return compiled

    def run(self, compiled: Compiled, attempt: Attempt, options: ModelOptions) -> Result:
        source = source_of(self._games, compiled, options)
        if compiled is not self.own:
            options = portable(options, self.own)
        if attempt.is_warm and self._last is not None:
            options = replace(options, start=self._last.x, start_multipliers=self._last.multipliers)
        options = replace(options_for(compiled, options), method=attempt.method, warm_start=False)
        clear_values(self._games.players, self.variables)
        with in_written_terms(compiled):
            result = run_game(compiled.game, self.network, options, source)
        self._judgement = None
        if not result.converged:
            return result
        self._judgement = self._judged(Solved(result, compiled), options)
        status, note, _ = self._judgement
        if status is Status.CONVERGED:
            return replace(result, note=note).with_note(result.note)
        return replace(result, status=status, note=note, tolerance=None)

    def centred(self, failed: Solved, options: ModelOptions) -> WholeModel | None:
        result = failed.result
        if not np.isfinite(np.append(result.x, result.multipliers)).all():
            return None
        finding = (self._judgement or self._judged(failed, options)).finding
        if result.status is not Status.UNCONFIRMED and not finding.is_badly_scaled:
            return None
        centre = centre_of(finding, self._games.ownership, finding.least_cost)
        return WholeModel(self._games.centred(centre), self.network)

    def _judged(self, solved: Solved, options: ModelOptions) -> Judgement:
        x = solved.result.x
        multipliers = solved.result.multipliers
        return judged(solved.compiled, self._games.players, x, multipliers, options.tol)


def portable(options: ModelOptions, compiled: Compiled) -> ModelOptions:
    """Return options that were laid out for this game, in a form that suits any other."""
    start = options.start
    if start is not None and not isinstance(start, dict):
        x = np.reshape(start, (-1, compiled.game.n_variables))[0]
        start = {each: x[compiled.places(each)] for each in compiled.ownership.variables.values()}
    return replace(options, start=start, start_multipliers=None, reference=None)


def options_for(compiled: Compiled, options: ModelOptions) -> ModelOptions:
    """Return a model's options as its compiled game takes them."""
    if isinstance(options.start, dict):
        options = replace(options, start=start_of_values(compiled, options.start))
    return replace(options, check=False) if _is_monotone_as_meant(compiled) else options


def _with_caveat(result: Result, solved: Compiled, layout: Compiled | None) -> Result:
    """Add whether an answer of the conic game is unique, which the smooth game can tell."""
    if not result.converged or not solved.is_conic or layout is None or layout.is_conic:
        return result
    if len(result.x) != layout.game.n_variables:
        return result
    # The smooth game may have no derivative at the tip of a cone, and then it cannot tell.
    with np.errstate(all="ignore"), suppress(ValueError):
        note = caveat(layout.game, layout.game.project(result.x))
        # The variables that stand for a norm can cost a monotone game its monotonicity.
        if note == MERELY_MONOTONE or layout.problem.lift is None:
            return result.with_note(note)
    return result


def _is_monotone_as_meant(compiled: Compiled) -> bool:
    """Return whether only rounded data or uneven weights, and no wrong sign, spoil its
    monotonicity.
    """
    game = compiled.game
    if not isinstance(game, AffineGame) or game.is_monotone_on_equalities():
        return False
    if game.is_monotone_on_equalities(-ROUNDED_DATA, among=game.lower < game.upper):
        return True
    weights = np.array([player.weight for player in compiled.problem.players])
    if not np.ptp(weights):
        return False
    undo = sparse.diags_array(1 / weights[game.layout.owner])
    plain = Factors(undo @ game.D, undo @ game.E, game.C)
    return affine_game(plain, game.offset, game.dims, game.constraints).is_monotone()
