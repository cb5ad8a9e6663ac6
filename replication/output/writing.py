"""Writes an experiment's figures, data and record."""

from __future__ import annotations

from contextlib import ExitStack, suppress
from pathlib import Path

from replication.config.build import Config
from replication.output.model_answer import tidy_csv
from replication.output.outcome import Outcome
from replication.output.records import as_json, record_of
from replication.output.tables import as_csv
from solvers.files.atomic import replacing, write_atomically

_ANSWER = "answer.csv"
_PICTURES = ("pdf", "png")


def write_outcome(
    folder: Path, cfg: Config, overrides: list[str], outcome: Outcome, pictures: dict[str, bytes]
) -> list[str]:
    """Write every file, and return their suffixes. None is replaced until all are written.

    `pictures` are the figures' files by their suffixes, such as "curves.png".
    """
    record = as_json(record_of(cfg, overrides, outcome))
    texts = {"csv": as_csv(outcome.rows), "json": f"{record}\n", **outcome.files}
    contents = pictures | {suffix: text.encode() for suffix, text in texts.items()}
    with ExitStack() as drafts:
        for suffix, content in contents.items():
            stream = drafts.enter_context(replacing(folder / f"{cfg['name']}.{suffix}"))
            stream.write(content)
            stream.flush()
    _clear_others(folder, cfg["name"], list(contents))
    return list(contents)


def set_aside(folder: Path, name: str) -> None:
    """Move an earlier run's files to `earlier/`, so that none is taken for a later run's."""
    if not (folder / f"{name}.json").exists():
        return
    (folder / "earlier").mkdir(exist_ok=True)
    had_answer = (folder / f"{name}.{_ANSWER}").exists()
    for suffix in ("csv", "json", _ANSWER, *_PICTURES):
        with suppress(FileNotFoundError):
            (folder / f"{name}.{suffix}").replace(folder / "earlier" / f"{name}.{suffix}")
    if had_answer:
        write_atomically(folder / f"{name}.{_ANSWER}", tidy_csv([], []).encode())


def _clear_others(folder: Path, name: str, written: list[str]) -> None:
    """Replace an earlier run's answer and pictures too, where this run has none."""
    if _ANSWER not in written and (folder / f"{name}.{_ANSWER}").exists():
        write_atomically(folder / f"{name}.{_ANSWER}", tidy_csv([], []).encode())
    for suffix in set(_PICTURES) - set(written):
        (folder / f"{name}.{suffix}").unlink(missing_ok=True)
