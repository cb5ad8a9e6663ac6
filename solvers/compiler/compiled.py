"""A model's game, with the way from the game's answer back to the problems as written."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.compiler.analysis.convexity import Convexity, convexity_of, has_dominant_blocks
from solvers.compiler.emit.assembly import Assembly, values_at_nodes
from solvers.compiler.emit.conic_assembly import ConicAssembly
from solvers.compiler.emit.smooth import KeptSizing
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.problem import Problem
from solvers.compiler.ir.solution import Solution
from solvers.compiler.read.expressions import Form
from solvers.compiler.read.reading import Reading
from solvers.compiler.read.writing import write_back
from solvers.compiler.reductions.base import Reduction
from solvers.compiler.reductions.cones import ConicProblem
from solvers.compiler.reductions.merging import Merging
from solvers.games.affine import AffineGame
from solvers.games.base import BaseGame
from solvers.games.start import inside_rows
from solvers.kept import KeptResult
from solvers.written.expressions.wording import shown

_POINTS_TRIED = 25


class Compiled:
    """A model's `game`, at its parameters' present values. `fault` says where it is not convex.

    `problem` is what the `reductions` left of the `reading`. `decisions` says where the variables
    that were read lie in the game's `x`: the owned entries, and any partial sums.
    """

    def __init__(
        self, reading: Reading, reductions: list[Reduction], assembly: Assembly | ConicAssembly
    ) -> None:
        self.reading = reading
        self.ownership = reading.ownership
        self.is_conic = reading.form is Form.CONIC
        self.reductions = reductions
        self.merging = next(each for each in reductions if isinstance(each, Merging))
        self.assembly = assembly
        self.problem: Problem = assembly.problem
        self.game: BaseGame = assembly.game
        self.kept_sizing: KeptSizing | None = None
        self.kept_results: list[KeptResult] = []
        self.fault = ""

        graph = reading.problem.graph
        self.decisions = self.problem.graph.places[graph.variables]
        self._owned_nodes = slice(1, 1 + len(self.ownership.owner))
        written = self.decisions if self.is_conic else self.problem.graph.places[self._owned_nodes]
        self.game.is_written = np.isin(np.arange(self.game.n_variables), written)
        self.game.has_stand_in = bool(graph.totals.size)
        self.game.player_names = reading.problem.names

    def solution(self, x: Array, multipliers: Array) -> Solution:
        """Return the solution of the problem as it was read, from the game's (n,) and (m,)."""
        return self._inverted(self.assembly.solution(self.game.project(x), multipliers))

    def owned(self, x: Array) -> Array:
        """Return each owned entry's value at the game's `x`, in the order of `Ownership`."""
        no_prices = np.zeros(len(self.problem.rows.forms))
        solution = self._inverted(Solution(values_at_nodes(self.problem, x), no_prices, {}))
        return solution.values[self._owned_nodes]

    def _inverted(self, solution: Solution) -> Solution:
        for reduction in reversed(self.reductions):
            solution = reduction.invert(solution)
        return solution

    def write(self, x: Array, multipliers: Array) -> None:
        """Set each `.value` and `.dual_value`. Rounding leaves no value outside its bounds."""
        solution = self.solution(x, multipliers)
        problem = self.merging.problem
        values = solution.values[problem.graph.variables]
        values = np.clip(values, problem.bounds.lower, problem.bounds.upper)
        write_back(self.reading, solution._replace(values=values_at_nodes(problem, values)))

    @cached_property
    def origin(self) -> Array:
        """Return each owned entry's value where the game's `x` is zero. Only centring moves it."""
        return self.owned(np.zeros(self.game.n_variables))

    @cached_property
    def row_numbers(self) -> Array:
        """Return the row of `problem` that each row as it was read has become, or
        -1 if it is gone.
        """
        rows = np.arange(len(self.reading.problem.rows.forms))
        for reduction in self.reductions:
            rows = reduction.row_numbers(rows)
        return rows

    def places(self, variable: Any) -> Array:
        """Return where a variable's entries lie in `x`, in the variable's shape."""
        nodes = self.ownership.nodes_of(variable)
        return np.asarray(self.problem.graph.places[nodes].reshape(variable.shape))

    def lifted(self, decisions: Array) -> Array:
        """Return a smooth game's `x`, where each added variable has the value it stands for."""
        return self.problem.lift.point(decisions) if self.problem.lift else decisions

    def point(self, owned: Array, prices: Array) -> tuple[Array, Array]:
        """Return the `x` and multipliers of a game that is not centred, from a point as written.

        `owned` has a value for each owned entry, and `prices` one for each of the first rows that
        were read. Added rows get no price, and a conic game's added variables keep their start.
        """
        decisions = self.reading.problem.from_owned(owned)
        if self.is_conic:
            x = self.game.default_start()
            x[self.decisions] = decisions
        else:
            x = self.lifted(decisions)
        merged = self.merging.merged_prices(prices)
        of_rows = np.pad(merged, (0, len(self.problem.rows.forms) - len(merged)))
        return x, self.assembly.multipliers(of_rows)

    def judge_convexity(self, earlier: Compiled | None) -> None:
        """Set `fault`, and tell the game whether it is proved convex for each player."""
        if (earlier is not None and self._is_as_convex_as(earlier)) or self._is_plainly_convex():
            convexity = Convexity(is_proved=True)
        elif isinstance(self.problem, ConicProblem):
            convexity = _convexity_beside_cones(self.problem, [])
        else:
            convexity = convexity_of(self.problem, self._feasible_points())
        self.game.is_convex_for_each = convexity.is_proved
        self.fault = self._worded(convexity)

    def require_convex(self) -> None:
        """Refuse a model that has a `fault`."""
        if self.fault:
            raise ValueError(f"{self.fault}. Pass check=False to look for an equilibrium anyway.")

    def fault_at(self, x: Array) -> str:
        """Say where a conic game is not convex at `x`, if anywhere."""
        assert isinstance(self.problem, ConicProblem)
        with np.errstate(all="ignore"):
            return self._worded(_convexity_beside_cones(self.problem, [x]))

    def _is_as_convex_as(self, earlier: Compiled) -> bool:
        """Return whether the earlier verdict on convexity still holds.

        A cost may be concave in a variable that its bounds fix, so none may have come free.
        """
        if not isinstance(self.assembly, Assembly) or not self.assembly.is_update:
            return False
        is_free = self.game.lower < self.game.upper
        was_free = earlier.game.lower < earlier.game.upper
        return earlier.game.is_convex_for_each and bool((is_free <= was_free).all())

    def _is_plainly_convex(self) -> bool:
        """Return whether a quadratic game's own blocks prove it, by Gershgorin's theorem.

        With `given`, those blocks are not the Hessians that the players allow for.
        """
        if not isinstance(self.game, AffineGame) or (self.problem.graph.op == Op.GIVEN).any():
            return False
        return has_dominant_blocks(self.game.factors, self.problem.owner)

    def _feasible_points(self) -> Iterator[Array]:
        """Yield points that meet the rows as written, but for equalities that are not ordinary."""
        game = self.game
        rows = self.assembly.row
        is_tested = ~self.problem.rows.is_equality[rows]
        if self.problem.lift:
            is_tested &= rows < self.problem.lift.n_written_rows
        for point in _trial_points(game):
            x = self.lifted(point[self.decisions])
            linear = game.constraints.at(x)
            is_met = (linear.rows @ x <= linear.limits)[is_tested].all()
            if is_met and (game.project(x) == x).all() and game.is_defined_at(x):
                yield x

    def _worded(self, convexity: Convexity) -> str:
        fault = convexity.fault
        if fault is None:
            return ""
        player = self.problem.players[fault.player]
        if fault.row >= 0:
            part = f"constraint {self.problem.row_name(fault.row)}"
        else:
            part = f"objective {shown(player.objective)}"
        doubt = ", or cannot be shown to be" if self.is_conic else ""
        return f"{player.name}: the {part} is not convex in its own variables{doubt}"


def _trial_points(game: BaseGame) -> Iterator[Array]:
    start = game.default_start()
    if not len(game.b_eq):
        yield start
    yield from islice(inside_rows(game.constraints, start), _POINTS_TRIED)


def _convexity_beside_cones(problem: ConicProblem, points: list[Array]) -> Convexity:
    """Judge the convexity of what is left beside the cones.

    All that went into cones is convex, and only the own squares can make up for the rest.
    """
    smooth = problem.split.smooth
    if not len(smooth.costs.nodes):
        return Convexity(is_proved=True)
    costs = smooth.costs + problem.split.own_squares
    rest = replace(smooth, costs=costs, rows=smooth.rows.take(smooth.bounds.rows))
    places = problem.graph.places[rest.graph.variables]
    return convexity_of(rest, [x[places] for x in points])
