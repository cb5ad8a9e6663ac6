"""What `AggregativeNewton` does in each phase, and which phase follows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from solvers.methods.elimination.blocks import Estimate
from solvers.methods.newton.active_set import Constants, active_set_step
from solvers.methods.newton.interior import NewtonStep
from solvers.methods.newton.point import Point
from solvers.methods.newton.scales import Scales, measure
from solvers.methods.newton.starts import centre, warm_centre
from solvers.methods.newton.system import Terms
from solvers.methods.newton.work import NewtonWork, Path, Phase
from solvers.methods.patience import Patience
from solvers.steps import Steps

# Steps that may fail to cut the error by a tenth. Damped prices take a few to near their
# answer, while x stays on its bounds; interior steps can crawl for long and recover.
_WARM_PATIENCE, _ACTIVE_SET_PATIENCE, _INTERIOR_PATIENCE = 2, 10, 40
# An error this small beside the size of x is rounding: interior steps would only lose the answer.
_ROUNDING = 1e-13
_SHORTEST_STEP = 1e-12
# A first step this short shows a start too near the limits, as after a large change of the data.
# The next start lies further from them by the inverse of that step, up to this distance.
_JAMMED, _FARTHEST = 0.1, 1e6
# A nonlinear game's merit may rise for a while, by up to this factor.
_ALLOWED_RISE = 20.0


def _total(work: NewtonWork) -> Steps[None]:
    """The players must agree on w, so they add up the aggregate and average the multipliers."""
    system, blocks = work.system, work.system.blocks
    loads = np.where(blocks.slots < blocks.p, blocks.load(work.now.x), work.first_multipliers)
    reply = yield from system.combine(Terms([loads], sums=[np.sign(blocks.is_boxed.sum(axis=1))]))
    (total,), (has_boxes,) = reply.loads, reply.sums
    holders = blocks.players.n_players if blocks.is_common else blocks.reach
    w = np.where(blocks.is_aggregate, total, np.maximum(total / holders, blocks.floor))
    work.now, work.first_multipliers = work.now._replace(w=w), np.zeros(0)
    if work.phase is Phase.TOTAL:
        work.best = work.now
    # Active sets can be guessed from afar only by pivoting on all rows.
    if not (blocks.is_common and work.working.all()):
        work.phase = Phase.MEASURE
    elif work.is_warm and work.phase is Phase.TOTAL:
        work.phase = Phase.WARM
    else:
        work.phase = Phase.DAMPED if has_boxes else Phase.ACTIVE_SET


def _active_set(work: NewtonWork) -> Steps[None]:
    known = Constants(work.scales, work.steepest) if work.scales.metric.size else None
    blocks, tree, is_damped = work.system.blocks, work.system.tree, work.phase is Phase.DAMPED
    step = yield from active_set_step(blocks, tree, work.now, known, is_damped, work.best_error)
    work.record(work.now, step.error)
    work.scales, work.steepest = step.constants
    is_warm = work.phase is Phase.WARM
    limit = _WARM_PATIENCE if is_warm else _ACTIVE_SET_PATIENCE
    has_stalled = work.patience.has_stalled(step.error, limit)
    if not (has_stalled or step.has_linear_costs):
        work.now = step.following
    elif work.best_error <= _ROUNDING * step.size and not step.has_linear_costs:
        work.end()
    elif is_warm and not step.has_linear_costs:
        _start_cold(work)
    else:
        work.now, work.phase = work.best, Phase.MEASURE


def _start_cold(work: NewtonWork) -> None:
    """A warm start that falters then costs only its own few sums. `best` is the last resort."""
    blocks, nothing = work.system.blocks, np.zeros(0)
    x = blocks.layout.pad(blocks.players.default_start)
    work.now = Estimate(x, np.zeros_like(work.now.own), np.zeros(blocks.k))
    work.first_multipliers, work.phase = np.zeros(blocks.slots.shape), Phase.RESTART
    work.scales, work.steepest = Scales(nothing, nothing, nothing), nothing
    work.patience, work.best_error = Patience(), np.inf


def _measure(work: NewtonWork) -> Steps[None]:
    if measured := (yield from measure(work.system, work.now.x)):
        (work.sizing, work.scales), work.phase = measured, Phase.CENTRE
    else:
        work.path.met_undefined = True
        work.end()


def _centre(work: NewtonWork) -> Steps[None]:
    if work.is_warm:
        point = yield from warm_centre(
            work.system, work.now, work.sizing, work.scales, work.working
        )
    else:
        point = yield from centre(work.system, work.sizing, work.scales, work.working)
    work.path, work.phase = Path(point, Point(*map(np.zeros_like, point))), Phase.INTERIOR
    work.patience, work.best_error = Patience(), np.inf


def _interior(work: NewtonWork) -> Steps[None]:
    blocks, path = work.system.blocks, work.path
    is_affine, point = blocks.players.is_affine, path.base.moved(path.length, path.direction)
    step = NewtonStep(work.system, point, work.scales, work.working)
    residuals, predicted = yield from step.predictor()
    if not (predicted.is_finite and residuals.merit < path.allowed_merit):
        path.met_undefined |= not (predicted.is_finite or is_affine)
        path.length /= 2
        if is_affine or not path.length > _SHORTEST_STEP:
            work.end()
        return
    if residuals.waiting_excess > residuals.error:
        work.working = work.working | (blocks.excess(predicted.loads[0], point.w) > 0)
        work.phase = Phase.CENTRE
        return

    direction, length, estimate = yield from step.direction(residuals, predicted)
    distance, is_jammed = work.sizing.distance, not path.length and length < _JAMMED
    # Further from a cold start, a nonlinear cost may be undefined.
    if is_jammed and distance < _FARTHEST and (is_affine or work.is_warm):
        further = min(distance / length, _FARTHEST)
        work.sizing, work.phase = work.sizing._replace(distance=further), Phase.CENTRE
        return
    path.base, path.direction, path.length, work.now = point, direction, length, estimate
    work.record(estimate, residuals.error + residuals.waiting_excess)
    if not is_affine:  # An affine game needs no line search, and is slowed by one.
        allowed = min(path.allowed_merit, _ALLOWED_RISE * residuals.merit)
        path.allowed_merit = (allowed + residuals.merit) / 2
    if work.patience.has_stalled(residuals.error, _INTERIOR_PATIENCE):
        work.end()
    path.met_undefined &= work.patience.idle > 0


def _rest(work: NewtonWork) -> Steps[None]:
    """Only a run with no tolerance gets here. Its rounds pass, and nothing is sent."""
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
    Phase.REST: _rest,
}
