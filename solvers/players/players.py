"""What a block of players knows about the game: the only data that a method's update sees."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from solvers.arrays import Array, Sparse
from solvers.games.affine_costs import AffineCosts
from solvers.games.base import BaseGame
from solvers.games.conic import ConicCosts, SmoothCosts
from solvers.games.costs import LocalModel
from solvers.games.stacks import Stack
from solvers.players.aggregate import Aggregate
from solvers.players.block import Block
from solvers.players.disclosure import Disclosure
from solvers.players.own_programs import OwnPrograms, programs_of_own_sets
from solvers.players.own_set import OwnSet
from solvers.players.proximal import proximal_point
from solvers.players.rows import Rows
from solvers.players.sampler import Sampler


def _unobservable(own: Array) -> Array:
    raise ValueError("the method needs its rivals' true decisions, which this run cannot observe")


class Players:
    """The private data of the players `ids`: all of them in one process, some under MPI.

    Decisions are flat, player after player. Estimates and multipliers have one row a player.
    It keeps the `Block` that it cuts from the game, and no reference to the game.
    """

    def __init__(self, game: BaseGame, ids: Array) -> None:
        self._hold(Block.cut(game, ids))

    @classmethod
    def of(cls, block: Block) -> Players:
        """Return the players of a block that was not cut from a whole game."""
        players = cls.__new__(cls)
        players._hold(block)
        return players

    def _hold(self, block: Block) -> None:
        self._block = block
        self._costs = block.costs
        self._rows = block.rows
        self.layout = block.costs.layout
        self.ids = block.ids
        self.count = len(block.ids)
        self.variables = self.layout.variables
        self.n_variables = len(block.start)
        self.n_constraints = len(block.multiplier_floor)
        self.n_players = block.n_players
        self.is_affine = block.is_affine
        self.priced = block.priced
        self.units = block.units
        self.flat_joints = block.flat_joints
        self.lower = block.lower
        self.upper = block.upper
        self.multiplier_floor = block.multiplier_floor
        self.share: Array = block.rows.share  # b_i
        # The size of the smallest point with no gradient: it tells a bad function from overflow.
        self.undefined_at = np.inf
        # The first player whose gradient was not finite, and how often a gradient was not.
        self.undefined_for: int | None = None
        self.times_undefined = 0
        # Gradients evaluated. A derivative counts as one more for each of its directions.
        self.evaluations = 0
        self.sampler = Sampler(block.noise, self.layout) if block.noise else None
        # Gives the true decisions of all players from the block's own, if the run can see them.
        self.observe: Callable[[Array], Array] = _unobservable

    def points(self, given: Array) -> Array:
        """Return where the players evaluate their costs: one point (n,), or one each (players, n).

        A flat array of only the block's own decisions asks for full information. The rivals' true
        decisions are then filled in, each as that rival gives it in the same call.
        """
        is_own = given.ndim == 1 and len(given) == self.layout.size != self.n_variables
        return self.observe(given) if is_own else given

    def gradient(
        self, estimates: Array, who: Array | None = None, samples: Array | float = 1
    ) -> Array:
        """Return each player's gradient at its own row of `estimates`, or at one `x` that all hold.

        Given only the own decisions, it is at everyone's true ones: see `points`. With `who`, only
        the players in those rows are asked, and the rest of the result is void. In a game with
        noise it is the mean of that many `samples`: one number, or one for each player.
        """
        return self._sampled(self._exact_gradient(estimates, who), samples, who)

    def _sampled(self, gradient: Array, samples: Array | float, who: Array | None = None) -> Array:
        """Return an exact `gradient` (variables,) with the game's noise, and count the samples."""
        if self.sampler is None:
            return gradient
        before = self.sampler.drawn.copy()
        errors = self.sampler.errors(samples, who)
        # The exact gradient was counted as each player's first sample.
        self.evaluations += int(np.maximum(self.sampler.drawn - before - 1, 0).sum())
        return np.asarray(gradient + errors)

    def _require_exact(self, what: str) -> None:
        if self.sampler:
            raise ValueError(f"players.{what} would give away exact gradients in a game with noise")

    def _exact_gradient(self, estimates: Array, who: Array | None = None) -> Array:
        estimates = self.points(estimates)
        self.evaluations += self.count if who is None else len(who)
        gradient = self._costs.gradient(estimates, who)
        if not self.is_affine and not np.isfinite(gradient).all() and np.isfinite(estimates).all():
            self.undefined_at = min(self.undefined_at, float(np.abs(estimates).max()))
            self.times_undefined += 1
            if self.undefined_for is None:
                self.undefined_for = int(
                    self.ids[self.layout.owner[np.isfinite(gradient).argmin()]]
                )
        return gradient

    def curvature(self, x: Array) -> Array:
        """Return a positive scale for each own variable, at one `x` for all or one row each."""
        self.evaluations += self.count + self.layout.size
        return self._costs.curvature(self.points(x))

    def own(self, estimates: Array) -> Array:
        """Return each player's own decision within its row of `estimates`."""
        return np.asarray(estimates[self.layout.owner, self.variables])

    def set_own(self, estimates: Array, x: Array) -> None:
        """Write each player's decision into its row of `estimates`."""
        estimates[self.layout.owner, self.variables] = x

    def project(self, x: Array) -> Array:
        """Return own decisions, moved within the bounds."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def project_multipliers(self, multipliers: Array) -> Array:
        """Return multipliers with those of inequalities made non-negative."""
        return np.maximum(multipliers, self.multiplier_floor)

    def load(self, x: Array) -> Array:
        """Return `A_i x_i`, one row a player."""
        return self._rows.load(x)

    def charge(self, multipliers: Array) -> Array:
        """Return `A_i' lambda_i`, flat like a decision: from one row a player, or one that all
        hold.
        """
        return self._rows.charge(multipliers)

    def row_weight(self, curvature: Array) -> Array:
        """Return the diagonal of `A_i diag(1 / curvature) A_i'`, one row a player."""
        return self._rows.weight(curvature)

    @property
    def Pi(self) -> Sparse:
        """Return `diag(A_1, A_2, ...)` for these players, equalities included."""
        return self._rows.Pi

    @property
    def A_blocks(self) -> Array:
        """Return each `A_i`, as (players, constraints, padded variables)."""
        return self._rows.blocks

    @property
    def owners(self) -> Array:
        """Return the player of each variable of the whole game."""
        return np.repeat(np.arange(self.n_players), self._block.dims)

    @cached_property
    def shared(self) -> Rows:
        """Return the linear rows that are not one player's own."""
        return self._rows.where(self._rows.reach != 1)

    @cached_property
    def coupling(self) -> Rows:
        """Return the coupling constraints, without the `empty_rows`."""
        return self._rows.where(self._rows.reach > 1)

    @cached_property
    def empty_rows(self) -> Array:
        """Return the numbers of the rows that touch nobody, or have no limit."""
        return np.asarray(self._rows.index[self._rows.reach == 0])

    def private(self, own_multipliers: Array) -> tuple[Array, Array]:
        """Return `Iterate.private` for a method that holds multipliers of the
        `coupling` rows only.
        """
        index, values = self.own_set.listed(own_multipliers)
        return np.append(index, self.empty_rows), np.append(values, 0.0 * self.empty_rows)

    @cached_property
    def default_start(self) -> Array:
        """Return own decisions within the bounds, at which the costs should be defined."""
        return self.project(self._block.start[self.variables])

    @cached_property
    def own_set(self) -> OwnSet:
        """Return the bounds, and the rows that touch one player only."""
        return OwnSet(self._rows, self.lower, self.upper, self._block.most_own_rows)

    @cached_property
    def own_programs(self) -> OwnPrograms:
        """Return each player's own conic program."""
        self._require_exact("own_programs")
        costs = self._costs
        rows = self._rows
        bounds = (self.lower, self.upper)
        if self._block.programs:
            assert isinstance(costs, ConicCosts)
            return OwnPrograms(self._block.programs, costs.smooth, rows, bounds)
        each = np.arange(self.layout.size)
        size = costs.curvature(self._block.start) ** -0.5
        smooth = SmoothCosts(costs, each, each, each >= 0, self.is_affine)
        programs = programs_of_own_sets(self.own_set, rows, bounds, size)
        return OwnPrograms(programs, smooth, rows, bounds)

    def project_own(self, x: Array, weights: Array | float = 1.0) -> tuple[Array, Array]:
        """Return each own set's nearest point by `sum(weights * move**2) / 2`, and
        its multipliers.
        """
        weights = self.layout.pad(weights * np.ones(len(x)), 1.0)
        nearest, multipliers = self.own_set.minimise(weights, -weights * self.layout.pad(x))
        return self.layout.unpad(nearest), multipliers

    def proximal(
        self, estimates: Array, centre: Array, step: Array | float, charge: Array | float = 0.0
    ) -> tuple[Array, Array]:
        """Return the least of `f_i(y) + charge' y + |y - centre|^2 / (2 step)` over each own set.

        The others stay at the player's row of `estimates`. Gives y and the local multipliers. In a
        game with noise, f_i is one sample of the cost.
        """
        charge = self._sampled(np.zeros(self.layout.size) + charge, 1)
        rows = np.empty((self.count, self.n_variables))
        rows[:] = self.points(estimates)

        def priced_gradient(y: Array) -> Array:
            self.set_own(rows, y)
            return self._exact_gradient(rows) + charge

        costs = self._costs
        hessian = costs.hessian if isinstance(costs, AffineCosts) else None
        self.evaluations += self.layout.size * self.is_affine
        return proximal_point(self.own_set, priced_gradient, centre, step, hessian)

    def nonlinear_scales(self, x: Array, prices: Array) -> tuple[Array, Array]:
        """Return the curvatures with what g adds at these prices, and each player's weight in g."""
        curved = self._block.g
        curvature = self.curvature(x)
        if curved is None:
            return curvature, np.zeros((self.count, 0))
        share, slopes = self.nonlinear_limits(x)
        second_derivatives = curved.second_derivatives(x, self.variables)
        # The slope where g reaches zero: at the centre of a ball, the slope at x says nothing.
        squares = slopes**2 + 2 * second_derivatives * np.abs(share[0])[:, None]
        holding = np.abs(self.gradient(x)) * np.where(
            second_derivatives > 0, second_derivatives / np.sqrt(squares), 0.0
        )
        is_linear = (self._costs.own_curvature(x) == 0) & holding.any(axis=0)
        curvature = np.where(
            is_linear, holding.max(axis=0), curvature + prices @ second_derivatives
        )
        firsts = np.flatnonzero(self.layout.slot == 0)
        return curvature, np.add.reduceat(squares / curvature, firsts, axis=1).T

    def nonlinear_limits(self, x: Array) -> tuple[Array, Array]:
        """Return each player's share of g at an `x` that all hold, and these
        columns of its slope.
        """
        curved = self._block.g
        if curved is None:
            return np.zeros((self.count, 0)), np.zeros((0, self.layout.size))
        share = np.tile(curved.value(x) / self.n_players, (self.count, 1))
        return share, curved.jacobian(x)[:, self.variables]

    @property
    def model(self) -> LocalModel:
        """Return each player's view of an aggregative game."""
        self._require_exact("model")
        return self._counted_model()

    @cached_property
    def _model(self) -> LocalModel:
        return self._costs.model()

    def _counted_model(self) -> LocalModel:
        # Kept here, it would form a cycle that holds a run's arrays until a garbage collection.
        model = self._model
        directions = self.layout.size + (self.count * model.C.shape[0] if model.E is None else 0)

        def gradient(x: Array, total: Array) -> Array:
            self.evaluations += self.count
            return model.gradient(x, total)

        def linearise(x: Array, total: Array) -> tuple[Array, Stack, Stack | None]:
            self.evaluations += self.count + directions
            return model.linearise(x, total)

        return replace(model, gradient=gradient, linearise=linearise)

    @cached_property
    def data(self) -> Disclosure:
        """Return each player's whole part of a quadratic game, as numbers that can be sent."""
        self._require_exact("data")
        return Disclosure(self._block)

    @cached_property
    def sum(self) -> Aggregate:
        """Return each player's part in the sum of an aggregative game."""
        return Aggregate(self._counted_model(), self.own_set, self.n_players, self._sampled)
