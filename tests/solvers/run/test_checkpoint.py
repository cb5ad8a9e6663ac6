import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

import solvers
from solvers import Network, PrimalDual, catalogue
from tests.hard_games import rationed
from tests.methods import CONFIGURED, METHODS
from tests.solvers.methods.test_tree_methods import congested_dispatch
from tests.support import DATA, ENVIRONMENT, command, lost_from_state, wait_for

GAME, NETWORK = catalogue.networked_cournot(6, 3), Network.ring(6)
ACCELERATED_PHASES = sorted((DATA / "format1_phases").glob("dispatch_Accelerated_*"))
# A background job inherits an ignored SIGINT. Resetting it after a fork is unsafe beside JAX.
INTERRUPTIBLE = (
    "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    "runpy.run_module('replication', run_name='__main__')"
)


def assert_same_run(one, other):
    for name in ("x", "local_multipliers", "estimates", "iterations", "rounds", "floats_sent"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name), err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_a_run_in_pieces_equals_a_run_in_one(tmp_path, method):
    # This game takes the tree methods through every phase, and the pieces end inside sums.
    game, network = congested_dispatch(0), Network.grid(15)
    game = solvers.CournotGame.random(15, 2) if method.obstacle(game) else game
    method = (
        solvers.ForwardBackward(1e-3, sigma=0.01) if method.name == "ForwardBackward" else method
    )
    for budget in (0, *range(7, 900, 47), 900):
        pieces = solvers.solve(game, network, method, 0, budget, checkpoint=tmp_path / "run.npz")
    assert_same_run(pieces, whole := solvers.solve(game, network, method, 0, 900))
    assert "resumed" in pieces.message and "resumed" not in whole.message


@pytest.mark.parametrize(
    "game",
    [catalogue.power_grid(20), catalogue.vehicle_fleet(20, 4), catalogue.water_filling(20, 2)],
    ids=repr,
)
def test_pieces_with_fronts_and_own_rows(tmp_path, game):
    for budget in range(5, 260, 23):
        pieces = solvers.solve(
            game, Network.grid(20), None, 0, budget, checkpoint=tmp_path / "run.npz"
        )
    assert_same_run(pieces, solvers.solve(game, Network.grid(20), None, 0, budget))


def test_a_resumed_run_does_not_start_again(tmp_path):
    seen, options = [], {"checkpoint": tmp_path / "run.npz", "tol": 0}
    solvers.solve(GAME, NETWORK, PrimalDual(), max_iterations=40, **options)
    result = solvers.solve(
        GAME, NETWORK, PrimalDual(), max_iterations=60, callback=seen.append, **options
    )
    assert [now.iteration for now in seen] == [40, 60]
    assert result.history.iterations.tolist() == [0, 20, 40, 60]


@pytest.mark.parametrize(
    ("change", "aspect"),
    [
        ({"game": catalogue.networked_cournot(6, 3, seed=1)}, "game"),
        ({"network": Network.path(6)}, "network"),
        ({"method": solvers.Accelerated()}, "method"),
        ({"method": PrimalDual(0.02, 0.1, 0.1)}, "setting"),
        ({"start": np.ones(GAME.n_variables)}, "start"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_kept(tmp_path, change, aspect):
    path = tmp_path / "run.npz"
    run = {
        "game": GAME,
        "network": NETWORK,
        "method": PrimalDual(0.01, 0.1, 0.1),
        "checkpoint": path,
    }
    solvers.solve(**run, max_iterations=5)
    saved = path.read_bytes()
    with pytest.raises(ValueError, match=f"different {aspect}"):
        solvers.solve(**run | change)
    assert path.read_bytes() == saved


@pytest.mark.parametrize(
    "method", [PrimalDual(), solvers.AggregativeNewton()], ids=lambda m: m.name
)
def test_a_state_that_is_gone_leaves_a_warm_start(tmp_path, method):
    path = tmp_path / "run.npz"
    first = solvers.solve(GAME, NETWORK, method, 0, 60, checkpoint=path)
    with np.load(path) as archive:
        renamed = {name.replace(".state.", ".state.old_"): archive[name] for name in archive}
    np.savez(path, **renamed)
    result = solvers.solve(GAME, NETWORK, method, 0, 60, checkpoint=path)
    assert result.resumed_at == 60 and result.rounds == first.rounds and "warm start" in result.note
    assert result.history.iterations.tolist() == first.history.iterations.tolist()
    assert result.x == pytest.approx(first.x)
    assert solvers.solve(GAME, NETWORK, method, checkpoint=path).converged


def test_settings_that_the_library_now_chooses_otherwise_leave_a_warm_start(tmp_path, monkeypatch):
    path = tmp_path / "run.npz"
    solvers.solve(GAME, NETWORK, max_iterations=9, checkpoint=path)
    monkeypatch.setattr("solvers.methods.tree.near_centre", lambda _: 4)
    result = solvers.solve(GAME, NETWORK, checkpoint=path)
    assert result.converged and result.resumed_at == 9 and "warm start" in result.note


def test_a_damaged_checkpoint_is_refused(tmp_path):
    path = tmp_path / "run.npz"
    solvers.solve(GAME, NETWORK, max_iterations=5, checkpoint=path)
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(ValueError, match="not a readable checkpoint"):
        solvers.solve(GAME, NETWORK, checkpoint=path)


def test_a_failed_write_leaves_the_last_checkpoint_whole(tmp_path, monkeypatch):
    def disk_full(stream, **arrays):
        stream.write(b"half a file")
        raise OSError(28, "No space left on device")

    path = tmp_path / "run.npz"
    solvers.solve(GAME, NETWORK, max_iterations=5, checkpoint=path)
    saved = path.read_bytes()
    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(OSError, match="No space.*run.npz"):
        solvers.solve(GAME, NETWORK, checkpoint=path)
    assert path.read_bytes() == saved and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("saved", sorted(DATA.glob("format1/checkpoint_*")), ids=lambda p: p.stem)
def test_checkpoints_of_format_version_1_still_resume(tmp_path, saved):
    (method,) = (method for method in CONFIGURED if saved.stem == f"checkpoint_{method.name}")
    game = solvers.load_game(DATA / "format1" / "game.json")
    path = shutil.copy(saved, tmp_path)
    seen = []
    result = solvers.solve(game, Network.path(3), method, checkpoint=path, callback=seen.append)
    assert seen[0].iteration == 7 and result.converged


@pytest.mark.parametrize(
    "saved", sorted((DATA / "format1_phases").glob("*_*_*.npz")), ids=lambda path: path.stem
)
@pytest.mark.rounding(exact_data=True)
def test_format_1_resumes_from_every_phase(tmp_path, saved):
    name, method, iteration = saved.stem.split("_")
    game = solvers.load_game(saved.with_name(f"{name}.npz"))
    network, seen = Network.grid(15) if name == "dispatch" else Network.path(3), []
    path = shutil.copy(saved, tmp_path)
    # The method is left out: the one that the old release chose must go on.
    result = solvers.solve(game, network, checkpoint=path, callback=seen.append)
    assert result.method == method and seen[0].iteration == int(iteration) and result.converged
    np.testing.assert_allclose(result.x, solvers.reference(game).x, rtol=1e-6, atol=1e-7)
    assert solvers.solve(game, network, checkpoint=path).iterations == result.iterations


@pytest.mark.parametrize(
    "saved",
    sorted([*DATA.glob("format3/*_*"), *DATA.glob("format4_phases/*_*")]),
    ids=lambda path: path.stem,
)
@pytest.mark.rounding(exact_data=True)
def test_format_3_or_4_goes_on_from_where_it_stood(tmp_path, saved):
    game = solvers.load_game(saved.with_name(saved.stem.split("_")[0] + ".npz"))
    network, path = Network.grid(game.n_players), shutil.copy(saved, tmp_path)
    solvers.solve(game, network, max_iterations=saved_iteration(saved), checkpoint=path)
    assert lost_from_state(saved, path) == []
    result = solvers.solve(game, network, checkpoint=path)
    assert result.converged and result.resumed_at == saved_iteration(saved)
    np.testing.assert_allclose(result.x, solvers.reference(game).x, rtol=1e-6, atol=1e-7)
    if "polish" in saved.stem:  # It was nearly done.
        assert result.iterations < 1.25 * result.resumed_at


def resumed_with_no_step(saved, folder):
    """The state that the live run holds on resuming, as it saves it again."""
    game, path = solvers.load_game(saved.with_name("dispatch.npz")), shutil.copy(saved, folder)
    solvers.solve(game, Network.grid(15), max_iterations=saved_iteration(saved), checkpoint=path)
    return path


@pytest.mark.parametrize("saved", ACCELERATED_PHASES, ids=lambda path: path.stem)
def test_format_1_hands_over_its_whole_state(tmp_path, saved):
    assert lost_from_state(saved, resumed_with_no_step(saved, tmp_path)) == []


def test_that_check_catches_a_migration_that_only_restarts(tmp_path, monkeypatch):
    def warm_start(self, players, version, stored):
        z = np.tile(stored["state.work.z"], (players.count, 1))
        return solvers.Start(*np.hsplit(z, [players.n_variables]))

    monkeypatch.setattr(solvers.Accelerated, "migrate", warm_start)
    saved = ACCELERATED_PHASES[-1]
    lost = lost_from_state(saved, resumed_with_no_step(saved, tmp_path))
    assert "0.state.work.search.model.basis" in lost


def test_ctrl_c_keeps_the_result():
    def press(now):
        if now.iteration == 40:
            os.kill(os.getpid(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            solvers.solve(GAME, NETWORK, PrimalDual(), callback=press)
    finally:
        signal.signal(signal.SIGINT, before)
    result = caught.value.result
    assert result.status is solvers.Status.INTERRUPTED
    assert_same_run(result, solvers.solve(GAME, NETWORK, PrimalDual(), 0, result.iterations))


@pytest.mark.slow
@pytest.mark.parametrize(
    "stop", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM], ids=["kill", "ctrl-c", "term"]
)
def test_a_stopped_process_resumes_to_the_same_iterates(tmp_path, stop):
    solve = ["+exp=solve", "game.n_firms=12", "method=primal_dual", "method.alpha=1e-5", "tol=0"]
    saving = ["checkpoint=run.npz", "checkpoint_seconds=0"]
    with subprocess.Popen(
        [
            sys.executable,
            "-c",
            INTERRUPTIBLE,
            *solve,
            *saving,
            "max_iterations=100000000",
            "out=first",
        ],
        cwd=tmp_path,
        env=ENVIRONMENT,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    ) as process:
        try:
            wait_for(tmp_path / "run.npz", process)
            wait_for_progress(tmp_path / "run.npz")
        finally:
            process.send_signal(stop)
        complaint = process.communicate(timeout=120)[1]
    if stop != signal.SIGKILL:
        assert process.returncode == 130 and b"Traceback" not in complaint
        assert solvers.load_result(tmp_path / "first" / "solve.json").status == "interrupted"
    budget = f"max_iterations={saved_iteration(tmp_path / 'run.npz') + 50}"
    command(tmp_path, *solve, saving[0], budget, "out=resumed")
    command(tmp_path, *solve, budget, "out=whole")
    assert_same_run(
        *(solvers.load_result(tmp_path / out / "solve.json") for out in ("resumed", "whole"))
    )


def saved_iteration(path):
    with np.load(path) as archive:
        return int(archive["0.counts"][0])


def wait_for_progress(path):
    assert any(saved_iteration(path) >= 100 for _ in range(200_000))


@pytest.mark.parametrize("from_costs", [False, True])
def test_a_checkpoint_from_an_earlier_default_start_resumes(tmp_path, from_costs):
    game, seen = rationed(from_costs), []
    path = shutil.copy(DATA / "format2" / f"rationed_{int(from_costs)}.npz", tmp_path)
    result = solvers.solve(game, Network.path(3), checkpoint=path, callback=seen.append)
    assert (
        seen[0].iteration == 5 - from_costs
        and result.converged
        and (game.default_start() < 1).all()
    )
    # That release did not count packets, and a count from the middle would mislead.
    assert result.packets is None and result.rounds > 0
