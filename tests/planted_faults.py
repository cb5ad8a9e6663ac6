"""Faults on the paper's path, each of which must fail a quick test. `make faults` plants them.

Each is made alone in a temporary copy of the project.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from tests.support import ROOT


class Fault(NamedTuple):
    """In the file at `path`, `wrong` replaces `right`, which stands there once."""

    path: str
    right: str
    wrong: str
    tests: str


def _faults(path, tests, *changes):
    return [Fault(f"solvers/{path}", right, wrong, tests) for right, wrong in changes]


_METHODS = "tests/solvers/methods/test_published.py"
_FORMULAS = "tests/solvers/theory/test_formulas.py"
FAULTS = [
    *_faults(
        "methods/published/primal_dual.py",
        _METHODS,
        ("self.gamma * state.v", "self.beta * state.v"),
        ("(message - mixed) / 2", "(message - mixed)"),
        ("players.gradient(state.estimates)", "players.gradient(estimates)"),
        ("players.load(x) -", "players.load(players.own(state.estimates)) -"),
        ("v, multipliers, state.multipliers,", "multipliers, multipliers, state.multipliers,"),
    ),
    *_faults(
        "methods/published/forward_backward.py",
        _METHODS,
        ("self.sigma * drive", "self.nu * drive"),
        ("self.nu * multiplier_spread", "self.sigma * multiplier_spread"),
        ("self.tau * self.c *", "self.tau * 20 *"),
        ("2 * x - players.own(state.estimates)", "x"),
        ("(2 * z_spread - state.z_spread)", "z_spread"),
    ),
    *_faults(
        "run/compiled/kernels.py",
        _METHODS,
        ("gamma * v[r] +", "gamma * multipliers[r] +"),
        ("(sent[r] - mixed[r]) / 2", "(sent[r] - mixed[r]) / 2.01"),
        ("x = problem.upper[j] if x > problem.upper[j] else x", "pass"),
        ("z[r] += nu * spread", "z[r] += step[r] * spread"),
        ("load, 1.0, work", "load, 0.0, work"),
    ),
    *_faults(
        "run/compiled/stepper.py",
        _METHODS,
        ("1, method.gamma", "1, np.mean(method.beta)"),
        ("method.tau, method.sigma)", "method.tau, method.nu)"),
        ("method.tau * method.c", "method.tau * 20"),
    ),
    *_faults(
        "network/graph.py",
        "tests/solvers/network/test_network.py",
        ("1 / (1 + np.maximum(", "1 / (2 + np.maximum("),
        ("np.maximum(np.repeat(degree, degree)", "np.add(np.repeat(degree, degree)"),
        ("max(abs(value) for value in self.eigenvalue_range)", "self.eigenvalue_range[1]"),
    ),
    *_faults(
        "games/cournot.py",
        "tests/solvers/games/test_games.py",
        ("2 * self.Q[self.serves] + self.slope[market]", "2 * self.Q[self.serves]"),
        ("self.q[self.serves] - self.price", "-self.q[self.serves] - self.price"),
        ('"price": (10, 20), "slope": (1, 3)', '"price": (10, 20), "slope": (1, 2)'),
    ),
    *_faults(
        "methods/rows.py", _METHODS, ("self.limits / n_players", "self.limits / (n_players + 1)")
    ),
    *_faults(
        "theory/theorem.py",
        _FORMULAS,
        ("alpha * beta * c.Pi_smallest", "alpha * beta * c.Pi_largest"),
        ("gamma * c.B_smallest", "gamma * c.B_largest"),
        ("return min(self)", "return min(self[:2])"),
    ),
    *_faults(
        "theory/bounds.py",
        _FORMULAS,
        ("c.mu / c.N * alpha", "c.mu * alpha"),
        ("3 * c.sigma * step", "2 * c.sigma * step"),
        ("(1 - second) / 2", "(1 - second)"),
    ),
]


def first_failure(folder, tests):
    """The first of the quick `tests` that fails in `folder`, or None."""
    words = [sys.executable, "-B", "-m", "pytest", "-qx", "-m", "not slow", "--tb=no", *tests]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True)
    if done.returncode not in (0, 1):
        raise RuntimeError(f"the tests did not run:\n{done.stdout}")
    failed = [line.split()[1] for line in done.stdout.splitlines() if line.startswith("FAILED")]
    return failed[0] if failed else None


def survivors(folder):
    """Plant each fault in turn in a copy of the project, and count those that no test finds."""
    assert first_failure(folder, {fault.tests for fault in FAULTS}) is None
    count = 0
    for fault in FAULTS:
        path = folder / fault.path
        text = path.read_text()
        path.write_text(text.replace(fault.right, fault.wrong))
        failure = first_failure(folder, [fault.tests])
        path.write_text(text)
        count += failure is None
        print(f"{fault.path}: {fault.wrong}\n    {failure or 'SURVIVED'}", flush=True)
    return count


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for part in ("solvers", "replication", "conf", "tests"):
            without_caches = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / part, Path(name, part), ignore=without_caches)
        shutil.copy(ROOT / "pyproject.toml", name)
        missed = survivors(Path(name))
    print(f"{len(FAULTS) - missed} of {len(FAULTS)} faults fail a test.")
    sys.exit(missed > 0)
