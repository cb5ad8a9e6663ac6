"""Two MPI ranks against one, with one thread each."""

import json
import sys
from pathlib import Path

import pytest

from tests.benchmarks.mpi_job import CASES
from tests.support import launch, mpiexec


@pytest.mark.benchmark(group="MPI jobs, start-up included")
@pytest.mark.parametrize("case", CASES)
def test_two_ranks_against_one(benchmark, note, tmp_path, case):
    script, runs = [sys.executable, Path(__file__).with_name("mpi_job.py"), case], {2: [], 1: []}

    def both():
        # In turns, so that a machine whose speed drifts treats both alike.
        for ranks, found in runs.items():
            found.append(json.loads(launch(tmp_path, [*mpiexec(ranks), *script]).stdout))

    # The short case feels that drift most.
    benchmark.pedantic(both, rounds=11 if "AggregativeNewton" in case else 3)
    two, one = (
        sorted(found, key=lambda run: run["seconds"])[len(found) // 2] for found in runs.values()
    )
    assert two["checksum"] == pytest.approx(one["checksum"], rel=1e-10)
    group = f"seconds, {case}: {one['rounds']} exchanges, {8 * one['floats'] / 1e6:,.0f} MB sent"
    note(group, "2 ranks", two["seconds"])
    note(group, "1 rank", one["seconds"])
