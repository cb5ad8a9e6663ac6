"""An error as one clear message with an exit code, and the list of a sweep's failed jobs."""

from __future__ import annotations

import json
import shutil
import traceback
from pathlib import Path
from typing import NamedTuple

import yaml
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import OmegaConfBaseException

from replication.config.blame import described, is_from_users_code, place_of
from replication.output.outcome import NotConvergedError
from solvers.errors import suggestion
from solvers.files.atomic import write_atomically

_BAD_INPUT = (
    ValueError,
    OSError,
    MemoryError,
    HydraException,
    OmegaConfBaseException,
    yaml.YAMLError,
)


class Failure(NamedTuple):
    """What to tell the user, and the exit code. `is_bug` asks for a traceback as well."""

    message: str
    code: int
    is_bug: bool = False

    @classmethod
    def of(cls, error: Exception) -> Failure:
        """Describe an error as a failure.

        The code is 2 for bad input, and 1 for a failed run or check, or a bug.
        """
        if isinstance(error, NotConvergedError):
            return cls(str(error), 1)
        if isinstance(error, SweepError):
            return error.collected()
        raised_in = Path(traceback.extract_tb(error.__traceback__)[-1].filename)
        if not isinstance(error, _BAD_INPUT) and "submitit" not in raised_in.parts:
            return cls(described(error), 1, is_bug=True)
        place = f" ({place_of(error)})" if is_from_users_code(error) else ""
        return cls(f"error: {_explained(error)}{place}", 2)


class SweepError(Exception):
    """A job of a sweep failed. Its argument is the folder in which each such job left a note.

    Hydra passes on only the first error of a sweep, and jobs may run on other machines.
    """

    @classmethod
    def noted(cls, folder: Path, number: int, overrides: list[str], failure: Failure) -> SweepError:
        """Return the error for one job, whose note is then in `folder`."""
        message = f"job {number} ({' '.join(overrides)}): {failure.message}"
        write_atomically(folder / f"{number:09}.json", json.dumps([message, failure.code]).encode())
        return cls(str(folder))

    def collected(self) -> Failure:
        """Return all the notes as one failure, with the highest of their codes.

        They are then deleted.
        """
        folder = Path(self.args[0])
        notes = [Failure(*json.loads(path.read_bytes())) for path in sorted(folder.glob("*.json"))]
        shutil.rmtree(folder)
        lines = [f"{len(notes)} of the sweep's jobs failed:"]
        lines += ["  " + note.message.replace("\n", "\n    ") for note in notes]
        return Failure("\n".join(lines), max(note.code for note in notes))


def _explained(error: BaseException) -> str:
    if isinstance(error, OverrideParseException):
        return (
            f"cannot read the override {error.override!r}. Write key=value, and quote a value "
            "with brackets, commas or accents twice: \"game.path='my (1).json'\"."
        )
    if isinstance(error, MissingConfigException):
        group, _, name = (error.missing_cfg_file or "").partition("/")
        if group == "exp" and error.options:
            return (
                f"no experiment is named {name!r}. {suggestion(name, error.options)} "
                "For a file of your own, DIR/exp/NAME.yaml, add --config-dir DIR."
            )
    text = str(error).split("Config search path")[0].strip() or type(error).__name__
    if isinstance(error, HydraException) and "Could not override" in text:
        return f"{text.splitlines()[0]} This experiment has no such key; --help lists its keys."
    return text.splitlines()[0] if isinstance(error, OmegaConfBaseException) else text
