"""The command line: the list of experiments, Hydra, and errors as one clear message."""

from __future__ import annotations

import io
import os
import sys
import traceback
import warnings
from pathlib import Path

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from replication.config.overrides import for_hydra
from replication.output.outcome import NotConvergedError
from solvers.errors import suggestion

_PACKAGE = Path(__file__).resolve().parent
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

_BAD_INPUT = (
    ValueError,
    OSError,
    MemoryError,
    HydraException,
    OmegaConfBaseException,
    yaml.YAMLError,
)

EXPERIMENTS = {
    "fig1": "the paper's Fig. 1: the communication graph",
    "fig2": "the paper's Fig. 2: Algorithm 1 against forward-backward",
    "gain": "how Fig. 2's gap depends on the baseline's gain c, which the paper does not give",
    "choices": "which verdicts survive when each choice that the paper leaves open is varied",
    "printed": "Algorithm 1 as printed, which reaches the wrong point",
    "theorem": "Theorem 1: its counterexample and repair; proved, local and measured rates",
    "stepsizes": "the rate over a plane of step sizes",
    "topology": "the rate against the graph's spectral gap",
    "compare": "the paper's two methods and ours, tuned alike, on ten 50-firm games",
    "equality": "Remark 2: coupled equality constraints",
    "scaling": "exchanges, floats, time and memory against N",
    "robustness": "every method on links that lose, delay and sleep, with and without resending",
    "claims": "a computed verdict on each claim of the paper",
    "all": "all of the above, into figures/",
    "benchmark": "the leaderboard: fourteen methods on seven families of games",
    "solve": "solve your own game: game.path=FILE [network.path=FILE]",
    "contract": "check your own method: method._target_=my_module.MyMethod",
    "gather": "a table and a figure from a sweep: sweep=DIR",
}


def usage() -> str:
    """The help text."""
    lines = ["usage: python -m replication +exp=NAME [key=value ...] [out=DIR]", "", "Experiments:"]
    lines += [f"  {name:10} {purpose}" for name, purpose in EXPERIMENTS.items()]
    lines += ["", "Groups, as in network=ring:"]
    for group in ("game", "network", "method"):
        choices = sorted(file.stem for file in (CONF / group).glob("*.yaml"))
        lines.append(f"  {group:10} {', '.join(choices)}")
    lines += ["", "Add --help to see an experiment's keys, or -m to sweep: -m seed=0,1,2."]
    return "\n".join(lines)


class _Failure(BaseException):
    """Carries a single job's error past Hydra, which would add a line of its own."""

    def __init__(self, error: Exception) -> None:
        self.error = error


def _task(config: DictConfig) -> None:
    from replication.job import run_job  # Slow to import, and --help has no need of it.

    try:
        run_job(config)
    except Exception as error:
        if HydraConfig.get().mode == RunMode.MULTIRUN:
            raise  # The other jobs go on.
        raise _Failure(error) from None


def main() -> int:
    """Run the command. Exits 0, 1 if a run or a check failed, 2 on bad input, 130 on Ctrl-C."""
    arguments = sys.argv[1:]
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may have no place in the code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    if not arguments or {"-h", "--help"} & set(arguments):
        names = [each[5:] for each in arguments if each.startswith("+exp=")]
        if not names or names[0] not in EXPERIMENTS:
            print(usage())
            return 0
        print(f"# +exp={names[0]}: {EXPERIMENTS[names[0]]}.\n# Change a key with key=value.")
        arguments = [each for each in arguments if "=" in each] + ["--cfg", "job"]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, and the wording is ours.
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        sys.argv[1:] = _checked(arguments)
        hydra.main(str(CONF), "config", version_base="1.3")(_task)()
    except KeyboardInterrupt:
        _complain("interrupted. The same command goes on from the cache or the checkpoint.")
        return 130
    except _Failure as failure:
        return _reported(failure.error)
    except Exception as error:
        return _reported(error)
    return 0


def _reported(error: Exception) -> int:
    """The exit code for an error that the user can mend. Any other is a bug, and is raised."""
    if isinstance(error, NotConvergedError):
        _complain(str(error))
        return 1
    raised_in = Path(traceback.extract_tb(error.__traceback__)[-1].filename)
    if not isinstance(error, _BAD_INPUT) and "submitit" not in raised_in.parts:
        raise error
    _complain(f"error: {_explained(error)}")
    return 2


def _checked(arguments: list[str]) -> list[str]:
    for argument in arguments:
        key, _, value = argument.partition("=")
        if key == "exp":
            raise ValueError(f"write +exp={value}, with the plus sign")
        for name in value.split(",") if key == "+exp" else ():
            if name not in EXPERIMENTS:
                raise ValueError(
                    f"no experiment is named {name!r}. {suggestion(name, EXPERIMENTS)}"
                )
    return for_hydra(arguments)


def _explained(error: BaseException) -> str:
    if isinstance(error, OverrideParseException):
        return (
            f"cannot read the override {error.override!r}. Write key=value, and quote a value "
            "with brackets, commas or accents twice: \"game.path='my (1).json'\"."
        )
    text = str(error).split("Config search path")[0].strip() or type(error).__name__
    if isinstance(error, HydraException) and "Could not override" in text:
        return f"{text.splitlines()[0]} This experiment has no such key; --help lists its keys."
    return text.splitlines()[0] if isinstance(error, OmegaConfBaseException) else text


def _complain(message: str) -> None:
    """Print once, however many MPI ranks got here."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or mpi.COMM_WORLD.rank == 0:
        print(message, file=sys.stderr)
