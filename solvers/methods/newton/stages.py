"""What `AggregativeNewton` does in each phase, and which phase follows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from solvers.arrays import Array
from solvers.methods.elimination.blocks import Estimate
from solvers.methods.newton.active_set import ActiveSetConstants, active_set_step
from solvers.methods.newton.interior import InteriorStep
from solvers.methods.newton.point import Point
from solvers.methods.newton.primal_dual import primal_dual_step
from solvers.methods.newton.scales import Scales, measure
from solvers.methods.newton.starts import centre
from solvers.methods.newton.symmetry import Symmetry, ratios_differ, symmetry_loads
from solvers.methods.newton.system import RowTerms, Terms
from solvers.methods.newton.work import ActiveSetTrial, NewtonWork, Path, Phase
from solvers.steps import Steps

# Steps that may fail to cut the error by a tenth, from a point that should be near the answer.
_NEAR_PATIENCE = 2
# Damped prices take a few steps to near their answer, while x stays on its bounds.
_ACTIVE_SET_PATIENCE = 10
# Interior steps can crawl for long and recover.
_INTERIOR_PATIENCE = 40
# An error this small beside the size of x is rounding: interior steps would only lose the answer.
_ROUNDING = 1e-13
_SHORTEST_STEP = 1e-12
# A nonlinear game's merit may rise for a while, by up to this factor.
_ALLOWED_RISE = 20.0
# Primal-dual steps are first tried when mu is this share of a typical cost.
_FIRST_TRIAL = 1e-4
# A nonlinear game waits longer, since from afar they go as readily to a KKT point that is no
# equilibrium.
_FIRST_NONLINEAR_TRIAL = 1e-6
# If they falter, they are tried again once mu has fallen by this factor.
_NEXT_TRIAL = 1e-3


def _total(work: NewtonWork) -> Steps[None]:
    """The players agree on w, by adding up the aggregate and averaging the multipliers.

    The same sum tells them whether a variable has two bounds, and if their terms are symmetric.
    """
    blocks = work.system.blocks
    start = np.where(blocks.slots < blocks.p, blocks.load(work.now.x), work.first_multipliers)
    of_symmetry: list[Array] = []
    is_skew = np.ones(blocks.layout.count, bool)
    if blocks.players.is_affine:
        of_symmetry, is_skew = symmetry_loads(blocks, blocks.tangent(work.now))

    def by_row(entries: Array, loads: Array) -> RowTerms:
        return RowTerms(sums=[1.0 * ratios_differ(loads[1:])] if of_symmetry else [])

    flags = [np.asarray(each, float) for each in (blocks.is_boxed.any(axis=1), is_skew)]
    terms = Terms([start, *of_symmetry], sums=flags)
    reply = yield from work.system.combine(terms, by_row)
    has_boxes, has_skew = reply.sums
    if not (has_skew or reply.row_sums.any()):
        work.symmetry = Symmetry.of(blocks, reply.loads[1:])
    total = reply.loads[0]
    holders = blocks.players.n_players if blocks.is_common else blocks.reach
    w = np.where(blocks.is_aggregate, total, np.maximum(total / holders, blocks.floor))
    work.now = work.now._replace(w=w)
    work.first_multipliers = np.zeros(0)
    if work.phase is Phase.TOTAL:
        work.best = work.now
    if work.phase is Phase.TOTAL and work.is_warm:
        work.trial = ActiveSetTrial(work.now)
    work.phase = _first_steps(work, bool(has_boxes))


def _first_steps(work: NewtonWork, has_boxes: bool) -> Phase:
    """Choose the steps with which a run begins."""
    blocks = work.system.blocks
    # Active sets can be guessed from afar only by pivoting on all rows, and with curved costs.
    if not blocks.is_common or not work.working.all() or blocks.is_delayed.any():
        return Phase.MEASURE
    if work.is_warm and work.phase is Phase.TOTAL:
        return Phase.WARM
    return Phase.DAMPED if has_boxes else Phase.ACTIVE_SET


def _active_set(work: NewtonWork) -> Steps[None]:
    known = ActiveSetConstants(work.scales, work.steepest) if work.scales.metric.size else None
    is_damped = work.phase is Phase.DAMPED
    step = yield from active_set_step(
        work.system, work.now, work.symmetry, known, is_damped, work.best_error
    )
    work.record(work.now, step.error)
    work.scales, work.steepest = step.constants
    is_warm = work.phase is Phase.WARM
    limit = _NEAR_PATIENCE if is_warm else _ACTIVE_SET_PATIENCE
    has_stalled = work.patience.has_stalled(step.error, limit)
    if not (has_stalled or step.has_linear_costs):
        work.now = step.following
    elif work.best_error <= _ROUNDING * step.size and not step.has_linear_costs:
        work.end()
    elif is_warm and not step.has_linear_costs:
        _start_cold(work)
    else:
        work.now = work.best
        work.phase = Phase.MEASURE


def _start_cold(work: NewtonWork) -> None:
    """Drop a warm start, and begin again from the default one.

    A warm start that falters then costs only its own few sums. `best` is the last resort.
    """
    blocks = work.system.blocks
    nothing = np.zeros(0)
    x = blocks.layout.pad(blocks.players.default_start)
    work.now = Estimate(x, np.zeros_like(work.now.own), np.zeros(blocks.k))
    work.first_multipliers = np.zeros(blocks.slots.shape)
    work.scales = Scales(nothing, nothing, nothing)
    work.steepest = nothing
    work.trial = ActiveSetTrial.none()
    work.begin(Phase.RESTART)


def _measure(work: NewtonWork) -> Steps[None]:
    measured = yield from measure(work.system, work.now.x)
    if measured is None:
        work.path.met_undefined = True
        work.end()
        return
    work.sizing, work.scales = measured
    work.begin(Phase.PRIMAL_DUAL if work.trial.estimate.x.size else Phase.CENTRE)


def _centre(work: NewtonWork) -> Steps[None]:
    point = yield from centre(work.system, work.sizing, work.scales, work.working)
    work.path = Path(point, Point(*map(np.zeros_like, point)))
    work.begin(Phase.INTERIOR)


def _interior(work: NewtonWork) -> Steps[None]:
    """Make one predictor-corrector step; or for a nonlinear game, one halving of the last."""
    path = work.path
    is_affine = work.system.blocks.players.is_affine
    point = path.base.moved(path.length, path.direction)
    step = InteriorStep(work.system, point, work.scales, work.working)
    residuals, predicted = yield from step.predictor(work.symmetry)
    if not (predicted.is_finite and residuals.merit < path.allowed_merit):
        path.met_undefined |= not (predicted.is_finite or is_affine)
        path.length /= 2
        if is_affine or not path.length > _SHORTEST_STEP:
            work.end()
        return

    move = yield from step.corrector(residuals, predicted, work.sizing.cost)
    path.base = move.base
    path.direction = move.direction
    path.length = move.length
    work.working = move.working
    work.now = move.estimate
    work.record(move.estimate, residuals.error + residuals.waiting_excess)
    # An affine game needs no line search, and a row that joins adds its own residual.
    if is_affine or move.has_joined:
        path.allowed_merit = np.inf
    else:
        allowed = min(path.allowed_merit, _ALLOWED_RISE * residuals.merit)
        path.allowed_merit = (allowed + residuals.merit) / 2

    if work.patience.has_stalled(residuals.error, _INTERIOR_PATIENCE):
        work.end()
    elif _is_time_for_a_trial(work, move.mu):
        work.trial = ActiveSetTrial(move.estimate, move.mu)
        work.phase = Phase.PRIMAL_DUAL
    path.met_undefined &= work.patience.idle > 0


def _is_time_for_a_trial(work: NewtonWork, mu: float) -> bool:
    """Return whether the path has come near enough for active-set steps, and nearer than at the
    last.
    """
    share = _FIRST_TRIAL if work.system.blocks.players.is_affine else _FIRST_NONLINEAR_TRIAL
    return mu < min(share * work.sizing.cost, _NEXT_TRIAL * work.trial.mu)


def _primal_dual(work: NewtonWork) -> Steps[None]:
    """Make one primal-dual active-set step.

    If that falters, the interior steps go on, or begin from afar.
    """
    blocks = work.system.blocks
    trial = work.trial
    error, following = yield from primal_dual_step(
        work.system, trial.estimate, work.scales, work.working, work.symmetry
    )
    work.record(blocks.projected(trial.estimate), error)
    if not trial.patience.has_stalled(error, _NEAR_PATIENCE):
        trial.estimate = following
        work.now = blocks.projected(following).where_finite(work.now)
    else:
        work.now = work.best
        work.phase = Phase.INTERIOR if work.path.base.x.size else Phase.CENTRE


def _rest(work: NewtonWork) -> Steps[None]:
    """Let an iteration pass.

    Only a run with no tolerance gets here. Its rounds pass, and nothing is sent.
    """
    yield from work.system.tree.total(np.zeros((work.system.blocks.layout.count, 0)))


STAGES: dict[Phase, Callable[[NewtonWork], Steps[None]]] = {
    Phase.TOTAL: _total,
    Phase.WARM: _active_set,
    Phase.RESTART: _total,
    Phase.ACTIVE_SET: _active_set,
    Phase.DAMPED: _active_set,
    Phase.MEASURE: _measure,
    Phase.CENTRE: _centre,
    Phase.INTERIOR: _interior,
    Phase.PRIMAL_DUAL: _primal_dual,
    Phase.REST: _rest,
}
