"""Counts the steps that bring no progress."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass
class Patience:
    """`milestone` is the last error that counted as progress, `idle` steps ago."""

    milestone: float = np.inf
    idle: int = 0

    def progressed(self, error: float, factor: float = 0.9) -> bool:
        """Count one more step, and say whether it cut the error by this factor."""
        fell = bool(error < factor * self.milestone)
        self.milestone, self.idle = (error, 0) if fell else (self.milestone, self.idle + 1)
        return fell

    def has_stalled(self, error: float, limit: int) -> bool:
        """Count one more step, and say whether it was one too many."""
        self.progressed(error)
        return self.idle >= limit or not np.isfinite(error)
