"""Whether each player's problem is convex: proved, refuted at a feasible point, or open."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr, numbered, with_entries
from solvers.compiler.analysis.analysis import Analysis
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.problem import Problem
from solvers.compiler.ir.tape import Tape, own_slopes
from solvers.games.base import Factors

# Rounding can make an eigenvalue of a Hessian with a unit diagonal this negative.
_ROUNDING = 1e-9
# Data that were stored with few digits, as a singular covariance may be, can make it this negative.
# Such a cost is taken, and is not called convex: its answer gets a search for better replies.
ROUNDED_DATA = 1e-3


class NotConvex(NamedTuple):
    """A `player`, and the `row` that is not convex in its variables, or -1 for its cost."""

    player: int
    row: int


class Convexity(NamedTuple):
    """What is known of a problem's convexity. It may be neither proved nor have a `fault`."""

    is_proved: bool
    fault: NotConvex | None = None


class _Claims(NamedTuple):
    """Each of the `functions` must be convex for one `player`. Its `row` is -1 for a cost."""

    functions: Forms
    player: Array
    row: Array


def convexity_of(problem: Problem, points: Iterable[Array]) -> Convexity:
    """Judge by the rules of composition and by eigenvalues, and else by Hessians at `points`."""
    claims = _claims(problem)
    functions = claims.functions if problem.curved.size else problem.tape
    analysis = Analysis(problem, functions, problem.just(claims.player))
    facts = analysis.nodes
    terms = Forms.from_matrix(analysis.tape.outputs)
    is_moved = facts.mover[terms.nodes] > 0
    is_quadratic = (facts.degree[terms.nodes] <= 2) | ~is_moved
    is_doubtful = ~np.where(
        terms.weights > 0, facts.is_convex[terms.nodes], facts.is_concave[terms.nodes]
    )
    for k in np.flatnonzero(terms.totals(is_doubtful & ~is_quadratic)):
        if _is_convex_to_cvxpy(problem, claims.player[k], claims.row[k]):
            is_doubtful[terms.starts[k] : terms.starts[k + 1]] = False
    is_open = terms.totals(is_doubtful & ~is_quadratic) > 0

    # Where only quadratic terms are in doubt, their constant Hessian settles it.
    written = analysis.written(analysis.tape.outputs)
    quadratics = claims._replace(functions=written.only(is_quadratic & is_moved))
    origin = [np.zeros(len(problem.owner))]
    is_in_doubt = (terms.totals(is_doubtful) > 0) & ~is_open
    indefinite = _refuted(problem, quadratics, np.flatnonzero(is_in_doubt), origin, 0.0)
    is_open[indefinite] = True

    has_only_quadratics = terms.totals(~is_quadratic) == 0
    suspects = indefinite[has_only_quadratics[indefinite]]
    faults = _refuted(problem, quadratics, suspects, origin, ROUNDED_DATA)
    if not faults.size:
        whole = claims._replace(functions=written)
        faults = _refuted(problem, whole, np.flatnonzero(is_open), points, ROUNDED_DATA)
    if not faults.size:
        return Convexity(is_proved=not is_open.any())
    return Convexity(False, NotConvex(int(claims.player[faults[0]]), int(claims.row[faults[0]])))


def has_dominant_blocks(jacobian: Factors, owner: Array) -> bool:
    """Return whether each player's own block of `D + E C` is diagonally dominant.

    `owner` (n,) has the player of each variable.
    """
    D, E, C = (factor.tocoo() for factor in jacobian)
    # Each player gets its own copy of the aggregate, so that the product has only own blocks.
    keys = np.append(owner[E.row] * C.shape[0] + E.col, owner[C.col] * C.shape[0] + C.row)
    of_E, of_C = np.split(numbered(keys), [E.nnz])
    reading = sparse.csr_array((E.data, (E.row, of_E)), (len(owner), len(keys)))
    adding = sparse.csr_array((C.data, (of_C, C.col)), (len(keys), len(owner)))
    own = with_entries(jacobian.D, D.data * (owner[D.row] == owner[D.col]))
    return bool((_gershgorin_margins(own + reading @ adding) >= 0).all())


def _gershgorin_margins(matrix: Sparse) -> Array:
    """Return each diagonal entry less the magnitudes of the others in its row."""
    diagonal = matrix.diagonal()
    return np.asarray(diagonal + np.abs(diagonal) - abs(matrix).sum(axis=1))


def _claims(problem: Problem) -> _Claims:
    """List the costs, and each curved row for each player whom it binds. An equality is two."""
    players = np.arange(problem.n_players)
    no_rows = np.full(problem.n_players, -1)
    curved = problem.curved
    if not curved.size:
        return _Claims(problem.costs, players, no_rows)
    rows = problem.rows
    both = np.append(curved, curved[rows.is_equality[curved]])
    sides = rows.forms.take(both).scaled(np.where(np.arange(len(both)) < len(curved), 1.0, -1.0))
    # A row that is convex for all at once need not be copied for each.
    jointly = Analysis(problem, sides, rows.binds[both])
    is_open = ~jointly.of_forms(jointly.tape.outputs).is_convex
    side, bound = rows.binds[both].nonzero()
    bound = bound[is_open[side]]
    side = side[is_open[side]]
    return _Claims(
        functions=Forms.stacked([problem.costs, sides.take(side)]),
        player=np.append(players, bound),
        row=np.append(no_rows, both[side]),
    )


def _is_convex_to_cvxpy(problem: Problem, player: int, row: int) -> bool:
    """Return whether CVXPY's rules find this function convex for the player.

    CVXPY knows that an atom such as a p-norm is convex, although its operations do not tell.
    """
    if row < 0:
        written = problem.players[player].objective
    else:
        written = problem.origins[problem.rows.origin[row]]
    with suppress(RecursionError):
        return bool(written.is_dcp())
    return False


def _refuted(
    problem: Problem, claims: _Claims, among: Array, points: Iterable[Array], slack: float
) -> Array:
    """Return those of the claims `among` that fail at the first of the points where any does."""
    if not among.size:
        return among
    tape = Tape(problem.graph, claims.functions.take(among))
    own = own_slopes(problem.graph, tape, problem.just(claims.player[among]))
    for x in points:
        failed = _not_convex(problem, tape, own, x, slack)
        if failed.size:
            return np.asarray(among[failed])
    return among[:0]


def _not_convex(problem: Problem, tape: Tape, own_slope: Sparse, x: Array, slack: float) -> Array:
    """Return the functions whose own Hessian at `x` has an eigenvalue below -`slack`."""
    # Each function gets its own copy of its free variables, so one matrix has all Hessians.
    own = own_slope.tocoo()
    is_free = (problem.bounds.lower < problem.bounds.upper)[own.col]
    keys = tape.function[tape.inputs][own.row] * len(x) + own.col
    keys, column = np.unique(keys, return_inverse=True)
    function = keys // len(x)
    slopes = sparse.csr_array((own.data * is_free, (own.row, column)), (own.shape[0], len(keys)))
    now = tape.at((problem.graph.expansion @ x)[tape.input_nodes])
    hessian = as_csr(slopes.T @ tape.hessian(now, own=True) @ slopes)

    suspects = np.unique(function[_gershgorin_margins(hessian) < 0])
    if not suspects.size:
        return np.zeros(0, int)
    # The terms set the scale, since those of a linear cost may cancel to rounding.
    unsigned = abs(tape.hessian(now, own=True, unsigned=True))
    terms = (abs(slopes).T @ unsigned @ abs(slopes)).diagonal()
    found = []
    for suspect in suspects:
        places = slice(*function.searchsorted([suspect, suspect + 1]))
        if _is_indefinite(hessian[places, places].toarray(), terms[places], slack):
            found.append(suspect)
    return np.array(found, int)


def _is_indefinite(hessian: Array, terms: Array, slack: float) -> bool:
    """Return whether a Hessian (d, d), scaled by its diagonal's `terms` (d,), bends downwards."""
    root = np.sqrt(np.maximum(terms, 1e-12 * np.abs(hessian).max(axis=1)))
    root = np.where(root > 0, root, 1.0)
    scaled = hessian / np.outer(root, root)
    if not np.isfinite(scaled).all():
        return False
    return bool(np.linalg.eigvalsh(scaled)[0] < -slack - _ROUNDING * len(scaled))
