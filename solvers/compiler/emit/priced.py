"""The priced game, which has only linear constraints: each multiplier of `g` is a variable."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from solvers.compiler.emit.assembly import Assembly
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.graph import Builder
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.problem import Problem, ProblemRows
from solvers.compiler.ir.sizing import Sizing
from solvers.games.base import Priced


def priced_game(assembly: Assembly, sizing: Sizing) -> Priced:
    """Return the priced form of an assembled game, whose variables have this `sizing`."""
    problem = assembly.problem
    curved = np.flatnonzero(~problem.is_ordinary)
    rows = problem.rows.take(curved)
    priced, price = _with_prices(problem, rows)

    value, spread = sizing.spread(problem.graph, rows.forms)
    reach = spread + np.abs(value)
    size = sizing.cost / np.where(reach > 0, reach, 1.0)
    start = np.where(rows.is_equality, 0.0, size)
    game = Assembly(priced, sizing.extended(problem.graph, priced.graph, start, size)).game

    places = priced.graph.places
    entries = assembly.entries_of_g
    price_of_entry = places[price.nodes][curved.searchsorted(assembly.row[entries])]
    return Priced(game, places[problem.graph.variables], price_of_entry, assembly.sign[entries])


def _with_prices(problem: Problem, rows: ProblemRows) -> tuple[Problem, Forms]:
    """Return the problem with a price in place of each of these rows `g <= 0`, and the prices.

    The first player whom a row binds holds its price, and has the slope -g in it. All whom it
    binds pay the price times g.
    """
    build = Builder(problem.graph)
    holder = rows.binds.indices[rows.binds.indptr[:-1]].astype(int)
    price = build.variables(holder)
    g = build.with_sums(rows.forms)
    # Term by term, so that each player keeps only those that it can move.
    given_price = build.nodes(Op.GIVEN, price).take(g.form_of_term)
    paid = build.products(given_price, Forms.of(g.nodes, g.weights)).added(g.form_of_term, len(g))
    gain = build.products(price, build.nodes(Op.GIVEN, g))
    row, payer = (part.astype(int) for part in rows.binds.nonzero())
    costs = problem.costs + paid.take(row).added(payer, problem.n_players)
    costs -= gain.added(holder, problem.n_players)

    floors = ProblemRows.inequalities(-price, problem.just(holder), rows.origin)
    ordinary = problem.rows.take(np.flatnonzero(problem.is_ordinary))
    kept = ProblemRows.stacked([ordinary, floors.take(np.flatnonzero(~rows.is_equality))])
    return replace(problem, graph=build.graph(), costs=costs, rows=kept), price
