"""The configs that tell a run its keys and the shipped settings. `make settings` stores them."""

import json

from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from replication import cli
from replication.config.settings import SHIPPED


def composed(name):
    """An experiment's resolved config, as conf/ gives it."""
    with initialize_config_dir(str(cli.CONF), version_base="1.3"):
        return OmegaConf.to_container(compose("config", [f"+exp={name}"]), resolve=True)


def configs():
    return {name: composed(name) for name in cli.EXPERIMENTS}


if __name__ == "__main__":
    lines = (f' "{name}": {json.dumps(config)}' for name, config in configs().items())
    SHIPPED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
