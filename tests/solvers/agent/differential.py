"""Seeded games, split over agents, against one `Model` and CVXPY.

`python -m tests.solvers.agent.differential [SEEDS]` prints each that differs, and a count.
"""

import sys
from collections import Counter
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed

from tests.agents import as_model, decisions, mixed, solved, split


@patch(
    "solvers.centralized.replies.search._CALLS", 200
)  # That search is slow, and changes no answer.
def outcome(seed):
    whole, parts = mixed(seed), mixed(seed)
    threads, agents, _ = split(parts, min(2 + seed % 3, len(parts)))
    results = solved(threads, agents, max_iterations=3000)
    is_converged = all(getattr(result, "converged", False) for result in results)
    try:
        as_model(whole)[0].reference()
    except ValueError:
        return "converged with no reference" if is_converged else "solved by neither"
    if not is_converged:
        return f"unsolved: {getattr(results[0], 'status', results[0])}"
    error = np.abs(decisions(parts) - decisions(whole)).max()
    return (
        "right" if error < (1e-6 if results[0].method == "AggregativeNewton" else 1e-4) else "wrong"
    )


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 300)
    found = Parallel(-1)(map(delayed(outcome), seeds))
    print({seed: each for seed, each in zip(seeds, found, strict=True) if each != "right"})
    print(Counter(found))
    sys.exit("wrong" in found)
