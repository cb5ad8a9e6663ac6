"""The tools that test the tests still do their work."""

import numpy as np
import pytest

import solvers
from tests import nudging
from tests.planted_faults import FAULTS
from tests.support import ROOT


def test_each_fault_can_be_planted_in_one_place():
    assert [f for f in FAULTS if (ROOT / f.path).read_text().count(f.right) != 1] == []


def test_a_nudge_changes_only_last_bits_and_keeps_structure():
    twist = np.random.default_rng(0).normal(size=(9, 9))
    skew = twist - twist.T
    found = nudging.nudged(skew, 1)
    assert (found != skew).mean() > 0.5 and found == pytest.approx(skew, rel=2e-15, abs=0)
    assert (found == -found.T).all() and (nudging.nudged(found, 1) == found).all()
    assert (nudging.nudged(skew, 2) != found).any()
    exact = np.array([0, 1, -3, 0.25, np.inf])
    assert (nudging.nudged(exact, 1) == exact).all()


def test_a_nudge_reaches_a_game():
    before = solvers.CournotGame.random(3).fingerprint()
    with pytest.MonkeyPatch.context() as patch:
        nudging.nudge_data(patch, 12345)
        assert solvers.CournotGame.random(3).fingerprint() != before
