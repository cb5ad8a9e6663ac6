"""Where results go: only the shipped settings reach figures/, and none replaces another's."""

import json
import shutil

import pytest

from replication import cli
from replication.config.settings import SHIPPED
from tests import shipped_settings
from tests.support import read_csv


def firms_by_folder(root):
    return {
        path.parent.relative_to(root).as_posix(): json.loads(path.read_text())["config"]["game"][
            "n_firms"
        ]
        for path in root.rglob("fig1.json")
    }


@pytest.fixture
def edit_firms(tmp_path, monkeypatch):
    """`edit_firms(n)` changes the game's file, in a copy of conf/ that the command then reads."""
    conf = shutil.copytree(cli.CONF, tmp_path / "conf")
    monkeypatch.setattr(cli, "CONF", conf)
    path = conf / "game" / "cournot.yaml"
    text = path.read_text()
    return lambda firms: path.write_text(text.replace("n_firms: 50", f"n_firms: {firms}"))


def test_the_stored_configs_are_those_of_conf():
    assert json.loads(SHIPPED.read_text()) == shipped_settings.configs(), "run `make settings`"


def test_only_the_shipped_settings_write_to_figures(run, tmp_path):
    assert run("+exp=fig1", "game.n_firms=6")[0] == run("+exp=solve")[0] == 0
    assert not (tmp_path / "figures").exists()
    assert (tmp_path / "outputs/solve/default/solve.json").exists()
    assert run("+exp=fig1", "seed=0", "cache=null")[0] == 0  # Neither changes a setting.
    assert firms_by_folder(tmp_path) == {"figures": 50, "outputs/fig1/game.n_firms=6": 6}
    suffixes = {path.suffix for path in (tmp_path / "figures").iterdir()}
    assert suffixes == {".pdf", ".png", ".csv", ".json"}


@pytest.mark.parametrize("overrides", [[], ["seed=1"], ["-m", "seed=1", "out=study"]])
def test_an_edited_file_gets_a_folder_of_its_own(run, tmp_path, edit_firms, overrides):
    for firms in (6, 7, 7, 6):
        edit_firms(firms)
        assert run("+exp=fig1", *overrides)[0] == 0
    found = firms_by_folder(tmp_path)
    assert sorted(found.values()) == [6, 7] and "figures" not in found


def test_gather_keeps_apart_the_sweeps_of_an_edited_file(run, tmp_path, edit_firms):
    for firms in (4, 5):
        edit_firms(firms)
        assert run("-m", "+exp=fig1", "seed=0,1", "out=study")[0] == 0
    assert run("+exp=gather", "sweep=study")[0] == 0
    rows = read_csv(tmp_path / "study" / "gather.csv")
    assert [row["jobs"] for row in rows if row["metric"] == "edges"] == ["2", "2"]


def test_a_saved_config_is_judged_by_what_it_holds(run, tmp_path):
    saving = ["hydra.run.dir=old", "hydra.output_subdir=.hydra"]
    assert run("+exp=fig1", "game.n_firms=8", *saving)[0] == 0
    assert run("--config-path", tmp_path / "old/.hydra", "--config-name", "config")[0] == 0
    assert "figures" not in firms_by_folder(tmp_path)


def test_the_same_words_with_another_meaning_get_another_folder(run, tmp_path, monkeypatch):
    assert run("+exp=fig1", "game.n_firms=4", "game.n_firms=5")[0] == 0
    assert run("+exp=fig1", "game.n_firms=5", "game.n_firms=4")[0] == 0
    for firms in "67":
        monkeypatch.setenv("FIRMS", firms)
        assert run("+exp=fig1", "game.n_firms='${oc.decode:${oc.env:FIRMS}}'")[0] == 0
    assert sorted(firms_by_folder(tmp_path).values()) == [4, 5, 6, 7]


def test_a_file_that_is_no_record_is_kept(run, tmp_path):
    stranger = tmp_path / "outputs/fig1/game.n_firms=4/fig1.json"
    stranger.parent.mkdir(parents=True)
    stranger.write_text("[1, 2]")
    assert run("+exp=fig1", "game.n_firms=4")[0] == 0 and stranger.read_text() == "[1, 2]"


def test_a_named_folder_is_used_as_named(run, tmp_path):
    assert run("+exp=fig1", "game.n_firms=4", "out=mine")[0] == 0
    assert run("+exp=fig1", "game.n_firms=5", "out=mine")[0] == 0
    assert firms_by_folder(tmp_path) == {"mine": 5}
