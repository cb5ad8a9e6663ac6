"""Every method on several families of games, tuned on some seeds and scored on others."""

from __future__ import annotations

import json
from itertools import product

from replication.bench import contract, leaderboard
from replication.bench.entries import Bug, Results, guarded, measured
from replication.bench.protocol import COSTS, TUNINGS, Protocol, Trial
from replication.config.build import Config, Entrant, flag
from replication.config.methods import methods_of
from replication.output.outcome import NotConvergedError, Outcome, Row, where
from replication.output.tables import as_latex, as_markdown
from replication.runs.measure import progress
from replication.runs.parallel import jobs_of
from solvers.arrays import as_count
from solvers.errors import suggestion
from solvers.text import as_text

Pair = tuple[str, str]  # a family and a method
_PRESETS = {"full": TUNINGS, "quick": TUNINGS[:2]}
_DEFAULT_NETWORK = {"_target_": "replication.build.default_network", "seed": 0}


def run(cfg: Config) -> Outcome:
    """A row for each family, method, test seed and tuning."""
    protocol, methods = Protocol.of(cfg), methods_of(cfg)
    if cfg["preset"] not in _PRESETS:
        raise ValueError(f"unknown preset. {suggestion(str(cfg['preset']), _PRESETS)}")
    tunings, effort = _PRESETS[cfg["preset"]], protocol
    if cfg["preset"] == "quick":
        effort = protocol.quick(as_count("quick_budget", cfg["quick_budget"], 0))
    trials, found, skipped, faults = _gathered(cfg, methods, protocol, effort, tunings)
    if not trials:
        raise ValueError(f"no method applies to these families: {skipped}")
    uses = {
        key: contract.uses_of(trial.method)
        for (_, key), trial in trials.items()
        if key not in faults
    }
    for (_, key), result in found.items():
        uses.get(key, set()).update(result["uses"])
    results, budgets = {}, {}
    rows: list[Row] = []
    curves: list[Row] = []
    for (name, key), trial in trials.items():
        if key in faults:
            continue
        series, result = (
            {"family": name, "method": key, "label": trial.entrant.label},
            found[name, key],
        )
        results[trial.key], budgets[name] = result, trial.protocol.goal.max_iterations
        for one in result["runs"]:
            facts = {key: one[key] for key in ("seed", "tuning", *COSTS)}
            group, settings = leaderboard.group_of(uses[key]), json.dumps(one["settings"])
            packets = {"packets": facts.pop("packets")}
            rows.append(series | {"group": group, **facts, "settings": settings} | packets)
        kept = [one["curve"] for one in result["runs"] if one["curve"]]
        curves.append(series | {"curves": kept, "exchanges": trial.protocol.checkpoints})
    labels = {entrant.key: entrant.label for entrant in methods}
    failure = "\n".join(f"{labels[key]} gets no place: {fault}" for key, fault in faults.items())
    if not rows:
        raise NotConvergedError(failure)
    hurried = {
        trial.entrant.label
        for (_, key), trial in trials.items()
        if trial.protocol.horizon and trial.entrant.settings and key not in faults
    }

    reveals = {entrant.key: entrant.kind.reveals for entrant in methods}
    entries: list[Row] = [
        e | {"reveals": reveals[e["method"]]} for e in leaderboard.standings(rows, budgets)
    ]
    tables = [leaderboard.ranking(entries), leaderboard.by_family(entries, rows)]
    tables += [leaderboard.by_tuning(entries)] + [leaderboard.declined(skipped)] * bool(skipped)
    heading = (
        f"Geometric means of the cost to a relative distance of {protocol.goal.target:g}. "
        "Places count within a group only.\nMethods whose intervals overlap cannot be told apart."
    )
    if hurried:
        heading += (
            f"\nTuned on only {effort.budget} settings, not {protocol.budget}: "
            f"{', '.join(sorted(hurried))}. preset=full tunes all alike."
        )
    scores = {
        entry["method"]: {"tuned_score": entry["tuned"]["score"], "packets": entry["packets"]}
        for entry in entries
    }
    return Outcome(
        rows,
        {"standings": entries, "skipped": skipped, "faults": faults, "results": results},
        "\n\n".join([heading, *map(as_text, tables)]),
        scores,
        {"md": "\n".join(map(as_markdown, tables)), "tex": "\n".join(map(as_latex, tables))},
        failure,
        drawn={"curves": curves, "target": protocol.goal.target},
    )


def _gathered(
    cfg: Config,
    methods: list[Entrant],
    protocol: Protocol,
    effort: Protocol,
    tunings: tuple[str, ...],
) -> tuple[dict[Pair, Trial], dict[Pair, Results], list[Row], dict[str, str]]:
    """The trials that apply and their results; those declined; and each method's first fault."""
    trials, skipped = {}, []
    found: dict[Pair, Results | Bug] = {}
    known: dict[str, list[Config]] = {}
    for (name, family), entrant in progress(product(_families(cfg).items(), methods), "benchmark"):
        trial, pair = Trial(family, entrant, protocol), (name, entrant.key)
        if reason := trial.obstacle:
            skipped.append(
                {"family": name, "method": entrant.key, "label": entrant.label, "reason": reason}
            )
        elif shipped := flag(cfg, "shipped") and trial.shipped():
            trials[pair], found[pair] = trial, shipped
            known.setdefault(entrant.key, []).append(
                where(shipped["runs"], tuning="tuned")[0]["settings"]
            )
        else:
            trials[pair] = Trial(family, entrant, effort)
            if isinstance(probe := guarded(trial, trial.probe), Bug):
                found[pair] = probe
    broken = {key for (_, key), result in found.items() if isinstance(result, Bug)}
    due = [pair for pair in trials if pair not in found and pair[1] not in broken]
    jobs = jobs_of(cfg)
    found |= zip(
        due, measured([trials[p] for p in due], known, cfg["cache"], tunings, jobs), strict=True
    )
    faults: dict[str, str] = {}
    for (name, key), result in found.items():
        if isinstance(result, Bug):
            faults.setdefault(key, f"it raised {result}")
            continue
        for kind, fault in result["faults"].items():
            faults.setdefault(key, f"it failed the check of {kind} on {name}: {fault}")
    return trials, {pair: r for pair, r in found.items() if not isinstance(r, Bug)}, skipped, faults


def _families(cfg: Config) -> Config:
    """Each as a game and a network. One that is just a `_target_` is a game with a seed."""
    families = cfg["families"]
    wanted = list(families) if cfg["only"] is None else cfg["only"]
    chosen = {}
    for name in wanted if isinstance(wanted, list) else [wanted]:
        if not isinstance(node := families.get(name), dict):
            raise ValueError(f"no family is named {name!r}. {suggestion(str(name), families)}")
        others = ("network", "exchange_factor")
        game = node.get("game") or {key: node[key] for key in node if key not in others}
        if "_target_" not in game:
            raise ValueError(f"families.{name} needs a _target_: a function from seed to game")
        chosen[name] = {
            "game": {"seed": 0} | game,
            "network": node.get("network", _DEFAULT_NETWORK),
            "exchange_factor": as_count("exchange_factor", node.get("exchange_factor", 1)),
        }
    return chosen
