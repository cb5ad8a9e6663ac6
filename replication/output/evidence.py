"""What runs say about a claim. The verdicts and their variants judge by the same rules."""

from __future__ import annotations

import math

from replication.output.outcome import Row

# A difference smaller than this factor counts as a tie.
MARGIN = 1.05
# Remark 3 calls the bounds loose. We ask for steps that are this many times as long.
LOOSE = 2.0


def is_linear(run: Row) -> bool:
    """Return whether the distance fell to 1e-8 of the first, along a straight line in log scale."""
    return run["iterations_to_1e-8"] is not None and run["kind"] == "linear"


def cost_ratio(ours: float | None, theirs: float | None) -> float | None:
    """Return a rival's cost over Algorithm 1's, where a run that never arrives costs None or
    infinity.

    It is zero if Algorithm 1 does not arrive. If only the rival does not, there is no ratio:
    its settings may be at fault, so that says nothing of the claim.
    """
    if ours is None or math.isinf(ours):
        return 0.0
    if theirs is None or math.isinf(theirs):
        return None
    return theirs / ours if ours else 1.0


def broken_conditions(conditions: list[Row]) -> tuple[list[Row], list[Row]]:
    """Return the assumptions of Theorem 1 that are not met, and the conditions on its steps."""
    broken = [condition for condition in conditions if not condition["holds"]]
    steps = [c for c in broken if c["name"].startswith(("alpha", "beta", "gamma"))]
    return [condition for condition in broken if condition not in steps], steps
