"""The studies of what the paper leaves open: `+exp=gain` and `+exp=choices`."""

import json

import numpy as np
import pytest

import solvers
from replication.runs import instances
from solvers import Network, PrimalDual, catalogue
from tests.literal import Literal
from tests.support import read_csv

SMALL = ["game.n_firms=5", "game.n_markets=2", "jobs=1", "cache=null", "out=."]


def test_the_gap_closes_at_the_matched_gain(run, tmp_path):
    settings = ["readings=[firm_capacity]", "seeds=2", "alphas=[0.02]", "c_times_tau=[0.4,3]"]
    assert run("+exp=gain", *SMALL, *settings)[0] == 0
    by_gain = {float(r["c"]): r for r in read_csv(tmp_path / "gain.csv") if r["seed"] == "1"}
    assert list(by_gain) == [20, 50, 150]
    assert float(by_gain[20]["ratio_of_iterations"]) > 1.1
    # With no price, c = 1 / tau makes the two methods one.
    assert float(by_gain[50]["ratio_of_iterations"]) == pytest.approx(1, abs=0.03)
    assert float(by_gain[50]["ratio_of_exchanges"]) == pytest.approx(2, abs=0.06)
    assert by_gain[150]["forward_backward_status"] == "diverged"
    assert by_gain[150]["ratio_of_iterations"] == ""


@pytest.mark.slow
def test_a_variant_can_break_a_statement_or_leave_it_open(run, tmp_path):
    added = ["+variants.wild.alphas=[0.02,5]", "+variants.wild_rival.c=1000"]
    quick = ["network=ring", "alphas=[0.01,0.02]", "lyapunov_iterations=20", "proved_alpha=null"]
    code, out, errors = run("+exp=choices", *SMALL, *quick, *added)
    assert code == 0, errors
    survival = json.loads((tmp_path / "choices.json").read_text())["survival"]
    assert survival["linear"]["false"] == ["wild"]
    assert survival["fewer_iterations"]["undecided"] == ["wild_rival"]
    assert survival["printed_misses"]["false"] == ["far_start"]  # Here no capacity binds.
    assert survival["steps_covered"]["true"] == []
    assert "dense_graph was not tried" in out


def test_a_misspelt_variant_is_refused(run):
    code, _, errors = run("+exp=choices", "+variants.mine.betta=0.2")
    assert code == 2 and "Did you mean 'beta'" in errors


def test_a_shift_of_the_origin_stands_for_other_shares():
    game, network = catalogue.planted_game([2, 3, 2], 1, 1, seed=4).game, Network.path(3)
    fractions, steps = np.array([0.7, 0.0, 0.3]), (0.03, 0.2, 0.4)
    paper = Literal(game, network, *steps)
    paper.b = np.kron(fractions, game.limits)
    state = np.zeros(3 * 7), np.zeros(3 * 2), np.zeros(3 * 2)
    for _ in range(50):
        state = paper.step(*state[:3])
    shifted, shift = instances.with_shares(game, fractions)
    result = solvers.solve(shifted, network, PrimalDual(*steps), 0, 50, start=-shift)
    np.testing.assert_allclose((result.estimates + shift).ravel(), state[0], atol=1e-12)
    np.testing.assert_allclose(result.local_multipliers.ravel(), state[1], atol=1e-12)


def test_the_other_weights():
    lazy, even = (instances.with_weights(Network.path(4), rule) for rule in ("lazy", "max_degree"))
    np.testing.assert_allclose(lazy.W.toarray()[0], [5 / 6, 1 / 6, 0, 0])
    np.testing.assert_allclose(even.W.toarray()[0], [2 / 3, 1 / 3, 0, 0])


def test_capacities_are_cut_only_if_none_binds():
    slack, tight = (
        solvers.CournotGame.random(3, reading=reading)
        for reading in ("market_capacity", "no_linear_cost")
    )
    assert instances.count_binding(slack) == 0 and instances.count_binding(tight) == 5
    assert instances.count_binding(instances.with_some_binding(slack, 0.25)) == 3
    assert instances.with_some_binding(tight, 0.25) is tight
    assert instances.with_some_binding(slack, 0) is slack
