"""Which verdicts survive when each choice that the paper leaves open is varied in turn."""

from __future__ import annotations

from itertools import pairwise
from typing import cast

from omegaconf import OmegaConf

from replication.config.build import Config
from replication.output.evidence import (
    LOOSE,
    MARGIN,
    broken_conditions,
    cost_ratio,
    is_linear,
)
from replication.output.outcome import Outcome, Row, describe
from replication.output.tables import Cells, as_latex, as_markdown, number
from replication.runs.checks import check_no_divergence
from replication.runs.contraction import check_contraction, least_multiple
from replication.runs.parallel import in_parallel, jobs_of
from replication.runs.variant import Variant
from solvers.errors import suggestion
from solvers.text import as_text

# Each statement that is tested in every variant, under the name of its column.
STATEMENTS = {
    "linear": "Every run converges linearly",
    "printed_misses": "Algorithm 1 as printed misses the equilibrium",
    "V_contracts": "V shrinks by the factor a",
    "E_contracts": "E shrinks by the factor a",
    "is_proved": "A rate from every start is proved",
    "fewer_iterations": "Fewer iterations than forward-backward with Fig. 2's c",
    "fewer_iterations_matched": "Fewer iterations than forward-backward with c = 1 / tau",
    "fewer_exchanges_matched": "Fewer exchanges than forward-backward with c = 1 / tau",
    "larger_is_faster": "Each larger alpha is faster",
    "assumptions_hold": "Assumptions 1 to 4 hold",
    "steps_covered": "Theorem 1 covers the steps",
    "bound_is_loose": "The bound on alpha is loose",
    "equality_linear": "Every run with equalities converges linearly",
}
# Where the corrected form is within about 1e-8, this relative error is a miss.
_MISS = 1e-4


def run(cfg: Config) -> Outcome:
    """Return one row a variant.

    A statement's column is 1, 0, or empty where nothing can be said.
    """
    variants, not_tried = _variants(cfg)
    calls = [(variant,) for variant in variants.values()]
    measured = in_parallel(Variant.measure, calls, jobs_of(cfg), "choices")
    findings = dict(zip(variants, measured, strict=True))
    rows: list[Row] = [
        {"variant": name} | _figures(f) | _statements(f) for name, f in findings.items()
    ]
    survival = {key: _survival(rows, key) for key in STATEMENTS}
    summary = {
        "survival": survival,
        "findings": findings,
        "not_tried": not_tried,
        "instances": {name: describe(v.game, v.network) for name, v in variants.items()},
    }
    tables = [_table_of_survival(survival), _table_of_figures(rows)]
    report = "\n\n".join(map(as_text, tables))
    report += "".join(f"\n{name} was not tried: {why}" for name, why in not_tried.items())
    files = {"md": "\n".join(map(as_markdown, tables)), "tex": "\n".join(map(as_latex, tables))}
    metrics = {row["variant"]: {"ratio_matched": row["ratio_matched"]} for row in rows}
    outcome = Outcome(rows, summary, report, metrics, files)

    # Another choice may well diverge, which is a finding. The settings that are varied must not.
    for name, found in findings.items():
        if not cfg["variants"][name]:
            runs = {f"{name} at {run['settings']['alpha']:g}": run for run in found["runs"]}
            outcome.add_checks([check_no_divergence(runs)])
    contractions = [found["contraction"] for found in measured if found["contraction"]]
    if contractions:
        outcome.add_checks([check_contraction(contractions)])
    return outcome


def _variants(cfg: Config) -> tuple[dict[str, Variant], dict[str, str]]:
    """Return the variants that can be built from this config, and the reason for
    each that cannot.
    """
    if not isinstance(cfg["variants"], dict) or not cfg["variants"]:
        raise ValueError("variants must name some changes, as in +variants.mine.beta=0.2")
    base = {key: value for key, value in cfg.items() if key != "variants"}
    variants = {}
    not_tried = {}
    for name, changes in cfg["variants"].items():
        if not isinstance(changes, dict):
            raise ValueError(f"variants.{name} must hold keys, as in +variants.{name}.beta=0.2")
        for key in changes:
            if key not in base:
                raise ValueError(f"variants.{name}.{key} is no setting. {suggestion(key, base)}")
        merged = cast(Config, OmegaConf.to_container(OmegaConf.merge(base, changes)))
        try:
            for key in {"game", "network"} & changes.keys():
                if base[key].get("path") and "path" not in changes[key]:
                    raise ValueError(f"the {key} is read from a file")
            variants[name] = Variant.of(merged)
        except ValueError as error:
            not_tried[name] = str(error)
    if not variants:
        raise ValueError(f"no variant can be tried: {next(iter(not_tried.values()))}")
    return variants, not_tried


def _ratios(found: Row, rivals: str, cost: str) -> list[float]:
    """Return forward-backward's cost over Algorithm 1's, at each step at which both arrive."""
    key = f"{cost}_to_1e-8"
    pairs = zip(found["runs"], found[rivals], strict=True)
    ratios = [cost_ratio(ours[key], theirs[key]) for ours, theirs in pairs]
    return [ratio for ratio in ratios if ratio]


def _figures(found: Row) -> Row:
    """Return the numbers behind a variant's statements."""
    arrived = [run for run in found["runs"] if run["status"] == "reached"]
    contraction = found["contraction"]
    figures = {
        "binding": found["binding"],
        "runs_arrived": len(arrived),
        "printed_error": found["printed_error"],
        "fall_of_V": contraction and least_multiple([contraction], "least_decrease_of_V"),
        "fall_of_E": contraction and least_multiple([contraction], "least_decrease"),
        "proved_gap": found["proved"] and found["proved"]["global"],
        "ratio": min(_ratios(found, "baseline_runs", "iterations"), default=None),
        "ratio_matched": min(_ratios(found, "matched_runs", "iterations"), default=None),
        "alpha_over_bound": None,
    }
    if arrived and found["corollary_alpha"]:
        figures["alpha_over_bound"] = arrived[-1]["settings"]["alpha"] / found["corollary_alpha"]
    return figures


def _statements(found: Row) -> Row:
    """Return whether each of `STATEMENTS` is true of a variant."""
    figures = _figures(found)
    counts = [run["iterations_to_1e-8"] for run in found["runs"] if run["status"] == "reached"]
    gains = [slower / faster for slower, faster in pairwise(counts) if faster]
    exchanges = min(_ratios(found, "matched_runs", "exchanges"), default=None)
    assumptions, steps = broken_conditions(found["conditions"])
    statements = {
        "linear": all(map(is_linear, found["runs"])),
        "printed_misses": _exceeds(figures["printed_error"], _MISS),
        "V_contracts": _exceeds(figures["fall_of_V"], 1),
        "E_contracts": _exceeds(figures["fall_of_E"], 1),
        "is_proved": found["proved"] and figures["proved_gap"] is not None,
        "fewer_iterations": _exceeds(figures["ratio"], MARGIN),
        "fewer_iterations_matched": _exceeds(figures["ratio_matched"], MARGIN),
        "fewer_exchanges_matched": _exceeds(exchanges, MARGIN),
        "larger_is_faster": _exceeds(min(gains, default=None), MARGIN),
        "assumptions_hold": not assumptions,
        "steps_covered": not assumptions and not steps,
        "bound_is_loose": _exceeds(figures["alpha_over_bound"], LOOSE),
        "equality_linear": all(map(is_linear, found["equality_runs"])),
    }
    return {key: None if value is None else int(value) for key, value in statements.items()}


def _exceeds(value: float | None, bound: float) -> bool | None:
    return None if value is None else value > bound


def _survival(rows: list[Row], key: str) -> dict[str, list[str]]:
    """Return the variants in which a statement is true, is false, and is not decided."""
    words = {"true": 1, "false": 0, "undecided": None}
    return {
        word: [row["variant"] for row in rows if row[key] == value] for word, value in words.items()
    }


def _table_of_survival(survival: dict[str, dict[str, list[str]]]) -> Cells:
    cells = [["Statement", "True in", "Exceptions"]]
    for key, found in survival.items():
        true = found["true"]
        false = found["false"]
        word, exceptions = ("False", false) if len(false) <= len(true) else ("True", true)
        remarks = [f"{word} in {', '.join(exceptions)}."] if exceptions else []
        if found["undecided"]:
            remarks.append(f"Not decided in {', '.join(found['undecided'])}.")
        cells.append([STATEMENTS[key], f"{len(true)} of {len(true + false)}", " ".join(remarks)])
    return cells


def _table_of_figures(rows: list[Row]) -> Cells:
    headers = {
        "binding": "Binding",
        "runs_arrived": "Runs that arrive",
        "printed_error": "Error as printed",
        "fall_of_V": "Fall of V over 1 - a",
        "proved_gap": "Proved 1 - rate",
        "ratio": "Least ratio, Fig. 2's c",
        "ratio_matched": "Least ratio, c = 1 / tau",
    }
    cells = [["Variant", *headers.values()]]
    return cells + [[row["variant"], *(number(row[key]) for key in headers)] for row in rows]
