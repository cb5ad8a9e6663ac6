"""The options of `Model.solve` and `Agent.solve`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

from solvers.run.options import Options, require_flag


@dataclass(frozen=True, kw_only=True)
class ModelOptions(Options):
    """Those of `solvers.solve`, and `warm_start`. `start` may also map variables to values."""

    warm_start: bool = False

    def checked(self) -> Self:
        require_flag("warm_start", self.warm_start)
        if self.warm_start and (self.start is not None or self.start_multipliers is not None):
            raise ValueError(
                "warm_start=True begins at the last answer, so it takes no other start"
            )
        return super().checked()

    @property
    def has_arrays(self) -> bool:
        """Return whether an option is an array that follows the variables or multipliers of one
        game.
        """
        if self.start is not None and not isinstance(self.start, dict):
            return True
        return self.start_multipliers is not None or self.reference is not None
