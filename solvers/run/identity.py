"""Tells whether a checkpoint belongs to a run.

Each aspect of a run is stored twice: as the library worked it out, and as the caller gave it. If
the first agrees, the run goes on exactly. If only the second does, the library has changed since,
and the run goes on from the stored point. If neither does, the file is another run's.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import digest
from solvers.games.base import BaseGame
from solvers.methods.base import Method
from solvers.run.snapshot import PrimalDualPoint

GAME = "game"
START = "start"
# Formats 1 to 5 do not say what the caller gave. Their start may be an earlier release's default.
_GIVEN_BEFORE_FORMAT_6 = {GAME: None, START: None}


class Aspect(NamedTuple):
    """The hashes that a file may hold for one aspect of this run. The first of each is written.

    `given` is empty where the library has no say, and holds None where the caller gave nothing.
    """

    resolved: list[str | None]
    given: tuple[str | None, ...] = ()


Identity = dict[str, Aspect]


class Source(NamedTuple):
    """What the user wrote, of which the game that runs is one `form`.

    `problem` and `start` are their `Aspect.given`. `as_written` turns a point of the game into one
    that no formulation changes, and `in_game` turns it back.
    """

    form: str | None
    problem: tuple[str | None, ...]
    start: str | None
    as_written: Callable[[PrimalDualPoint], PrimalDualPoint]
    in_game: Callable[[PrimalDualPoint], PrimalDualPoint]

    @classmethod
    def of_game(cls, start: Any, start_multipliers: Any) -> Source:
        """Return that of a game which the user gave as it is."""
        return cls(None, (), hash_of_start([start, start_multipliers]), _same, _same)

    def aspect_of(self, game: BaseGame) -> Aspect:
        """Return the aspect "game" of a run on this form."""
        return Aspect([game.fingerprint()], self.problem)


def _same(point: PrimalDualPoint) -> PrimalDualPoint:
    return point


def hash_of_start(parts: list[Any]) -> str | None:
    """Hash the arrays that a caller gave as a start. Return None if all were left out."""
    if all(part is None for part in parts):
        return None
    return digest([np.zeros(0) if part is None else np.asarray(part, float) for part in parts])


def hash_of(plain: Any) -> str:
    """Hash numbers, text, lists and dictionaries."""
    return hashlib.sha256(json.dumps(plain).encode()).hexdigest()


def hash_of_settings(method: Method[Any] | None) -> str | None:
    """Hash a method's settings, if there is a method."""
    return None if method is None else hash_of(method.settings())


def header_of(identity: Identity) -> dict[str, Any]:
    """Return the entries of a checkpoint's header that say which run it belongs to."""
    return {
        "identity": {name: aspect.resolved[0] for name, aspect in identity.items()},
        "given": {name: aspect.given[0] for name, aspect in identity.items() if aspect.given},
    }


def changed_aspects(identity: Identity, header: dict[str, Any], path: Path) -> set[str]:
    """Return the aspects that only the library has changed. Refuse another run's checkpoint."""
    given = header.get("given", _GIVEN_BEFORE_FORMAT_6)
    changed = set()
    for name, aspect in identity.items():
        if header["identity"].get(name) in aspect.resolved:
            continue
        if name not in given or given[name] not in aspect.given:
            raise ValueError(
                f"checkpoint {path} belongs to a run with a different {name}. "
                "Repeat that run's arguments, or give another path."
            )
        changed.add(name)
    return changed
