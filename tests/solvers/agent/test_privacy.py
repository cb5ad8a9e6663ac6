"""What docs/agents.md says that one message reveals, worked out from its bytes alone."""

import cvxpy as cp
import numpy as np
import pytest

from solvers.network.transport import unpacked
from tests.agents import Threads, solved

HOURS, SLOPE = 12, 0.004  # These are public.


def home(agent, rng):
    """Adds a home, and gives what it keeps to itself."""
    need, wear, tariff = rng.uniform(15, 35), rng.uniform(0.002, 0.01), rng.uniform(0.1, 0.3, HOURS)
    power = cp.Variable(HOURS, bounds=[0, 11])
    load = agent.total("load", power)
    cost = wear * cp.sum_squares(power) + (tariff + SLOPE * load) @ power
    agent.add_player(power, cp.Minimize(cost), [cp.sum(power) == need, load <= 3.5 * agent.size])
    return need, wear, tariff


def worked_out(message):
    """A home's need, wear and tariffs, the last up to a constant, from its first Newton message."""
    first = 5 + HOURS + HOURS * (HOURS + 1)  # The monitor's numbers, and two half squares.
    _, move, clipped, weight = message[first:][: 4 * HOURS].reshape(4, HOURS)
    curvature = 1 / weight[0]
    wish = np.where(move < 1e-9, -clipped, move + clipped)
    is_free = clipped < 1e-9
    mean = move[is_free].mean()
    wish[is_free] = mean + (1 - SLOPE / curvature) * (move[is_free] - mean)
    return move.sum(), curvature / 2 - SLOPE, -curvature * wish


@pytest.mark.rounding
@pytest.mark.parametrize("seed", range(3))
def test_one_message_gives_away_a_homes_need_wear_and_tariffs(seed):
    threads, rng = Threads(3), np.random.default_rng(seed)
    agents = list(map(threads.agent, range(3)))
    need, wear, tariff = [home(agent, rng) for agent in agents][2]
    assert all(result.converged for result in solved(threads, agents))

    numeric = (data for data in threads.sent[2] if not data.startswith(b"["))
    rows = (unpacked(np.frombuffer(data, np.uint8))[-1].ravel() for data in numeric)
    found_need, found_wear, found_tariff = worked_out([row for row in rows if row.size][2])
    assert (found_need, found_wear) == pytest.approx((need, wear), rel=1e-8)
    assert np.ptp(found_tariff - tariff) < 1e-8
