"""The models whose checkpoints are in `tests/data/format4_models` and `format5_models`.

Their data are exact in binary, so they compile to the same game on any processor. Never change one.
"""

import cvxpy as cp
import numpy as np

from tests.agents import Firm


def store(slots, number, limit=-4.0, wear=lambda x: 0):
    """A store of energy, whose last `slots` limit its running sum."""
    x = cp.Variable(slots, bounds=[-1, 1])
    price = ((np.arange(slots) * (5 + 2 * number)) % 16 - 8) / 4

    def problem(totals):
        cost = cp.sum_squares(x) + price @ x + wear(x)
        limits = [cp.cumsum(x) <= 1, cp.cumsum(x) >= -3, totals["sum"] <= limit]
        return cp.Minimize(cost), limits

    return Firm([x], {"sum": cp.sum(x)}, problem)


def stores(*slots, **options):
    return [store(count, number, **options) for number, count in enumerate(slots)]


MODELS = {
    "short": lambda **options: stores(6, 6, **options),
    "triangle": lambda **options: stores(66, 6, **options),
    "cut": lambda **options: stores(258, 6, **options),
    "mixed": lambda **options: stores(258, 66, **options),
    "pnorm": lambda **options: stores(4, 4, wear=lambda x: cp.pnorm(x - 2, 4), **options),
    "conic": lambda **options: stores(4, 4, wear=lambda x: cp.lambda_max(cp.diag(x)), **options),
}
