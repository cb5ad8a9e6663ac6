"""A process's players, with the aggregate and the coupling rows numbered as on all processes.

The totals and the agreed rows come first. If players of one process refer to each other directly,
the sums and the rows between them follow, process after process.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.agent.local import LocalModel
from solvers.arrays import Array, Sparse, as_csr
from solvers.certificate.units import Units, hints_of, units_of
from solvers.compiler.chain import Compiled
from solvers.compiler.reductions.cost_terms import NotConicError
from solvers.games import stacks
from solvers.games.base import BaseGame
from solvers.games.conic import ConicCosts, ConicGame
from solvers.games.costs import LocalModel as CostModel
from solvers.games.costs import OwnCosts
from solvers.games.layout import Layout
from solvers.games.stacks import Stack
from solvers.players.block import Block
from solvers.players.rows import RowFacts, Rows


class Constants(NamedTuple):
    """What the processes have agreed on. The counts have one entry a process."""

    ids: Array
    n_players: int
    is_affine: bool
    typical_cost: float
    sum_counts: Array
    row_counts: Array
    row_limits: Array
    row_floors: Array


class Placement:
    """The game that the method sees is the priced one, if the compiled game has one."""

    def __init__(self, local: LocalModel, compiled: Compiled) -> None:
        self.local, self.compiled, plain = local, compiled, compiled.game
        self.game: BaseGame = plain.priced.game if plain.priced else plain
        game, n_own = self.game, plain.n_players - 1
        self.agreed, self.scales = local.agreed_rows(compiled)
        is_other = ~np.isin(np.arange(len(game.limits)), self.agreed)
        self.direct = np.flatnonzero(is_other & (game.row_reach > 1))
        self._own_rows = np.flatnonzero(is_other & (game.row_reach == 1))
        smooth = game.coupling.game if isinstance(game, ConicGame) and game.coupling else game
        self.n_sums = (smooth.aggregate_size or 0) - local.size
        self._block = Block.cut(plain, np.arange(n_own))
        self.units = _own_units(game)
        on_totals = abs(game.rows[is_other]) @ (game.layout.owner == n_own) > 0
        for row in compiled.assembly.row[: len(is_other)][is_other][on_totals]:
            raise NotConicError(
                f"{compiled.problem.row_place(row)}: {compiled.problem.row_name(row)} has a total, "
                "but is neither smooth nor a shared constraint. An Agent cannot take that together "
                "with cones."
            )

    def numbers(self, constants: Constants) -> Array:
        """The game's multiplier for each coupling row of all processes; -1 for another's row."""
        direct = np.full(constants.row_counts.sum(), -1)
        first = constants.row_counts[: self.local.rank].sum()
        direct[first : first + len(self.direct)] = self.direct
        return np.append(self.agreed, direct)

    def block(self, constants: Constants, start: Array) -> Block:
        """What the methods get. `start` is a point of the compiled game."""
        block, plain = replace(self._block, start=start), self.compiled.game
        if not (block.priced and plain.priced):
            return self._placed(block, constants)
        priced = self._placed(
            replace(block.priced.block, start=plain.priced.start(start)), constants
        )
        form = block.priced._replace(block=priced)
        return replace(block, priced=form, ids=constants.ids, n_players=constants.n_players)

    def _placed(self, block: Block, constants: Constants) -> Block:
        game, layout, numbers = self.game, block.costs.layout, self.numbers(constants)
        every, n_agreed = np.append(numbers, self._own_rows), len(self.agreed)
        weights = np.append(self.scales, every[n_agreed:] >= 0)
        places = np.flatnonzero(weights), every[weights != 0]
        picks = sparse.csr_array((weights[weights != 0], places), (len(every), len(game.limits)))
        floor = np.where(self.local.is_equality, -np.inf, 0.0)
        facts = RowFacts(
            every,
            np.concatenate([self.local.limits, constants.row_limits, game.limits[self._own_rows]]),
            np.concatenate([floor, constants.row_floors, game.multiplier_floor[self._own_rows]]),
            # So that every player holds every coupling row, whoever is in it.
            np.append(
                np.full(len(numbers), max(constants.n_players, 2)),
                np.ones(len(self._own_rows), int),
            ),
        )
        columns, charges = (
            as_csr(picks @ each) for each in (block.rows.columns, block.rows.charges)
        )
        return replace(
            block,
            ids=constants.ids,
            costs=self._costs(block.costs, constants),
            rows=Rows(layout, columns, facts, constants.n_players, charges),
            units=Units(layout.own(self.units.size), constants.typical_cost),
            n_players=constants.n_players,
            is_affine=constants.is_affine,
        )

    def _costs(self, costs: OwnCosts, constants: Constants) -> OwnCosts:
        if isinstance(costs, ConicCosts) and costs.smooth:
            return replace(
                costs,
                smooth=costs.smooth._replace(costs=self._costs(costs.smooth.costs, constants)),
            )
        size, counts = self.local.size, constants.sum_counts
        direct = size + counts[: self.local.rank].sum() + np.arange(self.n_sums)
        entries = np.append(np.arange(size), direct)
        return _PlacedCosts(costs.layout, costs, entries, size + counts.sum(), constants.n_players)


def _own_units(game: BaseGame) -> Units:
    """From own data alone, so that no size or limit of a variable has to be sent."""
    if isinstance(game, ConicGame):
        return Units(game.units.variable, game.units.cost)
    return Units(*game.sizes) if game.sizes else units_of(game, hints_of(game))


@dataclass
class _PlacedCosts(OwnCosts):
    """Costs whose aggregate is the `entries` of one of length `size`."""

    layout: Layout
    costs: OwnCosts
    entries: Array
    size: int
    n_players: int

    def gradient(self, x: Array, who: Array | None = None) -> Array:
        raise ValueError("an Agent's players know the others only through the aggregate")

    def curvature(self, x: Array) -> Array:
        return self.gradient(x)

    def own_curvature(self, x: Array) -> Array:
        return self.gradient(x)

    def model(self) -> CostModel:
        model, entries = self.costs.model(), self.entries
        picks: Sparse = sparse.eye_array(self.size, format="csr")[entries]

        def gradient(x: Array, total: Array) -> Array:
            return model.gradient(x, total[..., entries])

        def linearise(x: Array, total: Array) -> tuple[Array, Stack, Stack | None]:
            value, D, E = model.linearise(x, total[..., entries])
            if E is None or len(entries) == self.size:
                return value, D, E
            (player, row, column), values = stacks.entries(E)
            shape = E.shape[0], E.shape[1], self.size
            return value, D, stacks.from_entries((player, row, entries[column]), values, shape)

        E = None if model.E is None else as_csr(model.E @ picks)
        reach = np.full(self.size, self.n_players)
        return CostModel(as_csr(picks.T @ model.C), E, reach, gradient, linearise)
