"""The sums that may follow a run: to agree on a centre, or to test prices that came after it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from solvers.agent.local import LocalModel
from solvers.agent.setup import Processes, Ready
from solvers.compiler.reductions.centring import Centre
from solvers.model.centre import centre_of
from solvers.model.verdict import judged
from solvers.result import Result
from solvers.status import Status
from solvers.written.checks.final.verdict import OUT_OF_PROPORTION, final_test
from solvers.written.expressions.player import Player


def agreed_centre(processes: Processes, ready: Ready, result: Result, tol: float) -> Centre | None:
    """This process's centre, after two sums; or None after one, if centring would not help.

    It leaves the point that was reached in each `.value`.
    """
    local = ready.placement.local
    compiled = ready.placement.compiled
    is_finite = np.isfinite(np.append(result.x, result.multipliers)).all()
    x, multipliers = (np.nan_to_num(each) * is_finite for each in (result.x, result.multipliers))
    finding = judged(compiled, local.players[:-1], x, multipliers, tol, local.shared_ids).finding
    own = [not is_finite, finding.is_badly_scaled, finding.least_cost, -finding.least_cost]
    is_lost, is_badly_scaled, largest, negated_least = processes.combined(peaks=own)[1]
    least = -negated_least
    may_help = is_badly_scaled or largest > OUT_OF_PROPORTION * least
    if is_lost or not (may_help or result.status is Status.UNCONFIRMED):
        return None
    centre = centre_of(finding, local.ownership, least)
    return local.with_stand_in(centre, compiled, x, lambda own: processes.combined(own)[0])


def with_curved_prices_tested(
    processes: Processes, players: list[Player], local: LocalModel, result: Result, tol: float
) -> Result:
    """The result, after a final test with the nonlinear shared constraints as they were written.

    During the run only one process has each of those, and the others learn its price afterwards.
    """
    tree = processes.tree
    rounds = tree.exchange.rounds
    floats = tree.floats
    fault = final_test(players, tol, local.shared_ids).fault
    (has_failed,) = processes.combined(peaks=[bool(fault)])[1]
    result = with_traffic(result, tree.exchange.rounds - rounds, tree.floats - floats)
    if not has_failed:
        return result
    note = f"{fault}." if fault else "The message of another process says why."
    return replace(result, status=Status.UNCONFIRMED, note=note, tolerance=None)


def with_traffic(result: Result, rounds: int, floats: int) -> Result:
    """The result, with that much more in its counts and in the last row of its history."""
    is_last = np.arange(len(result.history)) == len(result.history) - 1
    history = replace(
        result.history,
        rounds=result.history.rounds + rounds * is_last,
        floats_sent=result.history.floats_sent + floats * is_last,
    )
    return replace(
        result,
        rounds=result.rounds + rounds,
        floats_sent=result.floats_sent + floats,
        history=history,
    )
