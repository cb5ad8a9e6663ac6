"""A process's players, with the aggregate and the coupling rows numbered as on all processes.

The totals and the agreed rows come first. If players of one process refer to each other directly,
the sums and the rows between them follow, process after process.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.agent.local import AgentProblem
from solvers.arrays import Array, Sparse, as_csr
from solvers.certificate.units import Units, hints_of, units_of
from solvers.compiler.compiled import Compiled
from solvers.compiler.reductions.cost_terms import NotConicError
from solvers.games import stacks
from solvers.games.base import BaseGame
from solvers.games.conic import ConicCosts, ConicGame
from solvers.games.costs import LocalModel, OwnCosts
from solvers.games.layout import Layout
from solvers.games.stacks import Stack
from solvers.players.block import Block
from solvers.players.rows import RowFacts, Rows


class AgreedConstants(NamedTuple):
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
    """Where a process's game lies among those of all processes.

    `game` is what the method sees, which is the priced game if there is one. `agreed` and `scales`
    are `LocalModel.agreed_rows`. `direct` has the rows between its own players, and `n_sums` counts
    the entries that they add to the aggregate.
    """

    def __init__(self, local: AgentProblem, compiled: Compiled) -> None:
        self.local = local
        self.compiled = compiled
        plain = compiled.game
        self.game: BaseGame = plain.priced.game if plain.priced else plain
        game = self.game
        self.agreed, self.scales = local.agreed_rows(compiled)
        is_other = ~np.isin(np.arange(len(game.limits)), self.agreed)
        self._require_totals_only_in_agreed_rows(is_other)
        self.direct = np.flatnonzero(is_other & (game.row_reach > 1))
        self._own_rows = np.flatnonzero(is_other & (game.row_reach == 1))
        smooth = game.coupling.game if isinstance(game, ConicGame) and game.coupling else game
        self.n_sums = (smooth.aggregate_size or 0) - local.size
        self._block = Block.cut(plain, np.arange(plain.n_players - 1))
        self.units = _own_units(game)

    def _require_totals_only_in_agreed_rows(self, is_other: Array) -> None:
        game = self.game
        is_stand_in = game.layout.owner == game.n_players - 1
        has_total = abs(game.rows[is_other]) @ is_stand_in > 0
        rows = self.compiled.assembly.row[: len(is_other)][is_other][has_total]
        if rows.size:
            problem = self.compiled.problem
            raise NotConicError(
                f"{problem.row_place(rows[0])}: {problem.row_name(rows[0])} has a total, but is "
                "neither smooth nor a shared constraint. An Agent cannot take that together with "
                "cones."
            )

    def numbers(self, constants: AgreedConstants) -> Array:
        """Return the game's multiplier for each coupling row of all processes, or else -1."""
        direct = np.full(constants.row_counts.sum(), -1)
        first = constants.row_counts[: self.local.rank].sum()
        direct[first : first + len(self.direct)] = self.direct
        return np.append(self.agreed, direct)

    def block(self, constants: AgreedConstants, start: Array) -> Block:
        """Return what a method sees of this process's players. `start` is a point of its game."""
        block = replace(self._block, start=start)
        plain = self.compiled.game
        if not (block.priced and plain.priced):
            return self._placed(block, constants)
        priced = self._placed(
            replace(block.priced.block, start=plain.priced.start(start)), constants
        )
        form = block.priced._replace(block=priced)
        return replace(block, priced=form, ids=constants.ids, n_players=constants.n_players)

    def _placed(self, block: Block, constants: AgreedConstants) -> Block:
        layout = block.costs.layout
        return replace(
            block,
            ids=constants.ids,
            costs=self._costs(block.costs, constants),
            rows=self._rows(block, constants),
            units=Units(layout.own(self.units.size), constants.typical_cost),
            n_players=constants.n_players,
            is_affine=constants.is_affine,
        )

    def _rows(self, block: Block, constants: AgreedConstants) -> Rows:
        """Return the agreed rows, all processes' direct rows, and the local rows of this one."""
        game = self.game
        own = self._own_rows
        coupling = self.numbers(constants)
        numbers = np.append(coupling, own)
        weights = np.append(self.scales, numbers[len(self.agreed) :] >= 0)
        held = np.flatnonzero(weights)
        shape = len(numbers), len(game.limits)
        picks = sparse.csr_array((weights[held], (held, numbers[held])), shape)

        agreed_floors = np.where(self.local.is_equality, -np.inf, 0.0)
        # With this reach, every player holds every coupling row, whoever is in it.
        everyone = np.full(len(coupling), max(constants.n_players, 2))
        facts = RowFacts(
            numbers,
            np.concatenate([self.local.limits, constants.row_limits, game.limits[own]]),
            np.concatenate([agreed_floors, constants.row_floors, game.multiplier_floor[own]]),
            np.append(everyone, np.ones(len(own), int)),
        )
        columns = as_csr(picks @ block.rows.columns)
        charges = as_csr(picks @ block.rows.charges)
        return Rows(block.costs.layout, columns, facts, constants.n_players, charges)

    def _costs(self, costs: OwnCosts, constants: AgreedConstants) -> OwnCosts:
        if isinstance(costs, ConicCosts) and costs.smooth:
            return replace(
                costs,
                smooth=costs.smooth._replace(costs=self._costs(costs.smooth.costs, constants)),
            )
        size = self.local.size
        counts = constants.sum_counts
        direct = size + counts[: self.local.rank].sum() + np.arange(self.n_sums)
        entries = np.append(np.arange(size), direct)
        return _PlacedCosts(costs.layout, costs, entries, size + counts.sum(), constants.n_players)


def _own_units(game: BaseGame) -> Units:
    """Find the units from own data alone, so that no size or limit of a variable is sent."""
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

    def model(self) -> LocalModel:
        model = self.costs.model()
        entries = self.entries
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
        return LocalModel(as_csr(picks.T @ model.C), E, reach, gradient, linearise)
