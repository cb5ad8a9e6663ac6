"""What a job measured on each of its seeds, in the form in which `gather` pools it."""

from __future__ import annotations

from collections.abc import Sequence

from replication.output.outcome import Row
from replication.output.tables import spread

# For each series and metric, the value on each seed. None is a run that missed its target.
Samples = dict[str, dict[str, dict[str, float | None]]]
# A miss is the least of these metrics, and the greatest of all others.
_HIGHER_IS_BETTER = ("one_minus_", "ratio")


def spread_of(metric: str, values: Sequence[float | None]) -> dict[str, float]:
    """Return the median, quartiles and range, where a miss is worse than any number."""
    if not metric.startswith(_HIGHER_IS_BETTER):
        return spread(values)
    mirrored = spread([None if value is None else -value for value in values])
    return {key: -value for key, value in zip(mirrored, reversed(mirrored.values()), strict=True)}


def add_sample(samples: Samples, run: Row, metrics: dict[str, float | None]) -> None:
    """Enter the `metrics` of a run, under its method and its seed."""
    for metric, value in metrics.items():
        samples.setdefault(run["method"], {}).setdefault(metric, {})[str(run["seed"])] = value


def medians_of(samples: Samples) -> dict[str, dict[str, float | None]]:
    """Return each series' median in each metric."""
    return {
        series: {
            metric: spread_of(metric, list(by_seed.values()))["median"]
            for metric, by_seed in metrics.items()
        }
        for series, metrics in samples.items()
    }


def rate_sample(one_minus_rate: float | None, kind: str) -> dict[str, float | None]:
    """Return a run's rate as a metric. A run that is too short to show one has not missed it."""
    return {} if kind == "too_short" else {"one_minus_rate": one_minus_rate}
