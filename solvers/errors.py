"""The errors that a caller may want to tell apart."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import Any, NamedTuple


class Conflict(NamedTuple):
    """What contradicts each other in a game, and on what `premise`.

    `rows` are numbers of multipliers. `bounds` has each variable's bound that takes part, or NaN.
    """

    rows: Any
    bounds: Any
    premise: str


class InfeasibleError(ValueError):
    """No point satisfies the constraints and the bounds."""

    conflict: Conflict | None = None


class NotMonotoneError(ValueError):
    """The pseudo-gradient is not monotone."""


class NotSolvedError(ValueError):
    """The centralized solver found no equilibrium to the accuracy it promises."""


class OptionError(ValueError):
    """Bad input that an option may settle. `text` has a `{}` for each of the `remedies`."""

    def __init__(self, text: str, *remedies: tuple[str, Any]) -> None:
        super().__init__(text, *remedies)
        self.text = text
        self.remedies = remedies

    def __str__(self) -> str:
        def as_keyword(name: str, value: Any) -> str:
            is_pair = isinstance(value, tuple)
            return f"{name}=({', '.join(map(str, value))})" if is_pair else f"{name}={value}"

        return self.worded(as_keyword)

    def worded(self, spelling: Callable[[str, Any], str]) -> str:
        """Return the message, with each option spelled as the caller's interface takes it."""
        first, *rest = self.text.rsplit("{}", len(self.remedies))
        pairs = zip(self.remedies, rest, strict=True)
        return first + "".join(spelling(*remedy) + after for remedy, after in pairs)


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown `word`: its nearest match, and all choices."""
    choices = list(known)
    same_letters = [choice for choice in choices if choice.lower() == word.strip().lower()]
    near = same_letters or get_close_matches(word, choices, n=1, cutoff=0.5)
    hint = f"Did you mean {' or '.join(map(repr, near))}? " if near else ""
    return f"{hint}Choose from: {', '.join(choices)}."
