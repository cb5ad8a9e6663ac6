"""Theorem 1 and Corollary 1 of the paper, and the rates that the iteration really has."""

from solvers.theory.assumptions import Report, report
from solvers.theory.bounds import Condition, Constants, M_alpha, StepBounds, spectral_radius
from solvers.theory.contraction import global_rate
from solvers.theory.linearised import LocalRate
from solvers.theory.local import local_rate
from solvers.theory.lyapunov import lyapunov
from solvers.theory.measured import RateFit, fit_rate, measured_rate
from solvers.theory.theorem import (
    OutsideTheoremError,
    RateTerms,
    certified_steps,
    constants,
    rate,
    rate_terms,
    step_bounds,
)
from solvers.theory.worst import worst_ratio

__all__ = [
    "Condition",
    "Constants",
    "LocalRate",
    "M_alpha",
    "OutsideTheoremError",
    "RateFit",
    "RateTerms",
    "Report",
    "StepBounds",
    "certified_steps",
    "constants",
    "fit_rate",
    "global_rate",
    "local_rate",
    "lyapunov",
    "measured_rate",
    "rate",
    "rate_terms",
    "report",
    "spectral_radius",
    "step_bounds",
    "worst_ratio",
]
