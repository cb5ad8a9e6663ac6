"""`+exp=rerun`, on today's records and on those of earlier releases."""

import json
import shutil

import pytest

import solvers
from replication.config.keys import completed
from tests.support import DATA, read_csv

FIG2 = ["+exp=fig2", "game=small_cournot", "alphas=[0.02]", "target=1e-9", "out=old"]


def edit(path, change):
    record = json.loads(path.read_text())
    change(record)
    path.write_text(json.dumps(record))


def test_a_repeated_run_agrees_and_leaves_the_record_alone(run, tmp_path):
    assert run(*FIG2)[0] == 0
    before = {path: path.read_bytes() for path in (tmp_path / "old").iterdir()}
    versions = json.loads(before[tmp_path / "old/fig2.json"])["versions"]
    assert versions["gne-seeking"] == solvers.__version__
    assert {"source_sha256", "cmaes", "daqp"} <= versions.keys()
    code, out, _ = run("+exp=rerun", "record=old/fig2.json", "out=old")
    assert code == 0 and "results agree" in out and "All versions are the same" in out
    assert {path: path.read_bytes() for path in before} == before
    assert read_csv(tmp_path / "old/new/fig2.csv") == read_csv(tmp_path / "old/fig2.csv")


def test_other_results_and_versions_are_named(run, tmp_path):
    assert run("+exp=solve", "game=ntf1", "checkpoint=kept.npz", "out=old")[0] == 0
    checkpoint = (tmp_path / "kept.npz").stat().st_mtime_ns
    path = tmp_path / "old/solve.json"
    edit(path, lambda record: record["versions"].update(numpy="1.0"))
    code, out, _ = run("+exp=rerun", "record=old/solve.json")
    assert code == 0 and "numpy" in out and "scipy" not in out
    edit(path, lambda record: record["x"].__setitem__(1, 1.05 * record["x"][1]))
    code, out, errors = run("+exp=rerun", "record=old/solve.json")
    assert code == 1 and "x[1]" in out and "DO NOT AGREE" in errors
    assert (tmp_path / "kept.npz").stat().st_mtime_ns == checkpoint


def test_a_change_in_the_code_is_not_hidden_by_the_cache(run, monkeypatch):
    assert run(*FIG2, "compiled=false", "max_iterations=300")[0] == 0
    gradient = solvers.Players.gradient
    monkeypatch.setattr(solvers.Players, "gradient", lambda *given: 1.2 * gradient(*given))
    code, out, _ = run("+exp=rerun", "record=old/fig2.json")
    assert code == 1 and "table.distance" in out


def test_a_run_that_failed_fails_again(run):
    assert run("+exp=solve", "game=ntf1", "max_iterations=1", "out=old")[0] == 1
    code, out, errors = run("+exp=rerun", "record=old/solve.json")
    assert code == 1 and "results agree" in out and "did not converge" in errors


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda record: record["config"].pop("tol"), "old/solve.json: the config lacks tol"),
        (lambda record: record.pop("config"), "not the record of a job"),
        (lambda record: record.update(format_version=99), "99"),
    ],
)
def test_a_damaged_record_gets_one_message(run, tmp_path, change, message):
    assert run("+exp=solve", "game=ntf1", "out=old")[0] == 0
    edit(tmp_path / "old/solve.json", change)
    code, _, errors = run("+exp=rerun", "record=old/solve.json")
    assert code == 2 and message in errors


def test_a_records_config_is_a_config_file(run, tmp_path):
    assert run("+exp=solve", "game=ntf1", "out=old")[0] == 0
    config = json.loads((tmp_path / "old/solve.json").read_text())["config"]
    (tmp_path / "again.yaml").write_text(json.dumps(config))
    assert run("--config-path", tmp_path, "--config-name", "again", "hydra.run.dir=new")[0] == 0
    assert read_csv(tmp_path / "new/solve.csv") == read_csv(tmp_path / "old/solve.csv")


@pytest.mark.rounding
def test_the_records_of_the_first_release_run(run, tmp_path):
    shutil.copytree(DATA / "format1_records", tmp_path / "old")
    code, out, _ = run("+exp=rerun", "record=old/fig2.json")
    assert code == 0 and "results agree" in out and "not recorded" in out
    # The stopping test and the fit to a short run have changed since, and the answers have not.
    for name, same in (("solve", "x["), ("topology", "table.local")):
        assert run("+exp=rerun", f"record=old/{name}.json", "out=new")[0] in (0, 1)
        rows = [row for row in read_csv(tmp_path / "new/rerun.csv") if row["name"].startswith(same)]
        assert rows and all(float(row["difference"]) < 1e-6 for row in rows)


def test_the_configs_of_every_release_are_completed():
    configs = json.loads((DATA / "format1_records" / "configs.json").read_text())
    for config in configs:
        whole = completed(config)
        assert all(whole[key] == config[key] for key in config.keys() - {"parts", "links"})
        if config["name"] == "theorem":
            assert whole["capacity_cut"] == 0, "earlier releases took the games as drawn"
