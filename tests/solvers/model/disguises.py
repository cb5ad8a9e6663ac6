"""Easy games, written in ways that cannot change their equilibrium, against CVXPY's answer.

    python -m tests.solvers.model.disguises [SEEDS [FIRST [ROUTE ...]]]

Clarabel minimises the plain game's potential. The library gets the game in up to three disguises,
and its decisions and prices are taken back to the plain game's units, where they are about 1.
The route `verify` judges that function in place of a solve.
"""

import sys
import time
import warnings
from collections import Counter
from multiprocessing import Pool

import cvxpy as cp
import numpy as np

from tests.agents import Firm, as_model, solved, split

PLAYERS, SLOTS, ACCURACY = 3, 4, 1e-3
ROUTES = ("solve", "reference", "agent")
DISGUISES = ("origin", "units", "money", "far bounds", "giant", "giant on the line", "slack cone")


def smoothing(x, rng):
    cost = cp.sum_squares(x - rng.uniform(0, 3, SLOTS)) + rng.choice([0.2, 2]) * cp.tv(x)
    return cost, [cp.norm(x - 1) <= 2] * (rng.random() < 0.4)


def dispatch(x, rng):
    return -rng.uniform(-1, 3, SLOTS) @ x, [x >= 0, x <= rng.uniform(1, 3), cp.sum(x) <= 5]


def bandwidth(x, rng):
    return -rng.uniform(0.5, 2, SLOTS) @ cp.log(x + 0.2) + 0.3 * cp.sum(x), [x >= 0]


def storage(x, rng):
    cost = 0.2 * cp.sum_squares(x) + 0.3 * cp.norm1(x) - rng.uniform(-1, 2, SLOTS) @ x
    return cost, [cp.abs(x) <= 2, cp.cumsum(x) <= 3, cp.cumsum(x) >= -1]


def portfolio(x, rng):
    risk = cp.norm(rng.normal(size=(SLOTS + 1, SLOTS)) @ x)
    cost = risk + 0.3 * cp.sum_squares(x) - rng.uniform(0, 3, SLOTS) @ x
    return cost, [x >= 0, cp.sum(x) == 2.5]


def route_choice(x, rng):
    return rng.uniform(0, 2, SLOTS) @ x - cp.sum(cp.entr(x)), [cp.sum(x) == 2.5]


def peak_shaving(x, rng):
    cost = cp.sum(cp.huber(x - rng.uniform(0, 3, SLOTS), 0.7)) + 0.1 * cp.sum_squares(x - 1)
    return cost + cp.max(x), [cp.sum(x) >= 2]


def ordering(x, rng):
    return rng.uniform(0.3, 2, SLOTS) @ cp.inv_pos(x) + rng.uniform(0.3, 1, SLOTS) @ x, []


FAMILIES = (
    smoothing,
    dispatch,
    bandwidth,
    storage,
    portfolio,
    route_choice,
    peak_shaving,
    ordering,
)


class Case:
    """`firms` are the disguised players, whose plain decisions are `xs`."""

    def __init__(self, seed):
        self.seed, rng = seed, np.random.default_rng(seed)
        self.family = FAMILIES[rng.integers(len(FAMILIES))]
        self.slope, self.limit = rng.choice([0, 0.2]), rng.uniform(2.2, 5, SLOTS)
        self.worn = sorted(rng.choice(DISGUISES, rng.integers(1, 4), replace=False).tolist())

        def power(name, low, high, size=None):
            return (
                10.0 ** rng.uniform(low, high, size) if name in self.worn else np.ones(size or ())
            )

        self.origin, self.units = power("origin", 2, 6) - 1, power("units", -4, 6, PLAYERS)
        self.money = float(power("money", -6, 6))
        far = power("far bounds", 3, 12) * (self.origin + 10) * self.units.max()
        bounds = [-far, far] if "far bounds" in self.worn else None
        self.ys = [cp.Variable(SLOTS, bounds=bounds) for _ in range(PLAYERS)]
        self.xs = [y / unit - self.origin for y, unit in zip(self.ys, self.units, strict=True)]
        self.firms = list(map(self._firm, range(PLAYERS)))
        self.taken = 0.0
        if "giant" in self.worn:
            self.firms.append(self._giant(float(power("giant", 3, 7))))
        if "giant on the line" in self.worn:
            self.taken = float(power("giant on the line", 2, 6))
            self.firms.append(self._giant_on_the_line(self.taken))

    def own(self, i, x):
        return self.family(x, np.random.default_rng([self.seed, i]))

    def _line(self, totals):
        return totals["load"] + totals.get("taken", 0) <= self.limit + self.taken

    def _firm(self, i):
        x = self.xs[i]

        def problem(totals):
            cost, limits = self.own(i, x)
            limits += [cp.SOC(cp.Constant(40.0), x)] * ("slack cone" in self.worn)
            cost = self.money * (cost + self.slope * totals["load"] @ x)
            return cp.Minimize(cost), [*limits, self._line(totals)]

        parts = {"load": x} | (
            {"taken": np.zeros(SLOTS)} if "giant on the line" in self.worn else {}
        )
        return Firm([self.ys[i]], parts, problem)

    def _giant(self, size):
        big = cp.Variable(2, bounds=[0, size])
        profit = self.money * (np.array([3, 1]) @ big - cp.sum_squares(big) / size)
        return Firm([big], {}, lambda _: (cp.Maximize(profit), []))

    def _giant_on_the_line(self, size):
        """It values the line above any price, and so takes all that it can."""
        big = cp.Variable(SLOTS, bounds=[0, size])
        profit = 50 * self.money * cp.sum(big)
        parts = {"load": np.zeros(SLOTS), "taken": big}
        return Firm([big], parts, lambda totals: (cp.Maximize(profit), [self._line(totals)]))

    def plain(self, nudge=0):
        """The decisions and the prices, by the potential."""
        xs = [cp.Variable(SLOTS) for _ in range(PLAYERS)]
        costs, limits = zip(*map(self.own, range(PLAYERS), xs), strict=True)
        line = sum(xs) <= self.limit + nudge
        squares = cp.sum_squares(sum(xs)) + sum(map(cp.sum_squares, xs))
        potential = cp.Minimize(sum(costs) + self.slope / 2 * squares)
        problem = cp.Problem(potential, [line, *(each for own in limits for each in own)])
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
        return np.array([x.value for x in xs]), line.dual_value

    def answer(self, route):
        """Why there is none; or else nothing, with the constraint on the line."""
        if route == "agent":
            # The giants come first, so that every process names the totals.
            threads, agents, listed = split(self.firms[::-1], 1 + (len(self.firms) < 5))
            found, line = solved(threads, agents)[0], listed[-1][-1]
        else:
            model, listed = as_model(self.firms)
            line = listed[0][-1]
            try:
                found = getattr(model, route)()
            except ValueError as error:
                found = error
        if isinstance(found, BaseException):
            return type(found).__name__, line
        return "" if getattr(found, "converged", True) else found.status.value, line


def outcome(seed, route):
    """right, wrong, or why there is no answer."""
    with warnings.catch_warnings(action="ignore"):
        case = Case(seed)
        decisions, prices = case.plain()
        failure, line = case.answer(route)
        if failure:
            return failure
        error = np.abs([x.value for x in case.xs] - decisions).max()
        if np.abs(case.plain(1e-6)[1] - case.plain(-1e-6)[1]).max() < ACCURACY / 10:
            error = max(error, np.abs(line.dual_value / case.money - prices).max())
    return "right" if error < ACCURACY else "wrong"


def verdicts(seed):
    """What `verify` says of CVXPY's answer, and of one in which a player has given way by 0.05."""
    with warnings.catch_warnings(action="ignore"):
        case = Case(seed)
        model, (decisions, _) = as_model(case.firms)[0], case.plain()
    for (big,), parts, *_ in case.firms[PLAYERS:]:
        big.value = big.attributes["bounds"][1] * (np.ones(SLOTS) if parts else np.array([1, 0.5]))
    found = []
    for miss in (0, 0.05 * np.array([1, -1, 1, -1])):
        for i, y in enumerate(case.ys):
            y.value = case.units[i] * (case.origin + decisions[i] + miss * (i == 0))
        found.append(model.verify().ok)
    return tuple(found)


def timed(task):
    began = time.process_time()
    if task[1] == "verify":
        return *task, "right" if verdicts(task[0]) == (True, False) else "wrong", 0.0
    return *task, outcome(*task), time.process_time() - began


def main(seeds=1000, first=7000, *routes):
    tasks = [(seed, route) for seed in range(first, first + seeds) for route in routes or ROUTES]
    counts = Counter()
    with Pool(2) as pool:
        for seed, route, verdict, seconds in pool.imap_unordered(timed, tasks):
            counts[route, verdict] += 1
            if verdict != "right" or seconds > 20:
                case = Case(seed)
                worn = f"{case.family.__name__} in {', '.join(case.worn)}"
                print(f"seed {seed}, {route}: {verdict} after {seconds:.0f} s; {worn}", flush=True)
    for (route, verdict), count in sorted(counts.items()):
        print(f"{route:10}{verdict:16}{count:5}")
    return any(verdict == "wrong" for _, verdict in counts)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3]), *sys.argv[3:]))
