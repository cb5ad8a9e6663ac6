"""Fig. 2's game, graph, start and steps under one set of choices, and what is measured on them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

import solvers
from replication.config.build import Config, instance_from, positives, start_from
from replication.output.outcome import Row
from replication.runs.as_printed import AsPrinted
from replication.runs.cache import cached
from replication.runs.contraction import contraction, without_points
from replication.runs.instances import count_binding, with_equalities, with_shares, with_weights
from replication.runs.measure import Goal, conditions, ending, proved, relative_error, solution_of
from solvers import theory
from solvers.arrays import Array, as_count, as_positive
from solvers.errors import suggestion
from solvers.games.affine import AffineGame

_TARGET = 1e-8


@dataclass(frozen=True)
class Variant:
    """One instance with its start.

    `game` has its origin moved by `shift` (n,), which stands for unequal shares of b. `start` is
    in its coordinates. `as_drawn` is the game before that move.
    """

    cfg: Config
    as_drawn: AffineGame
    game: AffineGame
    shift: Array
    network: solvers.Network
    start: Array
    start_multipliers: Array

    @classmethod
    def of(cls, cfg: Config) -> Variant:
        """Read the variant from a config with the keys of `+exp=choices`."""
        seed = as_count("seed", cfg["seed"], 0)
        draw = as_count("draw", cfg["draw"], 0)
        as_drawn, network = instance_from(cfg, **({"seed": seed + draw} if draw else {}))
        if not isinstance(as_drawn, AffineGame) or not as_drawn.n_constraints:
            raise ValueError("it needs a quadratic or Cournot game with shared constraints")
        rng = np.random.default_rng([seed, 3])
        game, shift = _shared_out(as_drawn, cfg["shares"], rng)
        start = start_from(cfg, game)
        start = np.zeros(game.n_variables) if start is None else start
        largest = as_positive("start_multipliers", cfg["start_multipliers"], or_zero=True)
        multipliers = rng.uniform(0, largest, (game.n_players, game.n_constraints))
        network = with_weights(network, cfg["weights"])
        return cls(cfg, as_drawn, game, shift, network, start - shift, multipliers)

    def measure(self) -> Row:
        """Return each of the measurements on which a verdict rests."""
        cfg = self.cfg
        alphas = positives(self.cfg, "alphas")
        methods = [self._primal_dual(alpha) for alpha in alphas]
        runs = [self._run(self.game, method) for method in methods]
        equalities = with_equalities(self.game)
        found = {
            "binding": count_binding(self.game),
            "runs": runs,
            "equality_runs": [self._run(equalities, method) for method in methods],
            "baseline_runs": [self._baseline(tau, cfg["c"]) for tau in alphas],
            "matched_runs": [self._baseline(tau, 1 / tau) for tau in alphas],
            "conditions": conditions(self.game, self.network, methods),
            "printed_error": self._printed_error(runs),
            "proved": self._proved(),
            "contraction": None,
            "corollary_alpha": None,
        }
        if theory.report(self.game, self.network).holds:
            run = self.game, self.network, cfg["lyapunov_iterations"]
            points = cached(cfg["cache"], contraction, *run, self.start, self.start_multipliers)
            found["contraction"] = without_points(points)
            found["corollary_alpha"] = theory.step_bounds(self.game, self.network).alpha
        return found

    def _primal_dual(self, alpha: float) -> solvers.PrimalDual:
        beta, gamma = (as_positive(key, self.cfg[key]) for key in ("beta", "gamma"))
        return solvers.PrimalDual(alpha, beta, gamma)

    def _run(self, game: AffineGame, method: solvers.Method[Any]) -> Row:
        goal = Goal.of(self.cfg)._replace(target=_TARGET)
        arguments = game, self.network, method, goal, self.start, self.start_multipliers
        return {"settings": method.settings(), **cached(self.cfg["cache"], ending, *arguments)}

    def _baseline(self, tau: float, c: float) -> Row:
        method = solvers.ForwardBackward(tau, c, self.cfg["nu"], self.cfg["sigma"])
        return self._run(self.game, method)

    def _proved(self) -> Row | None:
        """Return the rate from every start, which neither the start nor the shares can change."""
        if self.cfg["proved_alpha"] is None:
            return None
        method = self._primal_dual(as_positive("proved_alpha", self.cfg["proved_alpha"]))
        found: Row = cached(self.cfg["cache"], proved, self.as_drawn, self.network, method)
        return found

    def _printed_error(self, runs: list[Row]) -> float | None:
        """Return the error of Algorithm 1 as printed, when the fastest corrected
        run has arrived.
        """
        arrived = [run for run in runs if run["status"] == "reached"]
        if not arrived:
            return None
        fastest = min(arrived, key=lambda run: run["last_iteration"])
        method = AsPrinted(**fastest["settings"])
        starts = self.start + self.shift, self.start_multipliers
        arguments = self.as_drawn, self.network, method, fastest["last_iteration"], *starts
        error: float | None = cached(self.cfg["cache"], error_after, *arguments)
        return error


def error_after(
    game: AffineGame,
    network: solvers.Network,
    method: solvers.Method[Any],
    iterations: int,
    start: Array,
    start_multipliers: Array,
) -> float:
    """Return the relative error of the decisions at the end of a run."""
    starts: dict[str, Any] = {"start": start, "start_multipliers": start_multipliers}
    result = solvers.solve(game, network, method, 0, iterations, check_every=1000, **starts)
    return relative_error(result.x, solution_of(game).x)


def _shared_out(game: AffineGame, rule: str, rng: np.random.Generator) -> tuple[AffineGame, Array]:
    """Return the game with the players' shares of b set by `rule`, and the shift of its origin."""
    if rule == "equal":
        return game, np.zeros(game.n_variables)
    if rule == "random":
        return with_shares(game, rng.dirichlet(np.ones(game.n_players)))
    if rule == "one_firm":
        return with_shares(game, 1.0 * (np.arange(game.n_players) == 0))
    known = ("equal", "random", "one_firm")
    raise ValueError(f"unknown shares {rule!r}. {suggestion(str(rule), known)}")
