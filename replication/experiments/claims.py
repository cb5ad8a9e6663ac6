"""A verdict on each claim of the paper, computed from the other experiments' findings."""

from __future__ import annotations

from importlib import import_module
from itertools import pairwise
from typing import Any, NamedTuple

from replication.config.build import Config, part_of
from replication.experiments.gain import MATCHED
from replication.output.evidence import (
    LOOSE,
    MARGIN,
    broken_conditions,
    cost_ratio,
    is_linear,
)
from replication.output.outcome import Outcome, Row, where
from replication.output.tables import as_latex, as_markdown, number
from replication.runs.contraction import least_multiple
from replication.runs.measure import SOUND_ENDS
from replication.runs.worst_states import OF_E, OF_E_NON_NEGATIVE, OF_V, is_violation
from solvers.theory import Condition

SOURCES = ("fig2", "gain", "choices", "theorem", "stepsizes", "compare", "equality")
HOLDS = "holds"
CONDITIONAL = "holds with conditions"
IN_EXCHANGES = "holds in exchanges, not in iterations"
FAILS = "does not hold"
FALSE = "false as printed"
PROVED = "proved"
UNREFUTED = "no violation found"
NO_VERDICT = "no verdict"
# Between tuned methods a tie is wider, since a longer search can gain about a tenth.
_TUNED_MARGIN = 1.15
_COLUMNS = {
    "claim": "Claim",
    "verdict": "Verdict",
    "measurement": "Measurement",
    "variants": "With other choices",
}
Findings = dict[str, Any]


class Verdict(NamedTuple):
    """What was measured, in words, and what follows for the claim."""

    measurement: str
    verdict: str


def run(cfg: Config) -> Outcome:
    """Run the experiments that the claims rest on, through the cache, and judge."""
    outcomes: dict[str, Outcome] = {
        name: import_module(f"replication.experiments.{name}").run(part_of(cfg, name))
        for name in SOURCES
    }
    rows = judge({name: outcome.summary for name, outcome in outcomes.items()})
    cells = [list(_COLUMNS.values()), *([row[key] for key in _COLUMNS] for row in rows)]
    report = "\n".join(
        f"{row['claim']}: {row['verdict'].upper()}\n    {row['measurement']}\n"
        f"    With other choices: {row['variants']}"
        for row in rows
    )
    files = {"md": as_markdown(cells), "tex": as_latex(cells, "p{3cm}p{2cm}p{7cm}p{3cm}")}
    outcome = Outcome(rows, {"claims": rows}, report, files=files)
    failures = [f"In {name}: {each.failure}" for name, each in outcomes.items() if each.failure]
    detail = " ".join(failures) or "None has a failed check."
    outcome.add_checks([Condition("experiments", not failures, detail)])
    return outcome


def judge(findings: dict[str, Findings]) -> list[Row]:
    """Return one row a claim, from the summaries of `SOURCES`."""
    fig2, gain, choices, theorem, stepsizes, compare, equality = (findings[s] for s in SOURCES)

    def true_in(statement: str) -> str:
        found = choices["survival"][statement]
        return f"{len(found['true'])} of {len(found['true'] + found['false'])} variants"

    independent = "No choice enters."
    claims = {
        "Algorithm 1 converges linearly": (_linear(fig2), f"True in {true_in('linear')}."),
        "Theorem 1 as printed: E shrinks by the factor a at every step, from any start": (
            _as_printed(theorem),
            independent,
        ),
        "Our repair of Theorem 1: V shrinks by the factor a, under a tighter bound on gamma": (
            _repaired(theorem),
            f"True in {true_in('V_contracts')}.",
        ),
        "E shrinks by the factor a if no starting multiplier is negative": (
            _non_negative(theorem),
            f"True in {true_in('E_contracts')}.",
        ),
        "Fig. 2's runs converge linearly from every start": (
            _from_every_start(fig2, theorem),
            f"Proved, at one alpha each, in {true_in('is_proved')}.",
        ),
        "Corollary 1: its bound on alpha is enough for Theorem 1": (
            _corollary(theorem["corollary"]),
            independent,
        ),
        "Faster than forward-backward": (
            _faster(fig2, gain["statistics"][MATCHED], compare["statistics"]),
            f"With c = 1 / tau, Algorithm 1 needs fewer iterations at every step in "
            f"{true_in('fewer_iterations_matched')}, and fewer exchanges in "
            f"{true_in('fewer_exchanges_matched')}.",
        ),
        "Larger steps are faster": (
            _larger_steps(stepsizes),
            f"True of the steps that converge in {true_in('larger_is_faster')}.",
        ),
        "The simulation meets the assumptions of Theorem 1": (
            _assumptions(fig2["conditions"]),
            f"Assumptions 1 to 4 hold in {true_in('assumptions_hold')}. The steps are covered in "
            f"{true_in('steps_covered')}.",
        ),
        "The bounds are loose (Remark 3)": (
            _loose(stepsizes, theorem["rates"]),
            f"True of the bound on alpha in {true_in('bound_is_loose')}.",
        ),
        "Equality constraints converge linearly too (Remark 2)": (
            _equality(equality),
            f"True in {true_in('equality_linear')}.",
        ),
    }
    return [
        {"claim": claim, **verdict._asdict(), "variants": variants}
        for claim, (verdict, variants) in claims.items()
    ]


def _grade(passes: list[bool]) -> str:
    if passes and all(passes):
        return HOLDS
    return CONDITIONAL if any(passes) else FAILS


def _linear(findings: Findings) -> Verdict:
    runs = where(findings["runs"], method="PrimalDual")
    passes = [is_linear(run) for run in runs]
    text = (
        f"In {sum(passes)} of {len(runs)} runs the distance falls to 1e-8 of its first value, "
        "along a straight line in log scale."
    )
    is_undecided = [
        run["status"] == "max_iterations" and run["iterations_to_1e-8"] is None for run in runs
    ]
    if any(is_undecided) and sum(passes) + sum(is_undecided) == len(runs):
        return Verdict(f"{text} The others ran out of iterations.", NO_VERDICT)
    return Verdict(text, _grade(passes))


def _in_runs(contractions: list[Findings], key: str) -> str:
    """Return a function's least fall along runs, in words."""
    steps = sum(found["steps_checked"] for found in contractions)
    return f"at least {number(least_multiple(contractions, key))} times 1 - a in {steps:,} steps"


def _as_printed(theorem: Findings) -> Verdict:
    example = theorem["counterexample"]
    states = where(theorem["worst_states"], search=OF_E)
    broken = sum(map(is_violation, states))
    text = (
        f"In a two-player game that meets every condition, one step from a negative multiplier "
        f"multiplies E by {example['ratio']:.5f}, where a = {example['a']:.4f}. A search finds "
        f"violations in {broken} of {len(states)} small games."
    )
    return Verdict(text, FALSE if example["ratio"] > example["a"] or broken else UNREFUTED)


def _checked(theorem: Findings, search: str, key: str) -> tuple[str, bool]:
    """Return what the runs and a search found of one function, and whether it all supports `a`."""
    states = where(theorem["worst_states"], search=search)
    least = min(state["multiple"] for state in states)
    text = (
        f"It falls by {_in_runs(theorem['contractions'], key)} of runs, and by {least:.4f} times "
        f"1 - a from the worst state found in {len(states)} small games."
    )
    holds_in_runs = least_multiple(theorem["contractions"], key) >= 1
    return text, holds_in_runs and not any(map(is_violation, states))


def _repaired(theorem: Findings) -> Verdict:
    text, passes = _checked(theorem, OF_V, "least_decrease_of_V")
    return Verdict(text, PROVED if passes else FAILS)


def _non_negative(theorem: Findings) -> Verdict:
    text, passes = _checked(theorem, OF_E_NON_NEGATIVE, "least_decrease")
    return Verdict(f"{text} There is no proof.", UNREFUTED) if passes else Verdict(text, FAILS)


def _from_every_start(fig2: Findings, theorem: Findings) -> Verdict:
    """Judge the claim of a linear rate from every start.

    A certificate counts only for a run of Fig. 2 with the same game, graph, links and steps.
    """
    runs = where(fig2["runs"], method="PrimalDual")
    diverged = [f"{run['step']:g}" for run in runs if run["status"] not in SOUND_ENDS]
    if diverged:
        return Verdict(f"The run at alpha = {', '.join(diverged)} diverges.", FAILS)
    hashes = ("game_sha256", "network_sha256")
    is_same = all(fig2["instance"][key] == theorem["instance_of_runs"][key] for key in hashes)
    certificates = theorem["runs"] if is_same and fig2["has_perfect_links"] else []

    gaps = []
    sentences = []
    for run in runs:
        matching = where(certificates, **run["settings"])
        step = f"alpha = {run['step']:g}"
        if not matching:
            sentences.append(f"No proof was tried for the run at {step}.")
        elif matching[0]["global"]:
            gaps.append(f"{matching[0]['global']:.1e} at {step}")
        else:
            sentences.append(f"No proof was found at {step}: {matching[0]['refusal']}")
    if not gaps:
        return Verdict(" ".join(sentences), "not proved")
    proof = (
        "A computed certificate for this game and graph shows that 1 - rate is at least "
        f"{', '.join(gaps)}."
    )
    verdict = f"proved for {len(gaps)} of {len(runs)}" if sentences else PROVED
    return Verdict(" ".join([proof, *sentences]), verdict)


def _corollary(found: Findings) -> Verdict:
    text = (
        f"Just inside the bound, the theorem's condition on alpha fails for {found['failures']} "
        f"of {found['draws']:,} random sets of constants."
    )
    return Verdict(text, FAILS if found["failures"] else HOLDS)


def _faster(fig2: Findings, matched: Findings, tuned: Findings) -> Verdict:
    """Judge the claim of speed from Fig. 2's runs, from the gain c = 1 / tau on many games, and
    from tuning both.
    """
    pairs = [
        (ours, theirs)
        for ours in where(fig2["runs"], method="PrimalDual")
        for theirs in where(fig2["runs"], method="ForwardBackward", step=ours["step"])
    ]
    if not pairs or not {"primal_dual", "forward_backward"} <= tuned.keys():
        raise ValueError(
            "claims needs both of the paper's methods in compare, and at equal steps in fig2"
        )
    if all(ours["iterations_to_1e-8"] is None for ours, _ in pairs):
        is_cut_short = all(ours["status"] == "max_iterations" for ours, _ in pairs)
        text = "Algorithm 1 arrives in none of Fig. 2's runs."
        return Verdict(text, NO_VERDICT if is_cut_short else FAILS)

    ratios = {}
    passes = {}
    for cost, tuned_cost in (("iterations", "iterations"), ("exchanges", "rounds")):
        key = f"{cost}_to_1e-8"
        in_fig2 = [cost_ratio(ours[key], theirs[key]) for ours, theirs in pairs]
        medians = (tuned[m][tuned_cost]["median"] for m in ("primal_dual", "forward_backward"))
        when_tuned = cost_ratio(*medians)
        found = [r for r in (*in_fig2, matched[cost]["median"], when_tuned) if r is not None]
        if len(found) < len(pairs) + 2:
            text = "Forward-backward does not arrive in some of the runs that are compared."
            return Verdict(text, NO_VERDICT)
        ratios[cost] = _Ratios(found[:-2], *found[-2:])
        passes[cost] = ratios[cost].favour_algorithm_1()

    iterations = ratios["iterations"]
    exchanges = ratios["exchanges"]
    both_arrive = [ratio for ratio in iterations.in_fig2 if ratio]
    text = (
        f"With our own gain c = {pairs[0][1]['settings']['c']:g}, forward-backward needs "
        f"{min(both_arrive):.2f} to {max(both_arrive):.2f} times the iterations. "
        f"With c = 1 / tau it needs {iterations.matched:.2f} times the iterations and "
        f"{exchanges.matched:.2f} times the exchanges (medians of {matched['compared']} pairs of "
        f"runs). With both methods tuned, the medians are {iterations.tuned:.2f} and "
        f"{exchanges.tuned:.2f}."
    )
    if len(both_arrive) < len(pairs):
        text += " Algorithm 1 does not arrive in some of Fig. 2's runs."
    if all(passes["exchanges"]) and not all(passes["iterations"]):
        return Verdict(text, IN_EXCHANGES)
    return Verdict(text, _grade(passes["iterations"] + passes["exchanges"]))


class _Ratios(NamedTuple):
    """Forward-backward's cost over Algorithm 1's, in the three comparisons."""

    in_fig2: list[float]
    matched: float
    tuned: float

    def favour_algorithm_1(self) -> list[bool]:
        """Return whether each ratio is more than a tie."""
        untuned = [ratio > MARGIN for ratio in (*self.in_fig2, self.matched)]
        return [*untuned, self.tuned > _TUNED_MARGIN]


def _larger_steps(stepsizes: Findings) -> Verdict:
    stable = [row for row in where(stepsizes["cut"], stable=1) if row["one_minus_rate"]]
    if len(stable) < 2:
        return Verdict("Fewer than two of the steps are stable.", NO_VERDICT)
    gains = [b["one_minus_rate"] > MARGIN * a["one_minus_rate"] for a, b in pairwise(stable)]
    knee = stable[[*gains, False].index(False)]
    last = stable[-1]
    text = (
        f"1 - rate grows with alpha up to {knee['alpha']:g}, where it is "
        f"{knee['one_minus_rate']:.1e}."
    )
    if knee is not last:
        text += (
            f" At {last['alpha']:g}, the largest stable alpha tried, it is "
            f"{last['one_minus_rate']:.1e}."
        )
    return Verdict(text, _grade(gains))


def _assumptions(conditions: list[Findings]) -> Verdict:
    assumptions, steps = broken_conditions(conditions)
    if assumptions:
        return Verdict(f"Not met: {'; '.join(c['name'] for c in assumptions)}.", FAILS)
    if steps:
        names = " and ".join(c["name"].split()[0].rstrip(":") for c in steps)
        text = f"Assumptions 1 to 4 hold, but the theorem asks for a smaller {names}."
        return Verdict(text, CONDITIONAL)
    return Verdict("Assumptions 1 to 4 and the conditions on the steps hold.", HOLDS)


def _loose(stepsizes: Findings, rates: list[Findings]) -> Verdict:
    stable = [row["alpha"] for row in where(stepsizes["cut"], stable=1)]
    certified = where(rates, steps="certified")[-1]
    paper = where(rates, steps="paper")[-1]
    if not stepsizes["certified"] or None in (certified["local"], paper["local"]):
        return Verdict("The theorem gives no bound here, or a rate was not found.", NO_VERDICT)
    bound = stepsizes["certified"]["corollary_alpha"]
    largest = max(stable, default=0.0)
    text = (
        f"Corollary 1 allows alpha = {bound:.1e}, and {largest:g} is stable. With {paper['N']} "
        f"firms, 1 - rate near the equilibrium is {certified['local']:.1e} at certified steps, "
        f"where {certified['proved']:.1e} is proved. At alpha = {paper['alpha']:g} it is "
        f"{paper['local']:.1e}."
    )
    passes = [largest > LOOSE * bound, paper["local"] > LOOSE * certified["proved"]]
    return Verdict(text, _grade(passes))


def _equality(equality: Findings) -> Verdict:
    linear = _linear(equality)
    if not equality["contraction"]:
        return linear
    contractions = [equality["contraction"]]
    text = f"{linear.measurement} E falls by {_in_runs(contractions, 'least_decrease')}."
    if linear.verdict == NO_VERDICT:
        return Verdict(text, NO_VERDICT)
    of_E = HOLDS if least_multiple(contractions, "least_decrease") >= 1 else FAILS
    return Verdict(text, of_E if of_E == linear.verdict else CONDITIONAL)
