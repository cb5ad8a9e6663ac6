"""The `_target_`s by which configs name the benchmark's families."""

from replication.bench.families import congestion, dispatch, skewed

__all__ = ["congestion", "dispatch", "skewed"]
