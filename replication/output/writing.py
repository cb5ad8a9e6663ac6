"""Writes an experiment's figures, data and record."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

from replication.config.build import Config
from replication.output.outcome import Outcome
from replication.output.records import as_json, record_of
from replication.output.tables import as_csv
from solvers.files.atomic import replacing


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
    return list(contents)
