"""The contract checks, on one method."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

from replication.bench import contract
from replication.config.blame import described, place_of
from replication.config.build import Config, method_from
from replication.output.outcome import Outcome, Row, where
from replication.runs.measure import progress
from solvers.arrays import as_count
from solvers.text import as_text


def run(cfg: Config) -> Outcome:
    """Return a row for each check. An error in the method's own code fails that check only."""
    method = method_from(cfg["method"])
    budget = as_count("max_iterations", cfg["max_iterations"])
    if method is None:
        raise ValueError("name the method, as in method._target_=my_module.MyMethod")
    faults = cache(partial(contract.decentralization_faults, method, budget))

    def audit(kind: str) -> None:
        fault = faults().get(kind)
        if fault:
            raise contract.BrokenContractError(fault)

    checks: dict[str, Callable[[], None]] = {
        "locality": partial(audit, "locality"),
        "traffic counts": partial(audit, "traffic"),
        "set-up": partial(audit, "set-up"),
        "repeatability": partial(contract.repeats_itself, method),
    }
    bugs: dict[str, str] = {}
    rows: list[Row] = []
    for name, game in contract.games().items():
        reason = method.obstacle(game)
        if reason:
            rows.append({"check": f"equilibrium: {name}", "verdict": "declined", "detail": reason})
        else:
            checks[f"equilibrium: {name}"] = partial(
                contract.reaches_the_equilibrium, method, game, budget
            )
    for name in progress(checks, "contract"):
        verdict, detail = _made(checks[name], name, bugs)
        rows.append({"check": name, "verdict": verdict, "detail": detail})
    failed = "; ".join(row["check"] for row in where(rows, verdict="FAILED"))
    report = as_text([["check", "verdict", "detail"], *(list(row.values()) for row in rows)])
    return Outcome(
        rows, {"checks": rows}, report, failure=failed and f"{method.name} failed: {failed}"
    )


def _made(check: Callable[[], None], name: str, bugs: dict[str, str]) -> tuple[str, str]:
    """Make a check, and return its verdict and why. `bugs` says which check first met an error."""
    try:
        check()
    except contract.BrokenContractError as broken:
        return "FAILED", str(broken)
    except Exception as error:
        first = bugs.setdefault(place_of(error), name)
        said = f"it raised {described(error)}" if first == name else f"the error of {first!r}"
        return "FAILED", said
    return "passed", ""
