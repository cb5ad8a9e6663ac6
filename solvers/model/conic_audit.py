"""Tests the answer of a conic game against the values of the problem that it was made from.

A variable in a cone only bounds the term that it stands for. So at the answer, each term must cost
what it was charged, and no small move may lower the Lagrangian of the terms themselves.
"""

from __future__ import annotations

from itertools import islice

import numpy as np

from solvers.arrays import Array
from solvers.games.conic import ConicGame
from solvers.model.audit import Moves
from solvers.model.chain import Compiled
from solvers.model.claims import points_near
from solvers.model.conic_assembly import ConicAssembly
from solvers.model.forms import Forms
from solvers.model.problem import Problem
from solvers.model.tape import Tape
from solvers.written.confirmation import STEP
from solvers.written.wording import shown

# As shares of all players' costs: what is always allowed, and the multiple of the residual.
_AGREEMENT, _RESIDUALS = 1e-6, 100.0
_MOVES = 4


def conic_mismatch(
    compiled: Compiled, x: Array, multipliers: Array, size: Array, residual: float
) -> str:
    """The first fault, with its player and expression; empty if there is none."""
    assembly, game, problem = compiled.assembly, compiled.game, compiled.distinct
    assert isinstance(assembly, ConicAssembly) and isinstance(game, ConicGame)
    cost = (np.abs(game.pseudo_gradient(x)) + game.curvature * size) @ size + game.units.cost / 100
    allowed = (_AGREEMENT + _RESIDUALS * residual) * cost
    gaps = _misstated(assembly, x)
    for player in (problem.players[i] for i in np.flatnonzero(gaps > allowed)):
        return (
            f"{player.name}: the objective {shown(player.objective)} was compiled wrongly: "
            f"its conic form misstates it by {gaps.max():.6g}"
        )

    decisions, n = x[compiled.decisions], problem.n_players
    prices = assembly.row_multipliers(x, multipliers)[: len(problem.is_linear)]
    now = compiled.evaluated(decisions)
    values = compiled.values(decisions, now)
    # Rounding may put a point outside a domain, where a row has no value to test.
    for row in np.flatnonzero(np.isfinite(values[n:]) & (np.abs(prices * values[n:]) > allowed)):
        return f"{problem.row_place(row)}: {problem.row_name(row)} has a price, but does not bind"
    moves, tape = Moves(compiled), problem.tape
    for near in islice(points_near(compiled, x, size * game.is_judged(game.layout)), _MOVES):
        moved = tape.at(now.values[tape.inputs] + moves.of_inputs(near - decisions), now)
        changes = np.append(np.zeros(n), moves.of_linear_rows(near - decisions))
        changes[np.append(np.arange(n), n + problem.curved)] = tape.outputs @ (
            moved.values - now.values
        )
        # A cone holds its atom's domain too, and takes part of the price of a row that states it.
        is_outside = (values + changes)[n:][
            (problem.rows.entry < 0) & ~problem.rows.is_equality
        ] > 0
        paid = changes * np.append(np.ones(n), prices)
        if (
            -np.inf < paid.sum() < -(STEP * allowed + _RESIDUALS * residual * cost)
            and not is_outside.any()
        ):
            player = problem.players[int(paid[:n].argmin())]
            return (
                f"{player.name}: the objective {shown(player.objective)} or a constraint was "
                f"compiled wrongly: a small move lowers the Lagrangian by {-paid.sum():.6g}"
            )
    return ""


def _misstated(assembly: ConicAssembly, x: Array) -> Array:
    """For each player, how far its cost with the added variables is from its cost without."""
    split, graph, paid = assembly.split, assembly.problem.graph, assembly.paid
    nodes = graph.expansion @ x
    nodes[0] = 1.0
    charged = (
        paid.linear.matrix(len(graph)) @ nodes + paid.curvature.matrix(len(graph)) @ nodes**2 / 2
    )
    own = x[graph.places[split.smooth.graph.variables]]
    gaps = split.payers.T @ np.nan_to_num(
        np.abs(_values(split.smooth, split.terms, own) - charged), posinf=0
    )

    # Each of the last rows is h - t, or t - h, for a variable t that a rival reads too.
    epigraphs = split.smooth.rows.forms.take(split.epigraphs)
    t = epigraphs.only(split.smooth.graph.owner[epigraphs.nodes] >= 0)
    tight = own.copy()
    tight[split.smooth.graph.places[t.nodes]] -= _values(split.smooth, epigraphs, own) / t.weights
    costs = [_values(split.smooth, split.smooth.costs, each) for each in (own, tight)]
    return np.asarray(gaps + np.nan_to_num(np.abs(costs[0] - costs[1])))


def _values(problem: Problem, forms: Forms, x: Array) -> Array:
    tape = Tape(problem.graph, forms)
    return np.asarray(
        tape.outputs @ tape.at((problem.graph.expansion @ x)[tape.source[tape.inputs]]).values
    )
