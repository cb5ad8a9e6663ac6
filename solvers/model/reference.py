"""The centralized answers to a model."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.centralized.reference.affine import Equilibrium
from solvers.centralized.reference.equilibrium import reference, refined
from solvers.centralized.replies.search import better_reply
from solvers.certificate.residuals import DEFAULT_TOLERANCE, LOOSEST, Certificate, Certifier
from solvers.compiler.chain import Compiled
from solvers.errors import NotMonotoneError, NotSolvedError
from solvers.methods.splitting.method import ConicSplitting
from solvers.model import verdict
from solvers.model.compilations import Games
from solvers.model.handover import portable
from solvers.model.layout import owned_values, point_of, without_partial_sums
from solvers.model.report import in_written_terms
from solvers.model.runs import Runs, options_for
from solvers.network.graph import Network
from solvers.written.checks.final.verdict import final_test
from solvers.written.expressions.player import constraints_of
from solvers.written.reference.joint import NoJointProblemError
from solvers.written.reference.solving import solve_as_written

# The values of `Equilibrium.method`, apart from the name of a method of ours.
AS_WRITTEN = "CVXPY"
POLISHED = "CVXPY, polished on the compiled game"
COMPILED = "solvers.reference on the compiled game"


class _UnconfirmedError(Exception):
    """The compiled game's answer is not one of the problems as written."""


def equilibrium_of(games: Games, options: dict[str, Any], clear: Callable[[], None]) -> Equilibrium:
    """The answer of the most independent route that passes the final test."""
    with suppress(NoJointProblemError):
        return _by_cvxpy(games)
    own = games.for_options(options)
    later = portable(options, own)
    splitting = later | {"method": ConicSplitting()}
    if own.is_conic:
        return _by_own_method(games, own, splitting, clear)
    clear()
    try:
        return _by_compiled_game(own, options_for(own, options))
    except _UnconfirmedError:
        return _by_own_method(games, own, later, clear)
    except (NotSolvedError, NotMonotoneError) as error:
        # That a quadratic game is not monotone is proved, and no other method changes it.
        is_refused = isinstance(error, NotMonotoneError) and own.game.is_affine
        if not is_refused and games.conic():
            with suppress(NotSolvedError):
                return _by_own_method(games, own, splitting, clear)
        raise


def _by_cvxpy(games: Games) -> Equilibrium:
    """CVXPY's answer. The smooth game, if it can be made, lays that out and may add digits."""
    players = games.players
    ownership = games.ownership
    found = solve_as_written(players, LOOSEST)
    decisions, compiled = owned_values(ownership), None
    with suppress(ValueError):
        compiled = None if games.needs_cones or games.has_long_sum else games.usual(check=False)
    x, multipliers = point_of(players, decisions, compiled)
    if compiled and not compiled.is_conic and (exact := refined(compiled.game, x, multipliers)):
        duals = (dual for each in constraints_of(players) for dual in each.dual_variables)
        of_cvxpy = [(each, each.value) for each in (*ownership.variables.values(), *duals)]
        if not _fault(compiled, exact):
            return replace(exact, from_cvxpy=True, method=POLISHED)
        for each, value in of_cvxpy:
            each.save_value(value)
    if final_test(players, DEFAULT_TOLERANCE).fault:
        raise NoJointProblemError
    note = f"CVXPY solved the problems as written, to the residual {found.error:.1e}."
    return Equilibrium(x, multipliers, Certificate(*[found.error] * 3), note, True, AS_WRITTEN)


def _by_compiled_game(compiled: Compiled, options: dict[str, Any]) -> Equilibrium:
    """`solvers.reference`, with the final test on the problems as written."""
    with in_written_terms(compiled):
        found = replace(reference(compiled.game, **options), method=COMPILED)
    with np.errstate(all="ignore"):
        point = found.x, found.multipliers, found.residual
        if not options.get("check", True) and better_reply(Certifier(compiled.game), *point):
            return found
    if _fault(compiled, found):
        raise _UnconfirmedError
    return found


def _by_own_method(
    games: Games, own: Compiled, options: dict[str, Any], clear: Callable[[], None]
) -> Equilibrium:
    clear()
    result = Runs(games, Network.star(len(games.players)), clear).confirmed(options)
    if not result.converged:
        raise NotSolvedError(f"no equilibrium was certified. {result.message}")
    point = point_of(games.players, owned_values(games.ownership), own)
    x, multipliers = without_partial_sums(*point, own)
    return Equilibrium(x, multipliers, result.certificate, result.note, method=result.method)


def _fault(compiled: Compiled, found: Equilibrium) -> str:
    players = compiled.problem.players
    return verdict.judged(
        compiled, players, found.x, found.multipliers, DEFAULT_TOLERANCE
    ).finding.fault
