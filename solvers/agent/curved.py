"""The prices of the shared constraints that are not linear.

During a run only one process has each of those, and the others learn its price afterwards.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from solvers.agent.local import AgentProblem
from solvers.agent.processes import Processes
from solvers.result import Result
from solvers.status import Status
from solvers.written.checks.final.verdict import final_test
from solvers.written.expressions.evaluation import dense


def with_curved_prices(
    processes: Processes, local: AgentProblem, result: Result, tol: float
) -> Result:
    """Write those prices back, and return the result after a final test that includes them."""
    _write_prices(processes, local)
    fault = final_test(local.written_players, tol, local.shared_ids).fault
    has_failed = processes.any(bool(fault))
    result = processes.with_later_sums(result)
    if not has_failed:
        return result
    note = f"{fault}." if fault else "The message of another process says why."
    return replace(result, status=Status.UNCONFIRMED, note=note, tolerance=None)


def _write_prices(processes: Processes, local: AgentProblem) -> None:
    """Each holder announces its prices, which all set on their own copies of the constraint."""
    own = {
        key: [(weight * dense(dual.value)).tolist() for dual in constraint.dual_variables]
        for key, (constraint, weight) in local.held.items()
    }
    prices = {key: value for each in processes.peers.announce(own) for key, value in each.items()}
    for key, constraints in local.shared.curved.items():
        for constraint in constraints:
            scale = local.shared.scales.get(id(constraint), 1.0)
            for dual, value in zip(constraint.dual_variables, prices[key], strict=True):
                dual.save_value(np.reshape(value, dual.shape) / scale)
