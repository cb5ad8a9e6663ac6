"""One timed solve under mpiexec. Prints its seconds, traffic and a checksum."""

import json
import sys
import time

import numpy as np

import solvers

CASES = {
    "PrimalDual, 900 firms, grid": (900, "grid", solvers.PrimalDual(0.01, 0.1, 0.1), 300),
    "PrimalDual, 900 firms, 6-regular": (900, "regular", solvers.PrimalDual(0.01, 0.1, 0.1), 300),
    "AggregativeNewton, 100,000 firms, 6-regular": (100_000, "regular", None, None),
}

if __name__ == "__main__":
    from mpi4py import MPI  # Importing it starts MPI, which a reader of CASES must not.

    firms, graph, method, iterations = CASES[sys.argv[1]]
    game, network = (
        solvers.CournotGame.random(firms, lower=0),
        getattr(solvers.Network, graph)(firms),
    )
    options = (
        {"tol": 0, "max_iterations": iterations, "check_every": iterations} if iterations else {}
    )
    # One rank gets the faster backend, so that MPI's own overhead does not flatter the ratio.
    backend, times = "mpi" if MPI.COMM_WORLD.size > 1 else "local", []
    for _ in range(2):
        MPI.COMM_WORLD.Barrier()
        began = time.perf_counter()
        result = solvers.solve(game, network, method, backend=backend, **options)
        times.append(time.perf_counter() - began)
    if MPI.COMM_WORLD.rank == 0:
        found = {
            "seconds": times[1],
            "rounds": result.rounds,
            "floats": result.floats_sent,
        }
        print(json.dumps(found | {"checksum": float(np.linalg.norm(result.x))}))
