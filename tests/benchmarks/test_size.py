"""A million players, and a million edges."""

import json
import sys

import networkx as nx
import numpy as np
import pytest

import solvers
from tests.support import launch

JOB = """
import json, resource, sys, time
import solvers
firms = int(sys.argv[1])
game, began = solvers.CournotGame.random(firms, lower=0), time.perf_counter()
network, built = solvers.Network.regular(firms), time.perf_counter()
result, solved = solvers.solve(game, network), time.perf_counter()
assert result.converged
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
print(json.dumps([built - began, solved - built, peak, result.rounds]))
"""


@pytest.mark.benchmark(group="one process from start to end")
@pytest.mark.parametrize("firms", [100_000, 1_000_000])
def test_firms(benchmark, note, tmp_path, firms):
    job = benchmark.pedantic(launch, (tmp_path, [sys.executable, "-c", JOB, firms]))
    graph, solve, peak, rounds = json.loads(job.stdout)
    note("seconds, graph and solve", f"{firms:,} firms ({rounds} exchanges)", graph + solve)
    note("seconds, solve alone", f"{firms:,} firms", solve)
    note(f"seconds in a new process, {firms:,} firms", "solve", solve)
    note(f"seconds in a new process, {firms:,} firms", "graph", graph)
    note("peak gigabytes", f"{firms:,} firms", peak)


@pytest.mark.parametrize("reader", ["load_network", "networkx"])
@pytest.mark.parametrize("prefix", ["", "firm"], ids=["numbered", "named"])
def test_a_million_edges(benchmark, note, tmp_path, prefix, reader):
    path, ends = tmp_path / "edges.csv", solvers.Network.regular(333_334).edges
    ends = np.random.default_rng(0).permutation(ends).tolist()
    path.write_text("".join(f"{prefix}{a},{prefix}{b}\n" for a, b in ends))
    options = {"delimiter": ",", "nodetype": str if prefix else int}
    read = (
        solvers.load_network
        if reader == "load_network"
        else lambda p: nx.read_edgelist(p, **options)
    )
    benchmark.group = group = f"seconds, a million {'named' if prefix else 'numbered'} edges"
    benchmark.pedantic(read, (path,), rounds=2)
    note(group, reader, benchmark.stats["median"])
