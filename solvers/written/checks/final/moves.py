"""How far each player would move from the answer, at the prices that it pays.

The move `d` minimises `L(d) + sum_j force_j d_j^2 / (2 size_j)` within the player's bounds and
domains. `L` is its Lagrangian with each smooth part linearised, and each nearby kink as it is.
So the move is zero exactly at a KKT point, and otherwise grows in proportion to the error.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr
from solvers.conic.cones import Cone, Cones
from solvers.conic.program import Program
from solvers.written.checks.final.limits import Limits
from solvers.written.checks.final.sizes import NEAR, Sizes
from solvers.written.checks.final.subgradients import balanced_slopes
from solvers.written.checks.final.views import Views

# The value of a kink or another exact atom may cost nothing, as in a slack constraint. It would
# then be unbounded and cost Clarabel digits, so it gets this share of a variable's quadratic term.
_OF_EXACT = 1e-3
# Clarabel works in units of this many allowed errors.
_UNIT = 100.0
# Clarabel is asked for this accuracy.
_ASKED = 1e-10
# Its answer is believed down to this one.
_BELIEVED = 1e-5


class _ConicRows(NamedTuple):
    """`offset + matrix @ (the unknowns)` lies in a cone: the equalities first, the `cones` last."""

    matrix: Sparse
    offset: Array
    player: Array
    is_equality: Array
    cones: list[Cone]
    cone_player: Array


class Moves:
    """`paid` has the multiplier of each of `views.rows`. `is_hard` marks those that have none."""

    def __init__(self, views: Views, sizes: Sizes, paid: Array, is_hard: Array) -> None:
        self._views = views
        self._sizes = sizes
        self._allowed = sizes.accuracy.allowed
        self._player = views.player[views.decisions]
        self._lagrangian = views.at(views.rows, paid)
        self._lagrangian[views.costs] += views.graph.problems.senses
        self._unit = self._allowed * sizes.reach + views.graph.rounding[views.entry]
        hard = np.flatnonzero(is_hard)
        cells = views.rows[hard]
        is_near = -views.value[cells] <= NEAR * self._unit[cells]
        self._hard = hard[is_near & (sizes.reach[cells] > 0)]

    def errors(self) -> Array:
        """Return each decision's move, as a multiple of what is allowed; NaN if it was not found.

        One subgradient is tried first. A player whom that does not clear gets a program with its
        kinks, and then one with the epigraphs of its other atoms too.
        """
        views = self._views
        uses_others, lacks_slopes, has_kinks = np.zeros((3, views.graph.n_players), bool)
        for other in views.graph.others:
            users = views.player[views.cells_of(other.hubs)]
            uses_others[users] = True
            lacks_slopes[users] |= not other.has_slopes
        has_kinks[views.player[self._sizes.is_kink]] = True
        has_kinks[views.player[views.rows[self._hard]]] = True

        errors = np.where(lacks_slopes[self._player], np.nan, self._by_gradient())
        for may_clear, with_others in ((has_kinks & ~lacks_slopes, False), (uses_others, True)):
            has_failed = np.bincount(self._player, ~(np.abs(errors) <= 1)) > 0
            is_open = may_clear & has_failed
            if is_open.any():
                errors = np.where(
                    is_open[self._player], self._by_program(is_open, with_others), errors
                )
        return errors

    def _by_gradient(self) -> Array:
        views = self._views
        edges = self._views.edges
        allowed = self._sizes.allowed_in_gradient
        slope = balanced_slopes(views, self._lagrangian, allowed, self._unit)
        gradient = views.sweeps.backward(self._lagrangian.copy(), slope)[views.decisions]
        errors = views.at(views.decisions, -gradient / allowed)
        # The row of a variable's own bound has one edge, straight to the variable.
        is_hard = np.zeros(len(views), bool)
        is_hard[views.rows[self._hard]] = True
        hard = edges.take(np.flatnonzero(is_hard.take(edges.head)))
        is_variable = views.graph.variable[views.entry[hard.tail]] >= 0
        errors[hard.tail[is_variable & (hard.slope * errors[hard.tail] > 0)]] = 0.0
        return np.asarray(errors[views.decisions])

    def _by_program(self, is_open: Array, with_others: bool) -> Array:
        """Return the errors of the open players.

        The unknowns are the decisions, and the exact atoms.
        """
        views = self._views
        sizes = self._sizes
        limits = Limits(views, self._unit, self._allowed)
        kinks = np.flatnonzero(sizes.is_kink & is_open[views.player])
        limits.add_kinks(kinks)
        limits.add_rows(self._hard[is_open[views.player[views.rows[self._hard]]]])
        exact = [kinks]
        others = views.graph.others if with_others else []
        for other in others:
            hubs = views.cells_of(other.hubs)
            exact += [limits.add_epigraph(other, hub) for hub in hubs[is_open[views.player[hubs]]]]

        is_exact = views.at(np.concatenate(exact), 1.0) > 0
        slope = np.where(is_exact[views.edges.head], 0.0, views.edges.slope)
        added = np.arange(len(views), len(limits.unit))
        unknown = np.concatenate([views.decisions, *exact, added])
        player = limits.player[unknown]
        unit = np.where(limits.unit[unknown] > 0, limits.unit[unknown], self._allowed)

        n = len(views.decisions)
        cost = self._allowed**2 * sizes.cost[player]
        gradient = np.append(views.sweeps.backward(self._lagrangian.copy(), slope), 0.0 * added)
        curvature = np.zeros(len(unknown))
        curvature[:n] = sizes.allowed_in_gradient * unit[:n] / cost[:n]
        curvature[n : len(unknown) - len(added)] = _OF_EXACT
        rows = self._rows(limits, slope, unknown, unit)
        return _least(curvature, gradient[unknown] * unit / cost, rows, player, is_open)[:n]

    def _rows(self, limits: Limits, slope: Array, unknown: Array, unit: Array) -> _ConicRows:
        """Return the blocks in terms of the unknowns, by the chain rule.

        Both are in their units.
        """
        blocks = limits.blocks
        n_cells = len(limits.unit)
        counts = [len(each.offset) for each in blocks]
        firsts = np.cumsum(counts) - counts
        row = np.concatenate([first + each.row for first, each in zip(firsts, blocks, strict=True)])
        cell, entries, offset, row_unit, player = (
            np.concatenate([getattr(each, name) for each in blocks])
            for name in ("cell", "slope", "offset", "unit", "player")
        )
        row_unit = np.where(row_unit > 0, row_unit, 1.0)
        is_equality = np.concatenate(
            [np.full(len(each.offset), each.is_equality) for each in blocks]
        )
        is_conic = np.repeat([bool(each.cones) for each in blocks], counts)
        order = np.lexsort((~is_equality, is_conic))

        edges = self._views.edges.take(np.flatnonzero(slope))
        below = sparse.csr_array((slope[slope != 0], (edges.head, edges.tail)), (n_cells, n_cells))
        picks = sparse.csr_array(
            (unit, (unknown, np.arange(len(unknown)))), (n_cells, len(unknown))
        )
        level = sparse.csr_array((entries / row_unit[row], (row, cell)), (len(offset), n_cells))[
            order
        ]
        matrix = level @ picks
        level = level @ below
        while level.nnz:
            matrix = matrix + level @ picks
            level = level @ below
        cones = [cone for each in blocks for cone in each.cones]
        cone_player = np.array([each.player[0] for each in blocks for _ in each.cones], int)
        return _ConicRows(
            matrix,
            (offset / row_unit)[order],
            player[order],
            is_equality[order],
            cones,
            cone_player,
        )


def _least(
    curvature: Array, linear: Array, rows: _ConicRows, player: Array, is_open: Array
) -> Array:
    """Return the open players' unknowns that minimise a diagonal quadratic under the rows.

    Players with linear rows are solved for at once. Those with cones would cost each other digits.
    """
    batch = np.zeros(len(is_open), int)
    batch[rows.cone_player] = 1 + rows.cone_player
    found = np.zeros(len(linear))
    for each in np.unique(batch[is_open]):
        is_in = is_open & (batch == each)
        columns = np.flatnonzero(is_in[player])
        kept = np.flatnonzero(is_in[rows.player])
        program = Program(
            P=as_csr(sparse.diags_array(curvature[columns])),
            q=linear[columns] / _UNIT,
            A=-rows.matrix[kept][:, columns],
            b=rows.offset[kept] / _UNIT,
            n_equalities=int(rows.is_equality[kept].sum()),
            cones=Cones(rows.cones[k] for k in np.flatnonzero(is_in[rows.cone_player])),
        )
        solution = program.solve(accuracy=_ASKED)
        found[columns] = _UNIT * solution.x if solution.error <= _BELIEVED else np.nan
    return found
