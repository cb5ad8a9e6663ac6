"""`+exp=solve` speaks of a model in its author's names and units."""

import json
import runpy
import shutil

import networkx as nx
import pytest

import solvers
from replication.output.model_answer import binding
from solvers.model.report import Price
from tests.support import DATA, read_csv

HOMES = """
import cvxpy as cp, numpy as np, solvers
base = cp.Parameter(3, value=np.array([4.0, 12, 17]))
power = [cp.Variable(3, nonneg=True) for _ in range(3)]
load = base[0] * 0 + base + sum(power)
feeder = cp.abs(load / 7) * 7 <= 20
model = solvers.Model()
for k, name in enumerate(["Ash", "Birch", "Cedar"]):
    cost = cp.sum_squares(power[k] - 1 - 2 * k)
    model.add_player(power[k], cp.Minimize(cost), [feeder, power[k] <= 4.5], name=name)
"""


@pytest.fixture
def solved(run, tmp_path):
    def solve(text, edges=None, *more):
        (tmp_path / "homes.py").write_text(text)
        (tmp_path / "edges.csv").write_text(f"source,target\n{edges}")
        graph = ["network.path=edges.csv"] * bool(edges)
        return run("+exp=solve", "game.path=homes.py", "out=.", *graph, *more)

    return solve


def test_decisions_and_prices_carry_the_right_names_and_units(solved, tmp_path):
    code, out, _ = solved(HOMES, "Cedar,Ash\nAsh,Birch\n")
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert code == 0 and "Ash power[0] 1 0.75 0" in lines
    assert "shared feeder: abs(load / 7.0) * 7.0 <= 20.0 [2] 20 5" in lines
    assert "Cedar power[2] <= 4.5 [0] 4.5 1" in lines
    rows = read_csv(tmp_path / "solve.answer.csv")
    found = {(r["player"], r["kind"], r["index"]): float(r["value"]) for r in rows}
    assert len(found) == len(rows) == 9 + 3 + 9
    assert [found["Cedar", "decision", "[2]"], found["shared", "price", "[2]"]] == pytest.approx(
        [2.5, 5]
    )
    record = json.loads((tmp_path / "solve.json").read_text())
    star = solvers.Network.star(3).fingerprint()
    assert record["players"] == ["Ash", "Birch", "Cedar"]
    assert record["instance"]["network_sha256"] == star

    assert solved(HOMES, None, "max_iterations=1")[0] == 1
    assert read_csv(tmp_path / "solve.answer.csv") == []


def test_names_that_match_in_part_are_refused(solved):
    code, _, errors = solved(HOMES, "Cedar,Ash\nAsh,Brich\n")
    assert code == 2 and "no node is called 'Birch'; no player is called 'Brich'" in errors


def test_where_no_name_matches_the_order_stays(solved, tmp_path):
    assert solved(HOMES, "a,b\nb,c\n")[0] == 0
    record = json.loads((tmp_path / "solve.json").read_text())
    assert record["players"] == ["Ash", "Birch", "Cedar"]
    assert record["instance"]["network_sha256"] == solvers.Network.path(3).fingerprint()


def test_matching_keeps_the_weights_and_directions():
    graph = nx.DiGraph([("c", "a"), ("a", "b"), ("b", "c"), ("a", "c")])
    network = solvers.Network(graph)
    ordered = network.reordered([1, 2, 0])
    assert ordered.labels == ["a", "b", "c"] and set(ordered.graph.edges) == set(graph.edges)
    assert ordered.W[2, 0] == network.W[0, 1] > 0


def test_an_infeasible_model_is_described_as_it_was_written(solved):
    text = HOMES.replace("cp.abs(load / 7) * 7", "load").replace("<= 4.5", ">= 2")
    code, _, errors = solved(text)
    assert code == 2 and "Promote" not in errors and "param" not in errors
    assert "Ash, constraint 0, entry [2]: feeder: load <= 20.0, whose limit there is 20" in errors
    assert "Cedar, constraint 1, entry [2]: 2.0 <= power[2], whose limit there is 2" in errors


STORED = DATA / "format4"


def test_python_and_the_command_line_take_the_same_graph(solved, tmp_path):
    assert solved((STORED / "fleet.txt").read_text())[0] == 0
    in_python = runpy.run_path(tmp_path / "homes.py")["model"].solve()
    assert solvers.load_result(tmp_path / "solve.json").rounds == in_python.rounds


@pytest.mark.filterwarnings("ignore:checkpoint .* was written with the players in the graph's own")
@pytest.mark.parametrize("graph", ["ring", "named", "python"])
def test_a_checkpoint_of_the_last_release_resumes_on_its_own_graph(solved, tmp_path, graph):
    shutil.copy(STORED / f"fleet_{graph}.npz", tmp_path / "run.npz")
    edges = "".join(f"car {k},car {k - 1}\n" for k in (3, 1, 2, *range(4, 10))) * (graph == "named")
    code, _, _ = solved((STORED / "fleet.txt").read_text(), edges, "checkpoint=run.npz")
    assert code == 0 and solvers.load_result(tmp_path / "solve.json").resumed_at == 25


def test_a_model_with_cones_is_reported(solved, tmp_path):
    text = HOMES.replace("power[k] <= 4.5", "cp.SOC(cp.Constant(4), power[k])")
    code, out, _ = solved(text)
    assert code == 0 and "ConicSplitting" in out
    rows = read_csv(tmp_path / "solve.answer.csv")
    assert [row["index"] for row in rows[-4:]] == [
        "argument 0[0]",
        *(f"argument 1[{k}]" for k in range(3)),
    ]
    assert rows[-4]["player"] == "Cedar" and float(rows[-4]["value"]) > 0.1
    code, out, _ = solved(text, None, "max_iterations=3")
    assert code == 1 and "last iterate" in out


def test_a_price_that_rounding_left_on_a_slack_bound_is_not_listed():
    def price(text, level, value):
        return Price("a", text, "", level, 3.0, value, is_copy=False)

    rows = binding([price("slack", 1.0, 3e-17), price("priced", 2.9999, 0.05), price("met", 3, 0)])
    assert [row[1] for row in rows] == ["priced", "met"]
