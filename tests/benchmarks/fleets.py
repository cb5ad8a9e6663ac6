"""Further fleets, to show how far the speed on the batteries and the vehicles carries over.

Each pays a price that rises with the total load, under a feeder's limit. The interface is that of
`potential_games.py`.
"""

import cvxpy as cp
import numpy as np


class Fleet:
    """`own(rng)` gives the power, the variables, each player's own cost, and its limits."""

    is_quadratic = True
    feeder = 5.2

    def __init__(self, count, slots):
        self.shape = count, slots
        self.data = count * (3 + 1.5 * np.sin(2 * np.pi * np.arange(slots) / slots))
        self.slope = 0.05 / count

    def own_for_cvxpy(self, rng):
        return self.own(rng)

    def matrices(self, data):
        power, variables, costs, limits = self.own(np.random.default_rng(0))
        load = data + cp.sum(power, axis=0)
        feeder = load <= self.feeder * self.shape[0]
        return (variables, costs + power @ (self.slope * load), [*limits, feeder]), power

    def potential(self, data):
        power, _, costs, limits = self.own_for_cvxpy(np.random.default_rng(0))
        load = cp.Variable(self.shape[1])
        shared = [load == data + cp.sum(power, axis=0), load <= self.feeder * self.shape[0]]
        cost = cp.sum(costs) + self.slope / 2 * (cp.sum_squares(power) + cp.sum_squares(load))
        return cp.Problem(cp.Minimize(cost), limits + shared), power


class Heaters(Fleet):
    """A room's temperature follows its heating, and must stay in a band."""

    feeder = 5.6

    def own(self, rng):
        count, slots = self.shape
        power, warmth = cp.Variable(self.shape, nonneg=True), cp.Variable((count, slots + 1))
        kept = rng.uniform(0.85, 0.95, (count, 1))
        dynamics = warmth[:, 1:] == cp.multiply(kept, warmth[:, :-1]) + (1 - kept) * 5 + power
        limits = [warmth[:, 0] == 20, dynamics, power <= 5, warmth >= 17, warmth <= 24]
        return power, [power, warmth], 0.05 * cp.sum((warmth - 21) ** 2, axis=1), limits


class Consumers(Fleet):
    """A logarithmic utility, and a budget."""

    is_quadratic = False

    def own(self, rng):
        power = cp.Variable(self.shape, nonneg=True)
        utility = cp.multiply(rng.uniform(0.3, 1, self.shape), cp.log(1 + power))
        limits = [cp.sum(power, axis=1) <= rng.uniform(20, 40, self.shape[0]), power <= 4]
        return power, power, -cp.sum(utility, axis=1), limits


class Ramping(Fleet):
    """Ramp limits, a charge for the peak, and a penalty for each shortfall."""

    def own(self, rng):
        power = cp.Variable(self.shape, bounds=[0, 5])
        shortfall = cp.pos(rng.uniform(0, 3, self.shape) - power)
        costs = cp.sum(0.02 * power**2 + 0.1 * shortfall, axis=1) + 0.05 * cp.max(power, axis=1)
        need = cp.sum(power, axis=1) >= rng.uniform(20, 40, self.shape[0])
        return power, power, costs, [cp.abs(cp.diff(power, axis=1)) <= 0.7, need]


class Stores(Fleet):
    """Batteries whose rate is limited through `abs`. CVXPY gets their levels as variables."""

    feeder = 4.0

    def own(self, rng):
        power = cp.Variable(self.shape)
        return self._within(rng, power, cp.cumsum(power, axis=1), [])

    def own_for_cvxpy(self, rng):
        power, stored = cp.Variable(self.shape), cp.Variable(self.shape)
        dynamics = [stored[:, 0] == power[:, 0], cp.diff(stored, axis=1) == power[:, 1:]]
        return self._within(rng, power, stored, dynamics)

    def _within(self, rng, power, stored, dynamics):
        rooms = rng.uniform(5, 14, (self.shape[0], 1))
        limits = [cp.abs(power) <= 3, stored <= rooms, stored >= -rooms, cp.sum(power, axis=1) == 0]
        costs = cp.sum(0.02 * power**2 + 0.01 * cp.abs(power), axis=1)
        return power, power, costs, dynamics + limits


class Inverters(Fleet):
    """Each follows a schedule of its own, under a limit on the norm of its power."""

    is_quadratic = False
    feeder = 5.3

    def own(self, rng):
        power = cp.Variable(self.shape)
        costs = 0.1 * cp.sum((power - rng.uniform(0, 5, self.shape)) ** 2, axis=1)
        return power, power, costs, [cp.norm(power, 2, axis=1) <= rng.uniform(5, 9, self.shape[0])]
