"""An experiment's settings: its resolved config, without the keys that change no result."""

from __future__ import annotations

import hashlib
import json
from pathlib import Path

from replication.config.build import Config
from solvers.files.games import to_plain

# Where results are kept, and how the work is shared.
NOT_SETTINGS = ("out", "cache", "shipped", "jobs")
# A digest for each experiment. It cannot be read from conf/, which a user may have edited.
SHIPPED = Path(__file__).with_name("shipped_settings.json")


def settings_of(cfg: Config) -> Config:
    """The settings, in the order of their names."""
    settings = {key: cfg[key] for key in sorted(cfg) if key not in NOT_SETTINGS}
    if "parts" in settings:
        settings["parts"] = {name: settings_of(part) for name, part in cfg["parts"].items()}
    return settings


def digest_of(cfg: Config) -> str:
    """A short name that only these settings have, also after a round trip through a record."""
    as_recorded = json.loads(json.dumps(to_plain(settings_of(cfg))))
    return hashlib.sha256(json.dumps(as_recorded, sort_keys=True).encode()).hexdigest()[:12]


def is_shipped(cfg: Config) -> bool:
    """Whether the settings are those that the experiment is released with."""
    return bool(json.loads(SHIPPED.read_text()).get(cfg["name"]) == digest_of(cfg))
