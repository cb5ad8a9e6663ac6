"""The digests by which a run knows the shipped settings. `make settings` refreshes them."""

import json

from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from replication import cli
from replication.config.settings import SHIPPED, digest_of


def composed(name):
    """An experiment's resolved config, as conf/ gives it."""
    with initialize_config_dir(str(cli.CONF), version_base="1.3"):
        return OmegaConf.to_container(compose("config", [f"+exp={name}"]), resolve=True)


def digests():
    return {name: digest_of(composed(name)) for name in cli.EXPERIMENTS}


if __name__ == "__main__":
    SHIPPED.write_text(json.dumps(digests(), indent=1) + "\n")
