"""Remark 2: Algorithm 1 on the same game with every shared constraint an equality."""

from __future__ import annotations

from replication.config.build import Config, instance_from
from replication.output.outcome import Outcome
from replication.runs.cache import cached
from replication.runs.contraction import check_contraction, contraction, without_points
from replication.runs.curves import distance_curves, primal_dual_sweep
from replication.runs.instances import with_equalities
from replication.runs.measure import solution_of
from solvers import theory
from solvers.games.affine import AffineGame


def run(cfg: Config) -> Outcome:
    """Return distance curves, and the contraction of E where the theorem's assumptions hold."""
    original, network = instance_from(cfg)
    if not isinstance(original, AffineGame) or not original.n_constraints:
        raise ValueError("+exp=equality needs a quadratic or Cournot game with shared constraints")
    game = with_equalities(original)
    outcome = distance_curves(cfg, game, network, primal_dual_sweep(cfg))
    outcome.summary["multipliers"] = solution_of(game, cfg["check"]).multipliers
    outcome.summary["contraction"] = None
    if theory.report(game, network).holds:
        found = cached(cfg["cache"], contraction, game, network, cfg["lyapunov_iterations"])
        outcome.summary["contraction"] = without_points(found)
        outcome.add_checks([check_contraction([found])])
    return outcome
