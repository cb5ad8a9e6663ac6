"""The centralized answers to a model."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from solvers.arrays import Array
from solvers.centralized.reference.affine import Equilibrium
from solvers.centralized.reference.equilibrium import reference, refined
from solvers.centralized.replies.search import better_reply
from solvers.certificate.residuals import DEFAULT_TOLERANCE, LOOSEST, Certificate, Certifier
from solvers.compiler.compiled import Compiled
from solvers.errors import NotMonotoneError, NotSolvedError
from solvers.methods.splitting.method import ConicSplitting
from solvers.model import verdict
from solvers.model.compilations import Games
from solvers.model.layout import owned_values, point_of, without_partial_sums
from solvers.model.options import ModelOptions
from solvers.model.plan import plain_game
from solvers.model.report import in_written_terms
from solvers.model.verdict import clear_values
from solvers.model.whole import options_for, portable, solve_whole
from solvers.network.graph import Network
from solvers.result import Interrupted
from solvers.status import Status
from solvers.written.checks.final.verdict import final_test
from solvers.written.reference.joint import NoJointProblemError
from solvers.written.reference.solving import solve_as_written

# The values of `Equilibrium.method`, apart from the name of a method of ours.
AS_WRITTEN = "CVXPY"
POLISHED = "CVXPY, polished on the compiled game"
COMPILED = "solvers.reference on the compiled game"


class _UnconfirmedError(Exception):
    """The compiled game's answer is not one of the problems as written."""


def equilibrium_of(games: Games, options: ModelOptions) -> Equilibrium:
    """Return the answer of the most independent route that passes the final test."""
    with suppress(NoJointProblemError):
        return _by_cvxpy(games)
    own = plain_game(games, options)
    by_any_method = portable(options, own)
    by_splitting = replace(by_any_method, method=ConicSplitting())
    if own.is_conic:
        return _by_own_method(games, own, by_splitting)
    clear_values(games.players, list(games.ownership.variables.values()))
    try:
        return _by_compiled_game(own, options_for(own, options))
    except _UnconfirmedError:
        return _by_own_method(games, own, by_any_method)
    except (NotSolvedError, NotMonotoneError) as error:
        # That a quadratic game is not monotone is proved, and no other method changes it.
        is_refused = isinstance(error, NotMonotoneError) and own.game.is_affine
        if not is_refused and games.conic():
            with suppress(NotSolvedError):
                return _by_own_method(games, own, by_splitting)
        raise


def _by_cvxpy(games: Games) -> Equilibrium:
    """Let CVXPY solve the problems. The smooth game lays its answer out, and may add digits."""
    found = solve_as_written(games.players, LOOSEST)
    smooth = _smooth_game(games)
    x, multipliers = point_of(games.players, owned_values(games.ownership), smooth)
    polished = _polished(smooth, x, multipliers) if smooth else None
    if polished is not None:
        return polished
    if final_test(games.players, DEFAULT_TOLERANCE).fault:
        raise NoJointProblemError
    note = f"CVXPY solved the problems as written, to the residual {found.error:.1e}."
    certificate = Certificate(found.error, found.error, found.error)
    return Equilibrium(x, multipliers, certificate, note, from_cvxpy=True, method=AS_WRITTEN)


def _smooth_game(games: Games) -> Compiled | None:
    """Return the model's smooth game, if it has one of a modest size."""
    if games.needs_cones or games.has_long_sum:
        return None
    with suppress(ValueError):
        compiled = games.usual(check=False)
        return None if compiled.is_conic else compiled
    return None


def _polished(smooth: Compiled, x: Array, multipliers: Array) -> Equilibrium | None:
    """Refine CVXPY's answer on the game. If that fails the final test, CVXPY's values stay."""
    exact = refined(smooth.game, x, multipliers)
    if exact is None:
        return None
    duals = [dual for each in smooth.reading.constraints for dual in each.dual_variables]
    of_cvxpy = [(each, each.value) for each in (*smooth.ownership.variables.values(), *duals)]
    if not _fault(smooth, exact):
        return replace(exact, from_cvxpy=True, method=POLISHED)
    for each, value in of_cvxpy:
        each.save_value(value)
    return None


def _by_compiled_game(compiled: Compiled, options: ModelOptions) -> Equilibrium:
    """Call `solvers.reference`, and put its answer to the final test on the problems as written."""
    with in_written_terms(compiled):
        found = reference(compiled.game, check=options.check, start=options.start)
    found = replace(found, method=COMPILED)
    with np.errstate(all="ignore"):
        point = found.x, found.multipliers, found.residual
        if not options.check and better_reply(Certifier(compiled.game), *point):
            return found
    if _fault(compiled, found):
        raise _UnconfirmedError
    return found


def _by_own_method(games: Games, own: Compiled, options: ModelOptions) -> Equilibrium:
    """Run a decentralized method on a star, whose hub does what a central solver would."""
    result, _ = solve_whole(games, Network.star(len(games.players)), options)
    if result.status is Status.INTERRUPTED:
        raise Interrupted(result)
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
