"""Homes with a battery buy at a price that rises with their total load, behind one feeder."""

import cvxpy as cp
import numpy as np

import solvers

homes, hours, rng = 50, 24, np.random.default_rng(0)
demand = rng.uniform(0.5, 1.5, (homes, 1)) * (1 - 0.6 * np.cos(2 * np.pi * np.arange(hours) / 24))
charge = cp.Variable((homes, hours), bounds=[-2, 2])
load = cp.sum(demand + charge, axis=0)
price, feeder = 0.1 + 0.2 * load / homes, load <= 1.15 * homes

model = solvers.Model()
for home in range(homes):
    level = 2.5 + cp.cumsum(charge[home])
    bill = price @ (demand[home] + charge[home])
    wear = 0.02 * cp.norm1(charge[home]) + 0.01 * cp.sum_squares(charge[home])
    battery = [level >= 0, level <= 5, level[-1] == 2.5]
    model.add_player(charge[home], cp.Minimize(bill + wear), [*battery, feeder])

if __name__ == "__main__":
    print(model.solve().status)
    print(f"The peak falls from {demand.sum(axis=0).max():.1f} to {load.value.max():.1f} kW.")
