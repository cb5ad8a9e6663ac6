"""Rates and iteration counts that must not move by accident. `make baseline` refreshes them."""

import json

import solvers
from replication.runs.measure import Goal, cost_to, fitted, run_to
from replication.runs.rates import changes
from solvers import Network, catalogue, theory
from tests.methods import CONFIGURED
from tests.support import DATA, cournot50

PATH = DATA / "rate_baseline.json"
# ConicSplitting's counts follow Clarabel's last digits, which differ between processors.
METHODS = {method.name: method for method in CONFIGURED if not method.takes_cones}


def instances():
    paper, planted = cournot50(), catalogue.planted_game([2, 3, 2, 3], 1, 1, 1, skew=2).game
    return {
        "cournot50": (paper.game, paper.network),
        "cournot on a ring": (solvers.CournotGame.random(12, 3, seed=1), Network.ring(12)),
        "bounded cournot on a grid": (catalogue.networked_cournot(9, 4), Network.grid(9)),
        "non-symmetric on a star": (planted, Network.star(4)),
    }


def measure(methods=METHODS):
    """The cost to 1e-8 of each method on each instance, and the rate of those that are linear."""
    found = {}
    for name, (game, network) in instances().items():
        for label, method in methods.items():
            if method.obstacle(game):
                continue
            goal = Goal(1e-8, 25_000, 1, True)
            result = run_to(game, network, method, goal)
            values = cost_to(result, 1e-8)
            if label in ("PrimalDual", "ForwardBackward"):
                gap = fitted(result.history, result.status.value, goal)["one_minus_rate"]
                values["1 - rate"] = gap and float(f"{gap:.5g}")
            found |= {f"{name} / {label} / {key}": value for key, value in values.items()}
    if "PrimalDual" in methods:
        game, network = instances()["non-symmetric on a star"]
        rate = theory.global_rate(game, network, methods["PrimalDual"])
        found["non-symmetric on a star / PrimalDual / 1 - proved rate"] = float(f"{1 - rate:.5g}")
    return found


if __name__ == "__main__":
    current = measure()
    print("\n".join(changes(json.loads(PATH.read_text()) if PATH.exists() else {}, current)))
    PATH.write_text(json.dumps(current, indent=1) + "\n")
