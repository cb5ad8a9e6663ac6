"""The rows that confine a small move: the pieces of nearby kinks, and nearby bounds and domains."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, ranges
from solvers.conic.cones import Cone
from solvers.written.checks.final.epigraphs import epigraph_of
from solvers.written.checks.final.graph import Edges, Kind
from solvers.written.checks.final.sizes import NEAR
from solvers.written.checks.final.slopes import Other
from solvers.written.checks.final.views import Views


class LimitBlock(NamedTuple):
    """`offset + matrix @ (the changes of all cells)` is zero, or not negative, or in the `cones`.

    `row`, `cell` and `slope` list the matrix's entries. The other arrays have one entry a row.
    """

    row: Array
    cell: Array
    slope: Array
    offset: Array
    unit: Array
    player: Array
    is_equality: Array | bool = False
    cones: tuple[Cone, ...] = ()


class Limits:
    """Collects `blocks`. An epigraph may add cells, which are numbered after those of the views.

    Attributes:
        unit, player: the allowed error and the player of each cell, the added ones included.
    """

    def __init__(self, views: Views, unit: Array, allowed: float) -> None:
        self._views = views
        self._graph = views.graph
        self._allowed = allowed
        self.unit = unit
        self.player = views.player
        self.blocks: list[LimitBlock] = []

    def add_kinks(self, kinks: Array) -> None:
        """Add the limits of these kinks.

        Each of these cells is a largest, a smallest or a norm, and bounds its arguments.
        """
        edges, head, tail = self._arguments(kinks)
        gap = self._graph.gaps(edges)
        near = np.flatnonzero((edges.kind != Kind.NORM) & (gap <= NEAR * self.unit[head]))
        sign = np.where(edges.kind[near] == Kind.LARGEST, 1.0, -1.0)
        moved = np.flatnonzero(tail[near] >= 0)
        pieces = LimitBlock(
            row=np.append(np.arange(len(near)), moved),
            cell=np.append(head[near], tail[near][moved]),
            slope=np.append(sign, -(sign * edges.detail[near])[moved]),
            offset=gap[near],
            unit=self.unit[head[near]],
            player=self.player[head[near]],
        )
        self.blocks.append(pieces)

        for cell in np.unique(head[edges.kind == Kind.NORM]):
            entries, _, cells = self._arguments(np.array([cell]))
            offset = np.append(self._views.value[cell], self._graph.value[entries.tail])
            identity = sparse.eye_array(len(offset))
            rows = self._mapped(identity, np.append(cell, cells), offset, cell)
            self.blocks.append(rows._replace(cones=(Cone("soc", len(offset)),)))

    def add_rows(self, rows: Array) -> None:
        """Add these of `views.rows`. One that rounding has broken counts as just met."""
        views = self._views
        problems = self._graph.problems
        cones = dict(self._graph.cones(range(problems.n_listed, len(problems.limits))))
        is_cone = np.isin(views.row_limit[rows], list(cones))
        cells = views.rows[rows[~is_cone]]
        is_equality = problems.is_equality[views.row_number[rows[~is_cone]]]
        linear = LimitBlock(
            row=np.arange(len(cells)),
            cell=cells,
            slope=-np.ones(len(cells)),
            offset=np.where(is_equality, 0.0, np.maximum(-views.value[cells], 0)),
            unit=self.unit[cells],
            player=self.player[cells],
            is_equality=is_equality,
        )
        self.blocks.append(linear)
        for k in rows[is_cone]:
            limit = views.row_limit[k]
            number = views.row_number[k] - problems.starts[limit]
            self._add_cone(views.rows[k], cones[limit].split, number)

    def _add_cone(self, cell: int, split: Any, number: int) -> None:
        """Add one cone. `cell` is the row of the cone with this number among those of `split`."""
        _, _, excess = self._arguments(np.array([cell]))
        edges, _, cells = self._arguments(excess)
        cone = split.cones.cones[number]
        matrix = split.matrix[split.cones.starts[number] + np.arange(cone.size)][:, edges.detail]
        offset = matrix @ self._graph.value[edges.tail]
        offset += max(self._views.value[cell], 0) * cone.direction
        self.blocks.append(self._mapped(matrix, cells, offset, cell)._replace(cones=(cone,)))

    def add_epigraph(self, other: Other, hub: int) -> Array:
        """Add the epigraph of an atom, for the player who has the cell `hub`.

        Gives its results' cells.
        """
        views = self._views
        value = self._graph.value
        edges, _, arguments = self._arguments(np.array([hub]))
        results = other.results[other.hubs.searchsorted(views.entry[hub])]
        reach = np.where(arguments >= 0, self.unit[arguments] / self._allowed, 0.0)
        epigraph = epigraph_of(other.atom, value[edges.tail], value[results], reach)

        cells = views.find(results, self.player[hub])
        used = cells[cells >= 0]
        # A result that the player does not use is free to follow the arguments.
        cells[cells < 0] = self._new_cells(np.abs(value[results[cells < 0]]) + reach.max(), hub)
        columns = np.concatenate([arguments, cells, self._new_cells(epigraph.unit_of_added, hub)])

        program = epigraph.program
        linear, conic = (
            self._mapped(-program.A[part], columns, program.b[part], hub)._replace(
                unit=self._allowed * epigraph.unit_of_row[part]
            )
            for part in (slice(program.n_linear), slice(program.n_linear, None))
        )
        is_equality = np.arange(program.n_linear) < program.n_equalities
        self.blocks.append(linear._replace(is_equality=is_equality))
        self.blocks.append(conic._replace(cones=tuple(program.cones.cones)))
        return np.asarray(used)

    def _new_cells(self, sizes: Array, beside: int) -> Array:
        first = len(self.unit)
        self.unit = np.append(self.unit, self._allowed * sizes)
        self.player = np.append(self.player, np.full(len(sizes), self.player[beside]))
        return np.arange(first, len(self.unit))

    def _arguments(self, cells: Array) -> tuple[Edges, Array, Array]:
        """Return all edges of these cells' entries; and for each, its head's cell and its tail's or
        -1.
        """
        graph = self._graph
        entries = self._views.entry[cells]
        edges = graph.edges.take(ranges(graph.first_edge[entries], graph.n_edges[entries]))
        head = cells.repeat(graph.n_edges[entries])
        return edges, head, self._views.find(edges.tail, self.player[head])

    def _mapped(self, matrix: Any, cells: Array, offset: Array, beside: int) -> LimitBlock:
        """Return `offset + matrix @ (the changes of these cells)`, with the unit and player of
        `beside`.

        A cell of -1 does not change.
        """
        entries = sparse.coo_array(matrix)
        is_moved = cells[entries.col] >= 0
        return LimitBlock(
            row=entries.row[is_moved],
            cell=cells[entries.col[is_moved]],
            slope=entries.data[is_moved],
            offset=offset,
            unit=np.full(len(offset), self.unit[beside]),
            player=np.full(len(offset), self.player[beside]),
        )
