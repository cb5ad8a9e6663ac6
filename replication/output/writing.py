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
    folder: Path,
    cfg: Config,
    overrides: list[str],
    outcome: Outcome,
    pictures: dict[str, bytes] | None,
) -> list[str]:
    """Write every file, and return their suffixes. None is replaced until all are written.

    `pictures` are the figures' files by their suffixes, such as "curves.png"; None if drawing
    has failed.
    """
    record = as_json(record_of(cfg, overrides, outcome))
    texts = {"csv": as_csv(outcome.rows), "json": f"{record}\n", **outcome.files}
    contents = (pictures or {}) | {suffix: text.encode() for suffix, text in texts.items()}
    with ExitStack() as drafts:
        for suffix, content in contents.items():
            stream = drafts.enter_context(replacing(folder / f"{cfg['name']}.{suffix}"))
            stream.write(content)
            stream.flush()
    # What an earlier run left, and this one has not replaced, would be taken for this one's.
    if _ANSWER not in contents and (folder / f"{cfg['name']}.{_ANSWER}").exists():
        _write_no_answer(folder, cfg["name"])
    if pictures is None:
        for suffix in _PICTURES:
            (folder / f"{cfg['name']}.{suffix}").unlink(missing_ok=True)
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
        _write_no_answer(folder, name)


def _write_no_answer(folder: Path, name: str) -> None:
    """Leave the table of a model's answer with no rows, as after a run that did not converge."""
    write_atomically(folder / f"{name}.{_ANSWER}", tidy_csv([], []).encode())
