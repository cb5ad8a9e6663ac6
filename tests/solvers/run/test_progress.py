"""The progress display and the time limit, for each caller of the one loop. The clock is faked."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

import solvers
from solvers import Network, Status, catalogue
from solvers.model import route, verdict
from solvers.run import loop
from tests.agents import as_agent, as_model, solved, split
from tests.solvers.model.stored_models import stores


def of_game(**options):
    return solvers.solve(catalogue.vehicle_fleet(6, 4), Network.ring(6), **options)


def of_agents(**options):
    first, second = solved(*split(stores(6, 6), 2)[:2], **options)
    if isinstance(first, Exception):
        raise first
    assert first.status is second.status
    return first


CALLERS = {
    "game": of_game,
    "model": lambda **options: as_model(stores(6, 6))[0].solve(**options),
    "agent": lambda **options: as_agent(stores(6, 6))[0].solve(**options),
    "agents": of_agents,
}


@pytest.fixture
def clock(monkeypatch):
    """A clock that stands still but for `tick`, which lets an hour pass."""
    now = SimpleNamespace(seconds=time.monotonic() + 1)

    def tick(_=None):
        now.seconds += 3600

    for module in (loop, route):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now.seconds))
    return tick


@pytest.mark.parametrize("caller", CALLERS)
def test_one_table_shows_the_residual_and_the_end(caller, capsys):
    quiet = CALLERS[caller]()
    assert capsys.readouterr().out == ""
    result = CALLERS[caller](verbose=True)
    heading, columns, *rows, end = capsys.readouterr().out.splitlines()
    assert heading.startswith("AggregativeNewton on") and end == f"converged: {result.message}"
    assert columns.split() == ["iteration", "rounds", "residual", "seconds"] and len(rows) >= 2
    iteration, _, residual, _ = rows[-1].split()
    assert int(iteration) == result.iterations and residual == f"{result.residual:.1e}"
    assert result.rounds == quiet.rounds and (result.x == quiet.x).all()


def test_the_last_line_says_what_the_final_test_found(capsys, monkeypatch):
    test = verdict.final_test
    monkeypatch.setattr(verdict, "final_test", lambda *given: test(*given)._replace(fault="No"))
    CALLERS["model"](verbose=True)
    printed = capsys.readouterr().out
    assert printed.splitlines()[-1].startswith("unconfirmed") and "converged" not in printed


@pytest.mark.parametrize("caller", CALLERS)
def test_a_run_ends_at_its_time_limit_and_goes_on_from_its_checkpoint(caller, clock, tmp_path):
    path, whole = tmp_path / "run.npz", CALLERS[caller](time_limit=600)
    result = CALLERS[caller](time_limit=600, callback=clock, checkpoint=path)
    assert whole.converged and result.status is Status.TIME_LIMIT and not result.converged
    assert result.iterations < whole.iterations and "time_limit" in result.message
    solvers.save_result(result, tmp_path / "result.json")
    assert solvers.load_result(tmp_path / "result.json").status is Status.TIME_LIMIT
    assert CALLERS[caller](checkpoint=path).x == pytest.approx(whole.x)


def test_a_model_that_is_out_of_time_has_no_values_and_tries_nothing_more():
    model = as_model(stores(6, 6))[0]
    result = model.solve(time_limit=0)
    assert result.status is Status.TIME_LIMIT and result.iterations == 0 and not result.note
    assert all(each.value is None for each in model.variables())


def test_the_limit_holds_for_all_runs_of_a_model_together(clock, monkeypatch):
    def gave_up(result, options):
        clock()
        return result.method == "AggregativeNewton"

    monkeypatch.setattr(route, "_gave_up", gave_up)
    result = CALLERS["model"](time_limit=600)
    assert result.status is Status.TIME_LIMIT and result.method == "ConicSplitting"


def test_the_limit_of_one_process_ends_all():
    threads, agents, _ = split(stores(6, 6), 2)
    results = threads.run([agents[0].solve, lambda: agents[1].solve(time_limit=0)])
    assert {result.status for result in results} == {Status.TIME_LIMIT}


def test_an_answer_in_hand_is_not_lost_to_the_limit():
    method = solvers.PrimalDual()
    game = solvers.CournotGame.random(4, 2)
    exact = solvers.reference(game)
    start = {"start": exact.x, "start_multipliers": exact.multipliers}
    assert solvers.solve(game, Network.ring(4), method, time_limit=0, **start).converged


@pytest.mark.parametrize("caller", CALLERS)
@pytest.mark.parametrize(
    ("name", "value"),
    [("time_limit", -1), ("time_limit", np.nan), ("time_limit", "soon"), ("verbose", "no")],
)
def test_a_bad_value_is_named(caller, name, value):
    with pytest.raises(ValueError, match=name):
        CALLERS[caller](**{name: value})
