"""Algorithm 1 as it is printed, which reaches the wrong point, against its corrected form."""

from __future__ import annotations

from typing import Any

import solvers
from replication.config.build import Config, flag, instance_from
from replication.output.outcome import Outcome, describe
from replication.runs.measure import solution_of
from solvers.arrays import as_count, norm
from solvers.methods.published.primal_dual import PrimalDualState
from solvers.text import as_text


class AsPrinted(solvers.PrimalDual):
    """Letter for letter: v moves by beta A_i (x+ - x) in the first step too, so b is never read."""

    def step(
        self, players: solvers.Players, exchange: solvers.Exchange, state: PrimalDualState
    ) -> PrimalDualState:
        assert self.beta is not None
        new = super().step(players, exchange, state)
        change = state.multipliers - state.previous_multipliers
        moved = players.load(players.own(new.estimates) - players.own(state.estimates))
        v = state.v + change - (new.correction - state.correction) + self.beta * moved
        return new._replace(v=v, multipliers=players.project_multipliers(v))


def run(cfg: Config) -> Outcome:
    """Both forms from zero, with the same steps."""
    game, network = instance_from(cfg)
    exact, steps = solution_of(game, cfg["check"]).x, (cfg["alpha"], cfg["beta"], cfg["gamma"])
    budget, every = (as_count(key, cfg[key]) for key in ("max_iterations", "record_every"))
    rows, errors = [], {}
    for form, kind in (("as printed", AsPrinted), ("corrected", solvers.PrimalDual)):
        options: dict[str, Any] = {
            "reference": exact,
            "check": False,
            "compiled": flag(cfg, "compiled"),
        }
        result = solvers.solve(game, network, kind(*steps), 0, budget, check_every=every, **options)
        points = zip(
            result.history.iterations.tolist(), result.history.distance.tolist(), strict=True
        )
        rows += [{"form": form, "iteration": k, "distance": distance} for k, distance in points]
        errors[form] = norm(result.x - exact) / norm(exact)
    cells = [["Algorithm 1", f"relative error after {budget:,} iterations"]]
    report = as_text(cells + [[form, f"{error:.2g}"] for form, error in errors.items()])
    metrics: dict[str, dict[str, float | None]] = {
        form: {"error": error} for form, error in errors.items()
    }
    return Outcome(rows, {"instance": describe(game, network)}, report, metrics)
