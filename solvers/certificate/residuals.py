"""How far a point is from the KKT conditions, measured without a reference solution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Array, Sparse, magnitudes, norm, row_peak
from solvers.certificate.distances import Distances, RowEntries
from solvers.certificate.portion import Portion
from solvers.certificate.units import NEGLIGIBLE, Units, free_move_of, hints_of, units_of
from solvers.games.affine import AffineGame
from solvers.games.base import BaseGame, Factors
from solvers.games.constraints import Constraints
from solvers.games.function_game import FunctionGame
from solvers.games.layout import Layout

# A relative error has no meaning at zero, so an entry counts as at least this share of a usual one.
_LEAST_SHARE = 0.1
# The same for a whole x near zero, as a share of its natural size.
_LEAST_LEVEL = 1e-6
# An entry counts as at most this many times what the data suggest, or a runaway x would make
# every error look small.
_MOST_GROWTH = 100.0
# With a nearly linear cost, a small gradient means a long move. So a gradient is held up to this
# much tighter than its terms. Any tighter, and rounding would use up a tolerance of 1e-11.
_MOST_TIGHTENING = 1e4
# The gradient of a variable with no cost is judged against at least this share of a typical one.
_LEAST_GRADIENT = 1e-3
# A conic solver has fewer digits to give. Where it stalls, this residual is still an answer.
LOOSEST = 1e-6
DEFAULT_TOLERANCE = 1e-9
# A gradient is called this often to look for noise. A curvature may then vary by this share.
_REPEATS = 5
_REPEATABLE = 1e-2
NOISE = (
    "The gradient differs between two calls at one point, so no point can be certified. "
    "Seed its noise, or pass its mean."
)


@dataclass(frozen=True)
class Certificate:
    """Four relative errors. None changes with the units of a variable, a row or the costs."""

    stationarity: float
    feasibility: float
    complementarity: float
    disagreement: float = 0.0

    @property
    def residual(self) -> float:
        """Return the largest of the four; infinite if one is not a number."""
        largest = float(np.max(list(vars(self).values())))
        return np.inf if np.isnan(largest) else largest


class Errors(NamedTuple):
    """A certificate's parts, in a form that several processes can combine.

    `peaks` are the largest relative errors of each kind. The duality gap has a part for each of the
    first three kinds: these `gaps` add up over the processes, as does the `cost` that they are
    set against.
    """

    peaks: Array
    gaps: Array
    cost: float

    @classmethod
    def undefined(cls) -> Errors:
        """Return the errors at a point where some value is not finite."""
        return cls(np.full(4, np.inf), np.zeros(3), 1.0)

    @property
    def certificate(self) -> Certificate:
        """Return the four errors."""
        return Certificate(*np.maximum(self.peaks, np.append(self.gaps / self.cost, 0.0)).tolist())


class ErrorScales(NamedTuple):
    """What counts as a whole error at a point: in each variable, gradient and row, and in cost."""

    variable: Array
    dual_residual: Array
    row: Array
    cost: float


class _Linear(NamedTuple):
    """Some players' columns of the rows, the limits, and the entries' magnitudes and inverses.

    The multipliers act through `charges`, with a row a variable. `effect` has their magnitudes with
    a row a multiplier, and `weights` with a row a variable.
    """

    columns: Sparse
    limits: Array
    entries: RowEntries
    charges: Sparse
    effect: Sparse
    weights: Sparse

    @classmethod
    def of(cls, constraints: Constraints, layout: Layout) -> _Linear:
        columns = layout.own_columns(constraints.rows)
        magnitude = magnitudes(columns)
        charges = columns
        effect = magnitude
        if constraints.charges is not constraints.rows:
            charges = layout.own_columns(constraints.charges)
            effect = magnitudes(charges)
        entries = RowEntries(magnitude, layout)
        return cls(columns, constraints.limits, entries, charges.T, effect, effect.T)


class _VariableSizes(NamedTuple):
    """The sizes of a process's own variables at one point, each (own variables,).

    `counted` is the magnitude, unless that has run away. `whole` is at least `least`, a share of
    the `natural` size. `level` says how large the whole of `x` is in natural sizes, up to 1.
    """

    curvature: Array
    natural: Array
    counted: Array
    least: Array
    whole: Array
    level: float


class Certifier:
    """Computes one game's certificates, reusing what does not depend on the point.

    With a `portion`, each process measures its own variables, and `hints`, `units` and the
    error scales cover only those. Points are always whole. `tol` is the residual that is aimed
    at, and `start` is where the run began, if there is one.
    """

    def __init__(
        self,
        game: BaseGame,
        portion: Portion | None = None,
        units: Units | None = None,
        tol: float = DEFAULT_TOLERANCE,
        start: Array | None = None,
    ) -> None:
        self.is_noisy = False
        self._tol = tol
        self.game = game
        self.portion = portion or Portion(game)
        layout = self.portion.layout
        self.hints = hints_of(game, self.portion)
        self.units = units or units_of(game, self.hints, self.portion)
        if game.sizes and game.is_written is not None:
            # The data can say nothing of a variable that a model added, and its compiler can.
            most = layout.own(np.where(game.is_written, np.inf, _MOST_GROWTH * game.sizes[0]))
            self.units = self.units._replace(size=np.minimum(self.units.size, most))
        self._linear = _Linear.of(game.constraints, layout)
        self._size, self._widest = self._size_range(self.hints.curvature, self.hints.free_move)
        self._distances = Distances(game, self.portion, self.hints, tol, start)
        self._all_widest = self.portion.joined(self._widest)
        self.natural_size = norm(self._all_widest)
        if isinstance(game, AffineGame):
            D, E, C = map(magnitudes, game.factors)
            self._jacobian = Factors(layout.own_rows(D), layout.own_rows(E), C)
            self._offset = layout.own(game.offset)

    def _size_range(self, curvature: Array, free_move: Array) -> tuple[Array, Array]:
        """Return a size for each variable that errs on the small side, and one on the large."""
        hints = self.hints
        size = self.units.size
        if not self.game.is_affine:  # A cost that is flat at the origin says little about x.
            size = np.where(free_move > 0, np.minimum(size, free_move), size)
        finite = np.where(np.isfinite(free_move), free_move, 0.0)
        # Costs that couple variables can move any one as far as all the energy would.
        (energy,) = self.portion.total(curvature @ np.maximum(size, finite) ** 2)
        moved = np.where(curvature > 0, np.sqrt(energy) / np.sqrt(curvature), finite)
        widest = np.minimum(np.maximum(moved, finite), hints.upper - hints.lower)
        return size, np.maximum(size, widest) + np.abs(hints.origin)

    def _linear_at(self, x: Array) -> _Linear:
        constraints = self.game.constraints
        layout = self.portion.layout
        return _Linear.of(constraints.at(x), layout) if constraints.nonlinear else self._linear

    def error_scales(
        self, x: Array, gradient: Array, multipliers: Array, linear: _Linear | None = None
    ) -> ErrorScales:
        """Return the sizes against which the errors at `x` (n,) are judged: their own terms.

        `gradient` is of this process's variables. `docs/internals/sizes.md` has the formulas.
        """
        linear = linear or self._linear_at(x)
        sizes = self._variable_sizes(x)
        pushes = linear.weights @ np.abs(multipliers)
        rows = linear.columns, linear.limits, linear.entries
        shrink = self._distances.share(x, sizes.whole, rows, (gradient, pushes), sizes.curvature)
        variable = shrink * sizes.whole
        own_terms = self._gradient_terms(x, gradient, sizes)

        # Terms that a far origin has made large cancel, and count only as far as rounding needs.
        net = np.minimum(np.abs(gradient), own_terms)
        kept = np.maximum(shrink, min(self._distances.least_share * _MOST_TIGHTENING / 10, 1.0))
        dual_residual = (np.maximum(kept * own_terms, net) + pushes) / _MOST_TIGHTENING
        np.maximum(dual_residual, sizes.curvature * variable, out=dual_residual)
        dual_residual = self._within_limits(dual_residual, own_terms, sizes, multipliers, linear)

        spent = np.maximum(shrink * own_terms, net) @ (shrink * sizes.counted)
        row, spent = self._row_scales(linear, sizes, variable, spent)
        cost = spent + _LEAST_GRADIENT * sizes.level * self.units.cost
        width = self.hints.upper - self.hints.lower
        return ErrorScales(np.minimum(variable, width), dual_residual, row, cost)

    def _variable_sizes(self, x: Array) -> _VariableSizes:
        game = self.game
        layout = self.portion.layout
        if game.is_affine:
            curvature = self.hints.curvature
            natural = self._size
            counted = layout.own(np.minimum(np.abs(x), _MOST_GROWTH * self._all_widest))
        else:
            curvature = game.own_curvature(layout, game.project(x)) * (not self.is_noisy)
            free_move = free_move_of(self.hints.gradient, curvature)
            natural, widest = self._size_range(curvature, free_move)
            most = _MOST_GROWTH * np.maximum(widest, self._widest)
            counted = np.minimum(np.abs(layout.own(x)), most)
        (squares,) = self.portion.total(np.sum(np.minimum(counted / natural, 1.0) ** 2))
        level = max(np.sqrt(squares) / np.sqrt(len(x)), _LEAST_LEVEL)
        least = np.maximum(_LEAST_SHARE * level * natural, self._distances.at_origin(natural))
        return _VariableSizes(curvature, natural, counted, least, np.maximum(counted, least), level)

    def _gradient_terms(self, x: Array, gradient: Array, sizes: _VariableSizes) -> Array:
        """Return the size of the terms in each own entry of the pseudo-gradient."""
        game = self.game
        if game.is_affine:
            counted = np.minimum(np.abs(x), _MOST_GROWTH * self._all_widest)
            of_x = np.abs(self._offset) + self._jacobian.times(counted)
            return np.asarray(of_x + sizes.curvature * sizes.least)
        if not game.has_exact_jacobian:
            return np.asarray(np.abs(gradient) + sizes.curvature * sizes.whole)
        # A cost that is linear in x_i has terms all the same.
        jacobian = Factors(*map(magnitudes, game.derivative(game.project(x))))
        of_x = self.portion.layout.own(jacobian.times(self.portion.joined(sizes.whole)))
        return np.asarray(np.abs(gradient) + of_x)

    def _within_limits(
        self,
        scale: Array,
        own_terms: Array,
        sizes: _VariableSizes,
        multipliers: Array,
        linear: _Linear,
    ) -> Array:
        """Put the floors and the ceiling on the scale of the Lagrangian's gradient."""
        if self.game.constraints.nonlinear:  # g curves a linear cost, and may be differenced.
            first = len(self.game.limits)
            scale = np.maximum(scale, np.abs(multipliers[first:]) @ linear.effect[first:])
        # Multipliers that run away in opposite directions must not excuse a gradient.
        typical = self.units.cost / sizes.natural
        scale = np.minimum(scale, _MOST_GROWTH * (own_terms + typical))
        own_cost = np.abs(self.hints.gradient) + sizes.curvature * sizes.natural
        floor = np.maximum(scale, _LEAST_GRADIENT * sizes.level * typical)
        return np.where(own_cost <= NEGLIGIBLE * typical, floor, scale)

    def _row_scales(
        self, linear: _Linear, sizes: _VariableSizes, variable: Array, own_cost: float
    ) -> tuple[Array, float]:
        """Return each row's scale (m,). The same sum over the processes adds up their costs."""
        magnitude = linear.entries.magnitude
        counts, per_least, load, reach, near, cost = self.portion.total(
            np.diff(magnitude.indptr),
            linear.entries.inverse @ (1 / sizes.least),
            magnitude @ sizes.counted,
            magnitude @ sizes.whole,
            magnitude @ variable,
            own_cost,
        )
        row = np.abs(linear.limits) + load + _ratio(counts, per_least)
        own_row = np.minimum(
            row * np.where(reach > 0, near / reach, 1.0),
            self._distances.smallest_part(linear.entries, variable),
        )
        return np.maximum(own_row, self._distances.least_share * row), float(cost)

    def notices_noise(self, x: Array) -> bool:
        """Return whether calls of the gradient at `x` differ enough to matter.

        That is then remembered.

        Differences of noise would pass for a huge curvature, which would excuse any gradient.
        """
        game = self.game
        portion = self.portion
        if self.is_noisy or not isinstance(game, FunctionGame):
            return self.is_noisy
        x = game.project(x)
        gradients = np.array([portion.gradient(x) for _ in range(_REPEATS)])
        noise = np.nan_to_num(np.ptp(gradients, axis=0), posinf=0)
        if any(portion.share(noise.any())):
            curvatures = np.array([game.own_curvature(portion.layout, x) for _ in range(_REPEATS)])
            scales = self.error_scales(x, gradients[0], np.zeros(game.n_constraints))
            doubt = np.ptp(curvatures, axis=0) * scales.variable
            matters = (noise > self._tol * scales.dual_residual) | (
                doubt > _REPEATABLE * scales.dual_residual
            )
            self.is_noisy = any(portion.share(matters.any()))
        return self.is_noisy

    def __call__(
        self, x: Array, multipliers: Array, estimate_gap: Any = 0.0, multiplier_gap: Any = 0.0
    ) -> Certificate:
        """Return the certificate.

        The gaps are how far the players' copies of each variable and multiplier lie apart.
        """
        return self.errors(x, multipliers, estimate_gap, multiplier_gap).certificate

    def errors(
        self,
        x: Array,
        multipliers: Array,
        estimate_gap: Any,
        multiplier_gap: Any,
        shares: Any = 1.0,
    ) -> Errors:
        """Return the relative errors of `x` (n,) and the `multipliers` (m,).

        The two gaps say how far the players' copies of those differ. `shares` says how much of
        each row's part of the duality gap is this game's.
        """
        game = self.game
        portion = self.portion
        lower = self.hints.lower
        upper = self.hints.upper
        own = portion.layout.own(x)
        gradient = portion.gradient(x)
        linear = self._linear_at(x)
        dual_residual = gradient + linear.charges @ multipliers
        judged = game.is_judged(portion.layout)
        dual_residual = np.where(judged, dual_residual, 0.0)
        load, undefined = portion.total(linear.columns @ own, not np.isfinite(dual_residual).all())
        excess = load - linear.limits
        if undefined or not np.isfinite(excess).all():
            return Errors.undefined()
        scales = self.error_scales(x, gradient, multipliers, linear)
        variable = np.where(scales.variable > 0, scales.variable, np.abs(own) + self.units.size)
        apart = portion.layout.own(estimate_gap) if np.ndim(estimate_gap) else estimate_gap
        room = np.maximum(np.where(dual_residual > 0, own - lower, upper - own), 0.0)
        priced = np.flatnonzero((multipliers != 0) | (multiplier_gap != 0))
        price_effect, stationarity, outside, apart = portion.peak(
            row_peak(linear.effect, judged / np.maximum(scales.dual_residual, 1e-150), priced),
            _largest(
                np.minimum(_ratio(np.abs(dual_residual), scales.dual_residual), room / variable)
            ),
            _largest(np.abs(own - np.clip(own, lower, upper)) / variable),
            _largest(apart / variable),
        )

        # The sums below make up the duality gap, which is what bounds a linear program's error.
        (gain,) = portion.total(
            np.abs(dual_residual) @ np.minimum(room, np.minimum(np.abs(own), variable))
        )
        price = np.abs(multipliers)
        violation = game.violation(excess)
        inequality = game.multiplier_floor == 0
        slack = np.maximum(-excess, 0) * inequality
        complementarity = np.minimum(_ratio(slack, scales.row), price * price_effect)
        wrong_sign = np.maximum(-multipliers, 0) * inequality * price_effect
        peaks = (
            stationarity,
            _largest(_ratio(violation, scales.row), outside),
            _largest(complementarity, wrong_sign),
            _largest(
                apart, np.minimum(multiplier_gap * price_effect, _ratio(multiplier_gap, price))
            ),
        )
        gaps = gain, (shares * price) @ violation, (shares * price) @ np.minimum(slack, scales.row)
        return Errors(np.array(peaks), np.array(gaps), scales.cost)


def _largest(*errors: Any) -> float:
    return float(np.array([np.asarray(part).max(initial=0.0) for part in errors]).max())


def _ratio(top: Any, bottom: Any) -> Array:
    return np.where(top == 0, 0.0, np.divide(top, bottom))
