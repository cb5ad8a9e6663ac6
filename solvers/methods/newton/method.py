"""Newton's method on the aggregate and the multipliers of an aggregative game."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from solvers.arrays import Array
from solvers.games.base import BaseGame
from solvers.methods.base import Iterate, Start
from solvers.methods.elimination.blocks import FEW_ENTRIES, Blocks, Estimate, is_common
from solvers.methods.newton.frontal import FrontalSystem
from solvers.methods.newton.migration import (
    fields_from_format_3,
    fields_from_format_4,
    start_from_format_1,
)
from solvers.methods.newton.point import Point
from solvers.methods.newton.priced import PricedPlayers
from solvers.methods.newton.scales import Scales, SizingPoint
from solvers.methods.newton.stages import STAGES
from solvers.methods.newton.symmetry import Symmetry
from solvers.methods.newton.system import CommonSystem
from solvers.methods.newton.waiting import waiting_at_first
from solvers.methods.newton.work import ActiveSetTrial, NewtonWork, Path
from solvers.methods.tree import SpanningTree, TreeMethod
from solvers.players.players import Players
from solvers.steps import Steps

# For the estimate of memory: the entries in a row of a large player's sparse factors.
_FILL = 600
# And the floats that are kept for each entry of a local constraint, and for the constraint itself.
_PER_ENTRY = 12
_PER_ROW = 30


@dataclass(frozen=True)
class AggregativeNewton(TreeMethod[NewtonWork]):
    """Newton's method on w = (aggregate, multipliers of the rows that couple players).

    Each player eliminates its own variables and its local constraints:

        dx_i = u_i - P_i H_i dw                         (elimination/blocks.py)
        (sum_i G_i P_i H_i + diag(I, 0)) dw = sum_i G_i (x_i + u_i) - (s, b)

    One network sum solves that system. Where costs are curved, the players guess which limits
    hold, with damped steps if a variable has two bounds. Where costs are linear, or the guesses
    stop improving, interior-point steps take over, until the guesses can be trusted again.
    A message holds the square of the entries of w that cross its link and can bind, whatever N is.
    """

    is_warm: bool = field(default=False, kw_only=True, repr=False)

    reveals: ClassVar[str] = "response curves"
    takes_priced_games: ClassVar[bool] = True
    state_version: ClassVar[int] = 5

    def for_warm_start(self) -> Self:
        return replace(self, is_warm=True)

    def settings(self) -> dict[str, Any]:
        """Return the settings without `is_warm`, which follows from the start."""
        return {name: value for name, value in super().settings().items() if name != "is_warm"}

    def obstacle(self, game: BaseGame) -> str | None:
        if (game.priced.game if game.priced else game).aggregate_reach is None:
            return "it needs an aggregative game, or one whose costs couple few variables"
        return super().obstacle(game)

    def floats_needed(self, game: BaseGame, players: int) -> float:
        game = game.priced.game if game.priced else game
        assert game.aggregate_reach is not None
        coupling = game.row_reach > 1
        width = int(game.dims.max())
        reach = np.append(game.aggregate_reach, game.row_reach[coupling])
        waiting = waiting_at_first(game.row_reach[coupling], game.multiplier_floor[coupling])
        slots = len(reach) if is_common(reach, game.n_players) else 2 * reach.sum() / game.n_players
        square = min(slots, len(reach) - waiting.sum() + FEW_ENTRIES * waiting.any()) ** 2
        # Eliminating the local constraints first would fill no more than the variables' square.
        of_rows = np.diff(game.rows.indptr)[game.row_reach == 1]
        own_rows = (_PER_ENTRY * of_rows.sum() + _PER_ROW * len(of_rows)) / game.n_players
        factors = 5 * width * min(width, _FILL) + own_rows
        return float(players * (2 * square + 6 * slots * (width + 1) + factors + 30 * width))

    def begin(self, players: Players, tree: SpanningTree, start: Start) -> NewtonWork:
        if players.priced:
            players = PricedPlayers(players)
            start = players.start_from(start, self.is_warm)
        blocks = Blocks(players)
        nothing = np.zeros(0)
        system = (CommonSystem if blocks.is_common else FrontalSystem)(blocks, tree)
        own = blocks.own
        rows = blocks.rows
        x = players.layout.pad(players.project(players.own(start.estimates)))
        now = Estimate(x, own.taken_from(start.multipliers), np.zeros(blocks.k))
        first = np.zeros(blocks.slots.shape)
        if rows.count:
            held = rows.index.take(blocks.slots - blocks.p, mode="clip")
            first = np.take_along_axis(start.multipliers, held, axis=1) * _holds_row(blocks)
        point = Point(*[nothing] * len(Point._fields))
        return NewtonWork(
            system=system,
            now=now,
            best=now,
            first_multipliers=first,
            working=~waiting_at_first(blocks.reach, blocks.floor),
            sizing=SizingPoint(nothing, 0.0),
            scales=Scales(nothing, nothing, nothing),
            steepest=nothing,
            path=Path(point, point),
            trial=ActiveSetTrial.none(),
            symmetry=Symmetry.unknown(blocks.k),
            is_warm=self.is_warm,
        )

    def stage(self, players: Players, tree: SpanningTree, work: NewtonWork) -> Steps[None]:
        return STAGES[work.phase](work)

    def answer(self, players: Players, work: NewtonWork) -> Iterate:
        blocks = work.system.blocks
        x, own, w = work.now
        players = blocks.players
        private = [players.private(own)]
        multipliers = w[blocks.row_entries]
        if not blocks.is_common:
            held = blocks.slots[_holds_row(blocks)] - blocks.p
            private.append((blocks.rows.index[held], multipliers[held]))
            multipliers = multipliers[:0]
        rows = np.broadcast_to(multipliers, (players.count, len(multipliers)))
        index, values = map(np.concatenate, zip(*private, strict=True))
        found = Iterate(players.layout.unpad(x), rows, None, work.ending.status, (index, values))
        return players.reported(found) if isinstance(players, PricedPlayers) else found

    def migrate(
        self, players: Players, version: int, stored: dict[str, Array]
    ) -> Start | dict[str, Array]:
        if version == 1:
            return start_from_format_1(players, stored)
        blocks = Blocks(PricedPlayers(players) if players.priced else players)
        if version < 4:
            stored = fields_from_format_3(stored)
        return fields_from_format_4(blocks, stored)


def _holds_row(blocks: Blocks) -> Array:
    return np.asarray((blocks.p <= blocks.slots) & (blocks.slots < blocks.row_entries.stop))
