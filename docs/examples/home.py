"""One home that charges its car overnight behind a shared feeder.

Run `mpiexec -n 5 python home.py`. Each process knows only its own car.
"""

import cvxpy as cp
import numpy as np

import solvers

agent = solvers.Agent()

# Private. A real home would read these from its own file.
rng = np.random.default_rng(agent.rank)
need, wear = rng.uniform(15, 35), rng.uniform(0.002, 0.01)
power = cp.Variable(12, bounds=[0, 7.4])  # kW in each hour

# Public: the tariff, the total's name and shape, and the feeder's limit.
tariff = 0.2 + 0.05 * np.cos(2 * np.pi * np.arange(12) / 12)
load = agent.total("load", power)
feeder = load <= 3.5 * agent.size

cost = wear * cp.sum_squares(power) + (tariff + 0.01 * load / agent.size) @ power
agent.add_player(
    power, cp.Minimize(cost), [cp.sum(power) == need, feeder], name=f"home {agent.rank}"
)
result = agent.solve()

if not result.converged:
    raise SystemExit(result.message)
full = np.count_nonzero(feeder.dual_value > 1e-9)
print(f"home {agent.rank}: {result.status}, pays {cost.value:.2f}; {full} hours at the limit")
