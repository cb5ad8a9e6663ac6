"""What one round carries between chosen neighbours."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array


class Messages(NamedTuple):
    """Row k of `rows` goes from player `senders[k]` to player `receivers[k]`."""

    senders: Array
    receivers: Array
    rows: Array

    @classmethod
    def of_any_length(cls, senders: Array, receivers: Array, rows: list[Array]) -> Messages:
        """Return messages whose rows differ in length."""
        return cls(senders, receivers, np.fromiter(rows, object, len(rows)))

    @property
    def lengths(self) -> Array:
        """Return how many numbers each holds; one count, if they are equally long."""
        if self.rows.dtype == object:
            return np.fromiter(map(np.size, self.rows), int, len(self.rows))
        return np.array(math.prod(self.rows.shape[1:]))

    @property
    def floats(self) -> int:
        """Return how many numbers they hold."""
        return int(self.lengths.sum()) if self.rows.dtype == object else self.rows.size

    def where(self, kept: Array) -> Messages:
        """Return some of them."""
        senders = self.senders[kept]
        receivers = self.receivers[kept]
        return Messages(
            senders, receivers, self.rows[: len(senders)] if self.is_one_row else self.rows[kept]
        )

    @property
    def is_one_row(self) -> bool:
        """Return whether `rows` repeats one row by broadcasting."""
        return self.rows.ndim == 2 and not self.rows.strides[0]
