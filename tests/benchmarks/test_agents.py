"""10,000 vehicles as agents, in one process and in two. Writing and compiling are included."""

import json
import resource
import sys
import time

import cvxpy as cp
import numpy as np

import solvers
from tests.support import launch, mpiexec

VEHICLES, HOURS = 10_000, 24


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def fleet(agent, count):
    rng, own = np.random.default_rng(0), np.array_split(np.arange(count), agent.size)[agent.rank]
    wears, needs = rng.uniform(0.002, 0.01, count)[own], rng.uniform(15, 35, count)[own]
    power = cp.Variable((len(own), HOURS), bounds=[0, 7.4])
    homes = 3 + 1.3 * np.cos(2 * np.pi * np.arange(HOURS) / HOURS)
    load = homes + agent.total("load", cp.sum(power, axis=0)) / count
    price, feeder = 0.1 + load / 100, load <= 4.4
    for k in range(len(own)):
        car = power[k]
        cost = wears[k] * cp.sum_squares(car) + price @ car
        agent.add_player(car, cp.Minimize(cost), [cp.sum(car) == needs[k], feeder])
    return agent.solve()


def test_two_processes_against_one(note, tmp_path):
    for size in (1, 2):
        done = launch(tmp_path, [*mpiexec(size), sys.executable, "-m", __name__])
        found = list(map(json.loads, done.stdout.splitlines()))
        assert len(found) == size and all(each["converged"] for each in found), done.stderr
        for cost in ("seconds", "megabytes above the imports"):
            note(
                f"10,000 vehicles as agents, {cost}",
                f"{size} processes",
                max(each[cost] for each in found),
            )


if __name__ == "__main__":
    fleet(solvers.Agent(), 4)  # It imports all that the run needs.
    before, began = peak_megabytes(), time.perf_counter()
    result = fleet(solvers.Agent(), VEHICLES)
    costs = {
        "seconds": time.perf_counter() - began,
        "megabytes above the imports": peak_megabytes() - before,
    }
    sys.stdout.write(json.dumps(costs | {"converged": result.converged}) + "\n")
