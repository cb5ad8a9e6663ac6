"""A community of homes and a factory, written in the two ways of `potential_games.py`."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np

SECTIONS = 3


class Community:
    """Homes with solar panels, a battery and a heat pump, behind feeders and a transformer.

    Each member pays a price that rises with the total load, and a charge on its own peak. Power is
    in kW, energy in kWh, temperature in degrees Celsius and money in euros. `data` is the tariff.
    """

    is_quadratic = True

    def __init__(self, homes, slots):
        hour = np.arange(slots) * 24 / slots
        sun = np.maximum(0, np.sin((hour - 6) * np.pi / 12)) ** 1.5
        self.shape = homes, slots
        self.hours = 24 / slots
        self.slope = 0.03 / homes
        self.data = 0.20 + 0.08 * ((hour >= 17) & (hour < 21)) - 0.06 * (hour < 6)
        self.outside = 5 + 4 * np.sin((hour - 9) * np.pi / 12)
        self.factory_base = 0.2 * homes * (1 + ((hour >= 8) & (hour < 17)))
        self.homes = [self._drawn(np.random.default_rng(i), hour, sun) for i in range(homes)]

    @staticmethod
    def _drawn(rng, hour, sun):
        demand = rng.uniform(0.3, 0.6) + rng.uniform(0.8, 1.8) * np.exp(-((hour - 19) ** 2) / 4)
        return SimpleNamespace(
            demand=demand + rng.uniform(0, 0.2, len(hour)),
            solar=rng.uniform(4, 10) * sun,
            capacity=rng.uniform(5, 13),
            rate=rng.uniform(2.5, 5),
            efficiency=rng.uniform(0.92, 0.97),
            insulation=rng.uniform(4, 7),
            heat_capacity=rng.uniform(6, 12),
            pump_gain=rng.uniform(2.8, 3.8),
            comfort=rng.uniform(0.01, 0.04),
        )

    def _homes(self, home, rows=()):
        """Variables, net load, cost and limits: of one home, or of `rows` homes as matrices."""
        slots, times = self.shape[1], cp.multiply
        charge, discharge, pump, spill = (cp.Variable((*rows, slots), nonneg=True) for _ in "1234")
        stored, warmth = (cp.Variable((*rows, slots + 1)) for _ in "12")
        first, last, before, after = (
            (slice(None),) * len(rows) + (part,)
            for part in (slice(1), slice(-1, None), slice(-1), slice(1, None))
        )
        flow = times(home.efficiency, charge) - times(1 / home.efficiency, discharge)
        outside = np.broadcast_to(self.outside, pump.shape)
        heat = times(1 / home.insulation, outside - warmth[before]) + times(home.pump_gain, pump)
        limits = [
            *(charge <= home.rate, discharge <= home.rate, pump <= 3, spill <= home.solar),
            *(stored >= 0, stored <= home.capacity),
            *(stored[first] == home.capacity / 2, stored[last] >= home.capacity / 2),
            stored[after] == stored[before] + self.hours * flow,
            *(warmth[first] == 20.5, warmth[after] >= 19, warmth[after] <= 23),
            warmth[after] == warmth[before] + times(self.hours / home.heat_capacity, heat),
        ]
        discomfort = cp.sum_squares(times(np.sqrt(home.comfort), warmth[after] - 21))
        cost = self.hours * (0.02 * cp.sum(charge + discharge) + discomfort)
        net = home.demand - home.solar + spill + charge - discharge + pump
        return [charge, discharge, pump, spill, stored, warmth], net, cost, limits

    def _factory(self):
        size, slots = self.shape
        run = cp.Variable(slots, bounds=[0, size])
        ramps = cp.diff(run)
        limits = [self.hours * cp.sum(run) == 12 * size, cp.abs(ramps) <= size * self.hours / 2]
        return [run], self.factory_base + run, 0.01 * cp.norm1(ramps), limits

    def _feeders(self, nets):
        """The limits of each section. One home in four is on none, as is the factory."""
        for section in range(min(SECTIONS, self.shape[0])):
            behind = nets[section::4]
            flow, count = cp.sum(behind, axis=0), behind.shape[0]
            yield [flow <= 2 * count, flow >= -2.2 * count]

    def _transformer(self, load):
        return [load <= 2.1 * self.shape[0], load >= -0.8 * self.shape[0]]

    def players(self, data):
        members = [*map(self._homes, self.homes), self._factory()]
        nets = cp.vstack([net for _, net, _, _ in members])
        load = cp.sum(nets, axis=0)
        transformer, feeders = self._transformer(load), list(self._feeders(nets[:-1]))
        price, players = data + self.slope * load, []
        for i, (own, net, cost, limits) in enumerate(members):
            is_fed = i < len(self.homes) and i % 4 < SECTIONS
            bill = cost + 0.15 * cp.max(net) + self.hours * price @ net
            feeder = feeders[i % 4] if is_fed else []
            players.append((own, cp.Minimize(bill), limits + transformer + feeder))
        return players, nets

    def potential(self, data):
        count, slots = self.shape
        columns = {
            name: np.reshape([vars(home)[name] for home in self.homes], (count, -1))
            for name in vars(self.homes[0])
        }
        _, of_homes, cost, limits = self._homes(SimpleNamespace(**columns), (count,))
        _, of_factory, factory_cost, factory_limits = self._factory()
        nets, load = cp.Variable((count + 1, slots)), cp.Variable(slots)
        limits += [nets[:-1] == of_homes, nets[-1] == of_factory, load == cp.sum(nets, axis=0)]
        limits += factory_limits + self._transformer(load)
        limits += [limit for feeder in self._feeders(nets[:-1]) for limit in feeder]
        squares = cp.sum_squares(load) + cp.sum_squares(nets)
        cost += factory_cost + 0.15 * cp.sum(cp.max(nets, axis=1))
        cost += self.hours * (data @ load + self.slope / 2 * squares)
        return cp.Problem(cp.Minimize(cost), limits), nets
