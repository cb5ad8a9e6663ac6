"""The `_target_` by which configs name the default graph."""

from replication.config.build import default_network

__all__ = ["default_network"]
