"""Where a model is centred for another run, after the final test has faulted a point."""

from __future__ import annotations

import numpy as np

from solvers.compiler.read.ownership import Ownership
from solvers.compiler.reductions.centring import Centre
from solvers.written.checks.final.verdict import Finding

# A large player that is nearly right moves by at least this share of its sizes.
_LEAST_SHARE = 1e-6


def centre_of(finding: Finding, ownership: Ownership, least_cost: float) -> Centre:
    """Return the tested point, with steps that cost each player as much as the smallest one's.

    `least_cost` is the smallest player's typical cost.
    """
    point = np.zeros(len(ownership.owner))
    step = np.full(len(point), np.inf)
    for key in ownership.variables.keys() & finding.values.keys():
        entries = ownership.nodes_of(ownership.variables[key]) - 1
        share = np.maximum(least_cost / finding.costs[key], finding.errors[key])
        point[entries] = np.ravel(finding.values[key])
        step[entries] = np.ravel(finding.sizes[key] * np.clip(share, _LEAST_SHARE, 1))
    # At the point itself, the limits that bind would be zero, and say nothing of the sizes.
    offset = np.random.default_rng(0).uniform(0.5, 1, len(point))
    origin = point - offset * np.where(np.isfinite(step), step, 0.0)
    return Centre(point, step, origin)
