"""How Fig. 2's gap depends on forward-backward's consensus gain c, which the paper leaves open."""

from __future__ import annotations

from itertools import product

import numpy as np

import solvers
from replication.config.build import Config, instance_from, positives, seeds_of
from replication.output.outcome import Outcome, Row, describe, distinct, where
from replication.output.tables import Cells, as_latex, as_markdown
from replication.runs.cache import cached
from replication.runs.curves import primal_dual_sweep
from replication.runs.measure import Goal, ending
from replication.runs.parallel import in_parallel, jobs_of
from solvers.arrays import as_positive
from solvers.games.base import BaseGame
from solvers.text import as_text
from solvers.theory import Condition

COSTS = ("iterations", "exchanges")
# The two gains that the table and the verdict name.
OURS = "Fig. 2's"
MATCHED = "1 / tau"
_TARGET = 1e-8


def run(cfg: Config) -> Outcome:
    """Return forward-backward's cost over Algorithm 1's, for each reading, seed, step and gain."""
    instances = {
        (reading, seed): instance_from(cfg, seed=seed, reading=reading)
        for reading, seed in product(_readings(cfg), seeds_of(cfg))
    }
    calls = [(cfg, *instance) for instance in instances.values()]
    found = in_parallel(_ratios, calls, jobs_of(cfg), "gain")
    rows: list[Row] = [
        {"reading": reading, "seed": seed} | row
        for (reading, seed), ratios in zip(instances, found, strict=True)
        for row in ratios
    ]
    by_gain = {
        OURS: where(rows, c=_rounded(cfg["c"])),
        MATCHED: [row for row in rows if row["c"] == _rounded(1 / row["step"])],
    }
    summary = {
        "c": cfg["c"],
        "statistics": {gain: _statistics(pairs) for gain, pairs in by_gain.items()},
        "instances": {f"{r} {seed}": describe(*each) for (r, seed), each in instances.items()},
    }
    cells = _table(by_gain, cfg["c"])
    heading = (
        f"Forward-backward's cost over Algorithm 1's, to a relative distance of {_TARGET:g}.\n"
        "Median (range) over the seeds and steps at which both methods arrive."
    )
    metrics = {
        f"c: {gain}": {f"ratio_of_{cost}": statistics[cost]["median"] for cost in COSTS}
        for gain, statistics in summary["statistics"].items()
    }
    files = {"md": as_markdown(cells), "tex": as_latex(cells, "llrrr")}
    outcome = Outcome(rows, summary, f"{heading}\n{as_text(cells)}", metrics, files)
    compared = sum(row["ratio_of_iterations"] is not None for row in rows)
    detail = f"Both methods arrive in {compared:,} of {len(rows):,} pairs of runs."
    outcome.add_checks([Condition("runs", compared > 0, detail)])
    return outcome


def _readings(cfg: Config) -> list[str]:
    """Return the readings to try. A game that has none is tried as it is."""
    if "reading" not in cfg["game"] or cfg["game"].get("path"):
        return ["as given"]
    readings = cfg["readings"] if isinstance(cfg["readings"], list) else [cfg["readings"]]
    if not readings:
        raise ValueError("readings is empty")
    return [str(reading) for reading in readings]


def _rounded(c: float) -> float:
    """Return the gain to twelve digits, so that 0.1 / 0.005 is 20."""
    return float(f"{as_positive('c', c):.12g}")


def _ratios(cfg: Config, game: BaseGame, network: solvers.Network) -> list[Row]:
    """Return one row for each step and gain. A ratio is None unless both methods arrive."""
    goal = Goal.of(cfg)._replace(target=_TARGET)
    rows = []
    for step, method in primal_dual_sweep(cfg):
        ours = cached(cfg["cache"], ending, game, network, method, goal)
        others = [factor / step for factor in positives(cfg, "c_times_tau")]
        for c in sorted(set(map(_rounded, [cfg["c"], 1 / step, *others]))):
            baseline = solvers.ForwardBackward(step, c, cfg["nu"], cfg["sigma"])
            theirs = cached(cfg["cache"], ending, game, network, baseline, goal)
            row = {
                "step": step,
                "c": c,
                "primal_dual_status": ours["status"],
                "forward_backward_status": theirs["status"],
                "primal_dual_iterations": ours["iterations_to_1e-8"],
                "forward_backward_iterations": theirs["iterations_to_1e-8"],
            }
            for cost in COSTS:
                own = ours[f"{cost}_to_1e-8"]
                other = theirs[f"{cost}_to_1e-8"]
                row[f"ratio_of_{cost}"] = other / own if own and other else None
            rows.append(row)
    return rows


def _statistics(pairs: list[Row]) -> Row:
    """Return the median and range of each ratio, and how many runs of each method arrived."""
    compared = [pair for pair in pairs if pair["ratio_of_iterations"] is not None]
    found: Row = {
        "pairs": len(pairs),
        "compared": len(compared),
        "primal_dual_arrived": len(where(pairs, primal_dual_status="reached")),
        "forward_backward_arrived": len(where(pairs, forward_backward_status="reached")),
    }
    for cost in COSTS:
        ratios = [pair[f"ratio_of_{cost}"] for pair in compared]
        values = np.quantile(ratios, [0, 0.5, 1]).tolist() if ratios else [None] * 3
        found[cost] = dict(zip(("min", "median", "max"), values, strict=True))
    return found


def _table(by_gain: dict[str, list[Row]], c: float) -> Cells:
    cells = [["Gain c", "Reading", "Both arrive", "Ratio of iterations", "Ratio of exchanges"]]
    for gain, pairs in by_gain.items():
        for reading in distinct(pairs, "reading"):
            found = _statistics(where(pairs, reading=reading))
            ratios = [
                "{median:.2f} ({min:.2f} to {max:.2f})".format(**found[cost])
                if found["compared"]
                else "-"
                for cost in COSTS
            ]
            arrived = f"{found['compared']} of {found['pairs']}"
            cells.append([f"{c:g}" if gain == OURS else gain, reading, arrived, *ratios])
    return cells
