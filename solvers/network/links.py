"""How links fail, as a user states it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solvers.arrays import as_count, as_positive


@dataclass(frozen=True)
class Links:
    """Faults of a network's links. They combine, and each direction of an edge is one link.

    Args:
        loss: the chance that a message is lost.
        delay: the most rounds that a message is late, uniform from 0. It can be overtaken.
        awake: the chance that a player acts in an iteration.
        burst: links fail and recover in spells of this many rounds; `loss` stays the share lost.
        quantum: each number sent is rounded to a multiple of this.
        cycle: graphs or edge lists that take turns, one a round, as the edges that work. A number
            splits the edges at random into that many.
        down: `(node, node, first round, last round)` for each spell in which an edge is cut.
        switching: like `cycle`, but both ends know when an edge is off, and leave it out.
        resend: repeat each message until it is acknowledged, which gives the iterates of perfect
            links. If left out, only `solve` with no method does, and only where that helps.
    """

    loss: float = 0.0
    delay: int = 0
    awake: float = 1.0
    seed: int = 0
    burst: int = field(default=1, kw_only=True)
    quantum: float = field(default=0.0, kw_only=True)
    cycle: int | Sequence[Any] = field(default=1, kw_only=True)
    down: Sequence[Sequence[Any]] = field(default=(), kw_only=True)
    switching: int | Sequence[Any] = field(default=1, kw_only=True)
    resend: bool | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("loss", "awake", "quantum"):
            value = as_positive(name, getattr(self, name), or_zero=True)
            if value > 1 and name != "quantum":
                raise ValueError(f"{name} is a chance, from 0 to 1, so it cannot be {value}")
            object.__setattr__(self, name, value)
        for name, least in (("delay", 0), ("seed", 0), ("burst", 1)):
            object.__setattr__(self, name, as_count(name, getattr(self, name), least))
        for name in ("cycle", "switching"):
            turns = getattr(self, name)
            if not isinstance(turns, list | tuple):
                object.__setattr__(self, name, as_count(name, turns))
            elif not turns:
                raise ValueError(f"{name} must list at least one graph")
        if self.cycle != 1 and self.switching != 1:
            raise ValueError("cycle and switching both say which edges work; give only one")
        if not isinstance(self.resend, bool | np.bool_ | None):
            raise ValueError(f"resend must be true, false or left out, not {self.resend!r}")
        if not isinstance(self.down, list | tuple) or any(
            not isinstance(spell, list | tuple) or len(spell) != 4 for spell in self.down
        ):
            raise ValueError("down must list spells as (node, node, first round, last round)")
        for *_, first, last in self.down:
            as_count("a last round in down", last, as_count("a first round in down", first, 0))

    @property
    def turns(self) -> int | Sequence[Any]:
        """Return `cycle` or `switching`, whichever is given."""
        return self.switching if self.cycle == 1 else self.cycle

    @property
    def as_seen(self) -> Links:
        """Return what a method meets: perfect links, if these resend."""
        return Links() if self.resend else self

    @property
    def is_perfect(self) -> bool:
        """Return whether every message arrives at once, unchanged."""
        faults = self.loss, self.delay, self.awake < 1, self.quantum, self.turns != 1, self.down
        return not any(faults)

    @property
    def is_silent(self) -> bool:
        """Return whether no message can ever arrive."""
        return self.loss == 1 or self.awake == 0
