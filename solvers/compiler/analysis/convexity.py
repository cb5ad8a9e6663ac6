"""Whether each player's problem is convex: proved, refuted at a feasible point, or open."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr
from solvers.compiler.analysis.analysis import Analysis
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.problem import Problem
from solvers.compiler.ir.tape import Tape, own_slopes

# Rounding can make an eigenvalue of a Hessian with a unit diagonal this negative.
_ROUNDING = 1e-9
# Data that were stored with few digits, as a singular covariance may be, can make it this negative.
# Such a cost is taken, and is not called convex: its answer gets a search for better replies.
ROUNDED_DATA = 1e-3


class Convexity(NamedTuple):
    """A `fault` is a player, and the row that is not convex for it, or -1 for its cost."""

    is_proved: bool
    fault: tuple[int, int] | None = None


def convexity_of(problem: Problem, points: Iterable[Array]) -> Convexity:
    """By the rules of composition and a quadratic's eigenvalues; else by Hessians at `points`."""
    N, rows, curved = problem.n_players, problem.rows, problem.curved
    row, players, functions = np.full(N, -1), np.arange(N), problem.costs
    if curved.size:
        both = np.append(curved, curved[rows.is_equality[curved]])
        signs = np.where(np.arange(len(both)) < len(curved), 1.0, -1.0)
        sides = rows.forms.take(both).scaled(signs)
        # A row that is convex for all at once need not be copied for each.
        jointly = Analysis(problem, sides, rows.binds[both])
        is_open = ~jointly.of_forms(jointly.tape.outputs).is_convex
        side, bound = rows.binds[both].nonzero()
        side, players = side[is_open[side]], np.append(players, bound[is_open[side]])
        row, functions = np.append(row, both[side]), Forms.stacked([functions, sides.take(side)])

    analysis = Analysis(problem, functions if curved.size else problem.tape, problem.just(players))
    terms, facts = Forms.from_matrix(analysis.tape.outputs), analysis.nodes
    is_doubtful = ~np.where(terms.weights > 0, *(each[terms.nodes] for each in facts[-2:]))
    is_quadratic = (facts.degree[terms.nodes] <= 2) | (facts.mover[terms.nodes] == 0)
    written = analysis.written(analysis.tape.outputs)

    def refuted(forms: Forms, among: Array, points: Iterable[Array], slack: float) -> Array:
        if not (wanted := np.flatnonzero(among)).size:
            return wanted
        tape = Tape(problem.graph, forms.take(wanted))
        own = own_slopes(problem.graph, tape, problem.just(players[wanted]))
        found = (_not_convex(problem, tape, own, x, slack) for x in points)
        return wanted[next((each for each in found if each.size), wanted[:0])]

    # An atom such as a p-norm is convex, although the operations that it is made of do not say so.
    for k in np.flatnonzero(terms.totals(is_doubtful & ~is_quadratic)):
        source = problem.origins[rows.origin[row[k]]] if k >= N else problem.players[k].objective
        with suppress(RecursionError):
            is_doubtful[terms.starts[k] : terms.starts[k + 1]] &= not source.is_dcp()
    is_open = terms.totals(is_doubtful & ~is_quadratic) > 0
    quadratics = written.only(is_quadratic & (facts.mover[terms.nodes] > 0))
    origin = [np.zeros(len(problem.owner))]
    not_convex = refuted(quadratics, (terms.totals(is_doubtful) > 0) & ~is_open, origin, 0.0)
    is_open[not_convex] = True
    is_suspect = np.isin(np.arange(len(is_open)), not_convex) & (terms.totals(~is_quadratic) == 0)
    faults = refuted(quadratics, is_suspect, origin, ROUNDED_DATA)
    if not faults.size:
        faults = refuted(written, is_open, points, ROUNDED_DATA)
    fault = (int(players[faults[0]]), int(row[faults[0]])) if faults.size else None
    return Convexity(not is_open.any(), fault)


def _not_convex(problem: Problem, tape: Tape, own_slope: Sparse, x: Array, slack: float) -> Array:
    """The functions whose own Hessian at `x` has an eigenvalue below -`slack` and rounding."""
    own, n = own_slope.tocoo(), len(x)
    is_free = (problem.bounds.lower < problem.bounds.upper)[own.col]
    keys = tape.function[tape.inputs][own.row] * n + own.col
    keys, column = np.unique(keys, return_inverse=True)
    slopes = sparse.csr_array((own.data * is_free, (own.row, column)), (own.shape[0], len(keys)))
    now = tape.at((problem.graph.expansion @ x)[tape.source[tape.inputs]])
    inner = tape.hessian(now, own=True)
    hessian, function = as_csr(slopes.T @ inner @ slopes), keys // n
    diagonal = hessian.diagonal()
    margin = diagonal + np.abs(diagonal) - abs(hessian).sum(axis=1)  # Gershgorin's
    if not (margin < 0).any():
        return np.zeros(0, int)
    # The terms set the scale, since those of a linear cost may cancel to rounding.
    unsigned = abs(tape.hessian(now, own=True, unsigned=True))
    terms, found = (abs(slopes).T @ unsigned @ abs(slopes)).diagonal(), []
    for each in np.unique(function[margin < 0]):
        own_places = slice(*function.searchsorted([each, each + 1]))
        block = hessian[own_places, own_places].toarray()
        root = np.sqrt(np.maximum(terms[own_places], 1e-12 * np.abs(block).max(axis=1)))
        block /= np.outer(*[np.where(root > 0, root, 1.0)] * 2)
        if np.isfinite(block).all() and np.linalg.eigvalsh(block)[0] < -slack - _ROUNDING * len(
            block
        ):
            found.append(each)
    return np.array(found, int)
