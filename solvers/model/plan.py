"""Which forms of a model are tried, and in what order. A `Model` and an `Agent` both ask here."""

from __future__ import annotations

from typing import Any, NamedTuple

from solvers.compiler.compiled import Compiled
from solvers.compiler.read.expressions import Form
from solvers.methods.base import Method
from solvers.model.compilations import Games
from solvers.model.options import ModelOptions
from solvers.model.resuming import has_triangles, was_conic
from solvers.model.start import Answer, is_conic
from solvers.network.faults import Faults
from solvers.network.graph import Network
from solvers.network.links import Links


class Facts(NamedTuple):
    """What the plan depends on. A fact holds for agents if it holds for any of their processes.

    A model `needs_cones` if its own game is conic. It `prefers_cones` if Newton's method would be
    slow on it. `ended_with_cones` is about the answer that a warm start would begin at.
    """

    needs_cones: bool = False
    prefers_cones: bool = False
    has_partial_sums: bool = False
    ended_with_cones: bool = False


class Attempt(NamedTuple):
    """One run: a form of the model, and a method, or None for the one that suits that form."""

    form: Form
    method: Method[Any] | None
    is_warm: bool = False


def plan(facts: Facts, options: ModelOptions, network: Network) -> list[Attempt]:
    """Return the attempts in their order. Each is made only if those before it have given up.

    An attempt is passed over if the model lacks its form, or has no answer that fits a warm start.
    """
    smooth = Form.PARTIAL_SUMS if facts.has_partial_sums else Form.SMOOTH
    if facts.needs_cones:
        forms = [Form.CONIC]
    elif not may_choose(options, network):
        forms = [smooth]
    elif facts.prefers_cones:
        forms = [Form.CONIC, smooth]
    else:
        forms = [smooth, Form.CONIC]
    attempts = [Attempt(form, options.method) for form in forms]

    last_form = Form.CONIC if facts.ended_with_cones else smooth
    if options.warm_start and last_form in forms:
        attempts.insert(0, Attempt(last_form, options.method, is_warm=True))
    return attempts


def may_choose(options: ModelOptions, network: Network) -> bool:
    """Return whether the caller wants an answer by any method, on links that suit the conic one."""
    if options.method is not None or options.tol == 0 or network.is_directed:
        return False
    links = options.links or Links()
    if not isinstance(links, Links):
        return False
    if links.is_perfect:
        return True
    return links.resend is not False and not Faults(links, network).beyond_resending()


def facts_of(own: Compiled, options: ModelOptions, last: Answer | None) -> Facts:
    """Return the facts of a model whose `own_game` is this one."""
    prefers_cones = was_conic(options)
    if prefers_cones is None:
        # Newton's method is slow on `norm(a) <= t`, and fails at that cone's tip.
        lift = own.problem.lift
        prefers_cones = lift is not None and lift.has_cones and not options.has_arrays
    return Facts(
        needs_cones=own.is_conic,
        prefers_cones=prefers_cones,
        has_partial_sums=own.reading.form is Form.PARTIAL_SUMS,
        ended_with_cones=is_conic(last),
    )


def own_game(games: Games, options: ModelOptions, network: Network) -> Compiled:
    """Compile the game that the model keeps to, unless the plan tries cones beside it.

    It has partial sums if they help, and if no array or checkpoint is laid out for another game.
    """
    is_free = may_choose(options, network)
    shorter = games.with_partial_sums() if is_free and not options.has_arrays else None
    if shorter is not None and not has_triangles(options, games, shorter):
        return shorter
    return plain_game(games, options, is_free)


def plain_game(games: Games, options: ModelOptions, is_free: bool = True) -> Compiled:
    """Compile the game that arrays are laid out for. `is_free` is what `may_choose` says."""
    if options.method is not None:
        wants_cones = getattr(options.method, "takes_cones", False)
    else:
        wants_cones = is_free and games.has_long_sum and was_conic(options) is not False
    conic = games.conic() if wants_cones else None
    return conic or games.usual(options.check)
