"""Checkpoints of models and agents: of every release, and of formulations that are gone."""

import shutil
from functools import cache

import cvxpy as cp
import numpy as np
import pytest

import solvers
from solvers.compiler.read import running_sums
from solvers.written.expressions.fingerprint import fingerprint
from tests.agents import as_model, decisions, solved, split
from tests.solvers.model.stored_models import MODELS, stores
from tests.support import DATA

STORED = sorted([*DATA.glob("format*_models/model_*"), *DATA.glob("format*_models/*.0.npz")])
RETIRED = DATA / "format4_models" / "model_mixed.npz"


def run(kind, firms, **options):
    if kind == "model":
        return as_model(firms)[0].solve(**options)
    result = solved(*split(firms, 2)[:2], **options)[0]
    if isinstance(result, Exception):
        raise result
    return result


def counts_and_log(path):
    with np.load(path) as archive:
        return archive["0.counts"].tolist(), archive["0.log"]


@cache
def by_cvxpy(name):
    firms = MODELS[name]()
    total = sum(firm.parts["sum"] for firm in firms)
    objectives, limits = zip(*(firm.problem({"sum": total}) for firm in firms), strict=True)
    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)
    cp.Problem(sum(objectives), [c for each in limits for c in each]).solve(cp.CLARABEL, **tight)
    return decisions(firms)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.rounding(exact_data=True)
@pytest.mark.parametrize("saved", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_the_checkpoints_of_earlier_releases_resume(saved, tmp_path):
    stem = saved.name.split(".")[0]
    kind, name = stem.split("_")
    for path in saved.parent.glob(f"{stem}.*"):
        shutil.copy(path, tmp_path)
    firms, ((iteration, rounds, _), log) = MODELS[name](), counts_and_log(saved)
    result = run(kind, firms, checkpoint=tmp_path / f"{stem}.npz")
    assert result.converged and result.resumed_at == iteration > 0 and result.rounds > rounds
    assert result.history.rounds[: len(log)].tolist() == log[:, 1].tolist()
    assert ("warm start" in result.message) == (saved == RETIRED)
    assert decisions(firms) == pytest.approx(by_cvxpy(name), abs=1e-4)


@pytest.mark.rounding(exact_data=True)
def test_a_file_of_a_retired_form_gives_its_point_and_is_never_overwritten(tmp_path):
    path, firms = shutil.copy(RETIRED, tmp_path), MODELS["mixed"]()
    iteration = counts_and_log(RETIRED)[0][0]
    stopped = run("model", firms, checkpoint=path, max_iterations=iteration)
    with np.load(RETIRED) as archive:
        stored = archive["0.state.work.now.x"]
    assert stopped.x == pytest.approx(np.append(stored[0, :258], stored[1, :66]))
    assert "left as it is" in stopped.note and "model_mixed.continued.npz" in stopped.note

    run("model", firms, checkpoint=path, max_iterations=iteration + 4)
    result = run("model", firms, checkpoint=path)
    assert result.converged and result.resumed_at == iteration + 4 and not result.note
    assert (tmp_path / RETIRED.name).read_bytes() == RETIRED.read_bytes()


@pytest.mark.parametrize("kind", ["model", "agents"])
@pytest.mark.parametrize("is_old", [False, True])
def test_another_models_checkpoint_is_refused_and_kept(kind, is_old, tmp_path):
    path = tmp_path / f"{kind}_short.npz"
    if is_old:
        for saved in DATA.glob(f"format4_models/{path.stem}.*"):
            shutil.copy(saved, tmp_path)
    else:
        run(kind, MODELS["short"](), checkpoint=path, max_iterations=6)
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    with pytest.raises(ValueError, match="different game"):
        run(kind, MODELS["short"](limit=-5), checkpoint=path)
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


@pytest.mark.parametrize("kind", ["model", "agents"])
def test_a_new_formulation_goes_on_from_the_stored_decisions_and_prices(
    kind, tmp_path, monkeypatch
):
    path = tmp_path / "run.npz"
    first = run(kind, stores(66, 6), checkpoint=path, tol=1e-4)
    monkeypatch.setattr(running_sums, "_STRIDE", 5)
    starts, begin = [], solvers.AggregativeNewton.begin

    def noted(method, players, tree, start):
        starts.append(start)
        return begin(method, players, tree, start)

    monkeypatch.setattr(solvers.AggregativeNewton, "begin", noted)
    firms = stores(66, 6)
    result = run(kind, firms, checkpoint=path)
    assert result.converged and "warm start" in result.note
    assert result.resumed_at >= first.iterations and result.rounds > first.rounds
    assert decisions(firms) == pytest.approx(by_cvxpy("triangle"), abs=1e-4)
    start = [each for each in starts if each.estimates.shape[1] > 66][-1]
    assert start.estimates[0, :66] == pytest.approx(first.x[:66])
    assert start.multipliers.max() == pytest.approx(first.multipliers.max())
    assert "warm start" not in run(kind, firms, checkpoint=path).note


def test_a_models_checkpoint_serves_its_game_and_the_other_way_round(tmp_path):
    model, ring, path = as_model(MODELS["short"]())[0], solvers.Network.ring(2), tmp_path / "a.npz"
    model.solve(checkpoint=path, max_iterations=2)
    assert solvers.solve(model.game, ring, max_iterations=4, checkpoint=path).resumed_at == 2
    assert model.solve(checkpoint=path).resumed_at == 4


def written(shift=1.0, top=2.0, weight=1.0, part=slice(2), power=2, sign=cp.Minimize, name="x"):
    model, x = solvers.Model(), cp.Variable(3, bounds=[0, top], name=name)
    cost = cp.sum(cp.power(x[part] - cp.Parameter(value=shift), power))
    model.add_player(x, sign(cost), [cp.SOC(x[0], x[1:])], weight=weight, name=name)
    return fingerprint(model._players)


@pytest.mark.parametrize(
    "change",
    [
        {"shift": 1 + 1e-12},
        {"top": 3.0},
        {"weight": 2.0},
        {"part": slice(1, 3)},
        {"power": 4},
        {"sign": cp.Maximize},
    ],
)
def test_a_model_is_known_by_its_problems_and_not_by_its_names(change):
    assert written() == written(name="y") != written(**change)
