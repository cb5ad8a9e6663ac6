"""A verdict on each claim of the paper, computed from the other experiments' findings."""

from __future__ import annotations

from importlib import import_module
from itertools import pairwise
from typing import Any

from replication.config.build import Config, part_of
from replication.experiments.theorem import SEARCHES
from replication.output.outcome import Outcome, Row, where
from replication.output.tables import as_latex, as_markdown, number

SOURCES = ("fig2", "theorem", "stepsizes", "compare", "equality")
HOLDS, CONDITIONAL, FAILS = "holds", "holds with conditions", "does not hold"
FALSE, PROVED, UNREFUTED = "false as printed", "proved", "no violation found"
# A difference smaller than this factor counts as a tie.
_MARGIN = 1.05
# The same between tuned methods, where a longer search can gain about a tenth.
_TUNED_MARGIN = 1.15
_ANY_SIGN, _NON_NEGATIVE, _REPAIRED = SEARCHES
Findings = dict[str, Any]
Verdict = tuple[str, str]


def run(cfg: Config) -> Outcome:
    """Run the experiments that the claims rest on, through the cache, and judge."""
    modules = {name: import_module(f"replication.experiments.{name}") for name in SOURCES}
    rows = judge({name: module.run(part_of(cfg, name)).summary for name, module in modules.items()})
    cells = [["Claim", "Measurement", "Verdict"], *(list(row.values()) for row in rows)]
    report = "\n".join(
        f"{r['claim']}: {r['verdict'].upper()}\n    {r['measurement']}" for r in rows
    )
    files = {"md": as_markdown(cells), "tex": as_latex(cells, "p{3.5cm}p{9cm}p{2.5cm}")}
    return Outcome(rows, {"claims": rows}, report, files=files)


def judge(findings: dict[str, Findings]) -> list[Row]:
    """One row a claim, from the summaries of `SOURCES`."""
    fig2, theorem, stepsizes, compare, equality = (findings[name] for name in SOURCES)
    verdicts = {
        "Linear last-iterate convergence": _linear(fig2),
        "Theorem 1 as printed: E contracts by a": _as_printed(theorem),
        "Repaired: V contracts by a, under a tighter bound on gamma": _repaired(theorem),
        "E contracts by a from multipliers that are not negative": _non_negative(theorem),
        "Fig. 2's runs converge linearly from every start": _from_every_start(theorem["runs"]),
        "Corollary 1": _corollary(theorem["corollary"]),
        "Faster than forward-backward": _faster(fig2, compare["statistics"]),
        "Larger steps are faster": _larger_steps(stepsizes),
        "The simulation meets the assumptions": _assumptions(fig2["conditions"]),
        "The bounds are loose (Remark 3)": _loose(stepsizes, theorem["rates"]),
        "Equality constraints (Remark 2)": _equality(equality),
    }
    return [{"claim": c, "measurement": text, "verdict": v} for c, (text, v) in verdicts.items()]


def _grade(passes: list[bool]) -> str:
    return HOLDS if passes and all(passes) else CONDITIONAL if any(passes) else FAILS


def _linear(findings: Findings) -> Verdict:
    runs = where(findings["runs"], method="PrimalDual")
    passes = [
        run["iterations_to_1e-8"] is not None and (run["r_squared"] or 0) > 0.99 for run in runs
    ]
    worst = min(run["r_squared"] or 0 for run in runs)
    text = (
        f"{sum(passes)} of {len(runs)} runs fall to 1e-8 of their first distance, along a straight "
        f"line in log scale (least R^2 {worst:.4f})."
    )
    return text, _grade(passes)


def _least_in_runs(contractions: list[Findings], key: str) -> tuple[float, str]:
    multiple = min(found[key] / found["one_minus_a"] for found in contractions)
    steps = sum(found["steps_checked"] for found in contractions)
    return multiple, f"{number(multiple)} times 1 - a in {steps:,} certified steps"


def _as_printed(theorem: Findings) -> Verdict:
    example, states = theorem["counterexample"], where(theorem["worst_states"], search=_ANY_SIGN)
    broken = sum(state["multiple"] < 1 for state in states)
    text = (
        f"From a negative starting multiplier, a two-player game that meets every condition has "
        f"E(1) / E(0) = {example['ratio']:.5f}, where a = {example['a']:.4f}. A search finds "
        f"violations in {broken} of {len(states)} small instances."
    )
    return text, FALSE if example["ratio"] > example["a"] or broken else UNREFUTED


def _checked(theorem: Findings, search: str, key: str) -> tuple[str, bool]:
    """What the runs and a search found of one function, and whether it all supports `a`."""
    states = where(theorem["worst_states"], search=search)
    least = min(state["multiple"] for state in states)
    in_runs, text = _least_in_runs(theorem["contractions"], key)
    return (
        f"Its least relative fall is {text}, and {least:.6f} times in a search over the states "
        f"of {len(states)} small instances.",
        min(least, in_runs) >= 1,
    )


def _repaired(theorem: Findings) -> Verdict:
    text, passes = _checked(theorem, _REPAIRED, "least_decrease_of_V")
    return f"The proof gives linear convergence at rate a. {text}", PROVED if passes else FAILS


def _non_negative(theorem: Findings) -> Verdict:
    text, passes = _checked(theorem, _NON_NEGATIVE, "least_decrease")
    return (f"This is not proved. {text}", UNREFUTED) if passes else (text, FAILS)


def _from_every_start(runs: list[Findings]) -> Verdict:
    parts = [
        f"{run['global']:.2e} at {run['steps']} (local: {run['local']:.2e})"
        if run["global"]
        else f"nothing at {run['steps']} ({run['refusal']})"
        for run in runs
    ]
    count = sum(bool(run["global"]) for run in runs)
    text = (
        "A verified certificate for this game and graph shows that 1 - rate is at least "
        f"{', '.join(parts)}."
    )
    if count == len(runs):
        return text, PROVED
    return text, f"proved for {count} of {len(runs)}" if count else "not proved"


def _corollary(found: Findings) -> Verdict:
    text = (
        f"At the bound on alpha, rho < 1 fails for {found['failures']} of {found['draws']:,} "
        "random sets of constants."
    )
    return text, FAILS if found["failures"] else HOLDS


def _faster(fig2: Findings, statistics: Findings) -> Verdict:
    def speedup(ours: float | None, theirs: float | None) -> float:
        return 0.0 if ours is None else float("inf") if theirs is None else theirs / ours

    key = "iterations_to_1e-8"
    equal = [
        speedup(ours[key], theirs[key])
        for ours in where(fig2["runs"], method="PrimalDual")
        for theirs in where(fig2["runs"], method="ForwardBackward", step=ours["step"])
    ]
    if not equal or not {"primal_dual", "forward_backward"} <= statistics.keys():
        raise ValueError(
            "claims needs both of the paper's methods in compare, and at equal steps in fig2"
        )
    iterations, rounds = (
        speedup(
            statistics["primal_dual"][cost]["median"],
            statistics["forward_backward"][cost]["median"],
        )
        for cost in ("iterations", "rounds")
    )
    text = (
        f"At equal steps forward-backward needs {min(equal):.2f} to {max(equal):.2f} times the "
        f"iterations. With both tuned it needs {iterations:.2f} times the iterations and "
        f"{rounds:.2f} times the exchanges (medians)."
    )
    tuned = [ratio > _TUNED_MARGIN for ratio in (iterations, rounds)]
    return text, _grade([ratio > _MARGIN for ratio in equal] + tuned)


def _larger_steps(stepsizes: Findings) -> Verdict:
    stable = where(stepsizes["cut"], stable=1)
    if len(stable) < 2:
        return "Fewer than two of the steps are stable.", FAILS
    gains = [b["one_minus_rate"] > _MARGIN * a["one_minus_rate"] for a, b in pairwise(stable)]
    knee, last = stable[[*gains, False].index(False)], stable[-1]
    text = (
        f"1 - rate grows with alpha up to {knee['alpha']:g}, where it is "
        f"{knee['one_minus_rate']:.2e}."
    )
    if knee is not last:
        text += (
            f" At {last['alpha']:g}, the largest stable alpha tried, it is "
            f"{last['one_minus_rate']:.2e}."
        )
    return text, _grade(gains)


def _assumptions(conditions: list[Findings]) -> Verdict:
    steps = [c for c in conditions if c["name"].startswith(("alpha", "beta", "gamma"))]
    broken = [c["name"] for c in conditions if c not in steps and not c["holds"]]
    if broken:
        return f"Not met: {'; '.join(broken)}.", FAILS
    outside = [
        f"{c['name'].split()[0].rstrip(':')} ({c['detail']})" for c in steps if not c["holds"]
    ]
    if outside:
        return (
            f"Assumptions 1 to 4 hold, but Theorem 1 does not cover {' or '.join(outside)}.",
            CONDITIONAL,
        )
    return "Assumptions 1 to 4 and the step conditions hold.", HOLDS


def _loose(stepsizes: Findings, rates: list[Findings]) -> Verdict:
    largest = max((row["alpha"] for row in where(stepsizes["cut"], stable=1)), default=0.0)
    room = largest / stepsizes["certified"]["corollary_alpha"] if stepsizes["certified"] else 0.0
    certified, paper = where(rates, steps="certified")[-1], where(rates, steps="paper")[-1]
    text = (
        f"An alpha {number(room)} times Corollary 1's bound is stable. At N = {paper['N']} the "
        f"local 1 - rate is {number(certified['local'] / certified['proved'])} times the "
        "proved one "
        f"at certified steps, and {number(paper['local'] / certified['proved'])} times at "
        "the paper's."
    )
    return text, _grade([room > 2, paper["local"] > 2 * certified["proved"]])


def _equality(equality: Findings) -> Verdict:
    text, verdict = _linear(equality)
    if not equality["contraction"]:
        return text, verdict
    multiple, fall = _least_in_runs([equality["contraction"]], "least_decrease")
    is_agreed = verdict == (HOLDS if multiple >= 1 else FAILS)
    return f"{text} The least relative fall of E is {fall}.", verdict if is_agreed else CONDITIONAL
