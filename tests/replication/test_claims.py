"""The verdicts follow from the findings, and each only from the runs that it names."""

import math

import pytest

from replication.experiments import claims
from replication.experiments.gain import MATCHED
from replication.output.outcome import where
from tests.replication.test_figures import ADVICE, record

LINEAR, REPAIRED, EVERY_START, FASTER = 0, 2, 4, 6


@pytest.fixture
def findings():
    return {name: record(name) for name in claims.SOURCES}


def verdict(findings, claim):
    return claims.judge(findings)[claim]["verdict"]


def ended(run, status):
    run |= {"status": status, "iterations_to_1e-8": None, "exchanges_to_1e-8": None}


def test_the_verdicts_follow_from_the_committed_findings(findings):
    assert claims.judge(findings) == record("claims")["claims"], ADVICE


def test_other_findings_give_other_verdicts(findings):
    fig2, theorem, equality = findings["fig2"], findings["theorem"], findings["equality"]
    for run in fig2["runs"] + equality["runs"]:
        ended(run, "diverged")
    for found in theorem["contractions"][0], equality["contraction"]:
        found["least_decrease"] = found["least_decrease_of_V"] = 0.0
    for state in theorem["worst_states"]:
        state["multiple"] = 1.5
    theorem["counterexample"]["ratio"] = 0.5
    theorem["corollary"]["failures"] = 1
    fig2["conditions"][0]["holds"] = False
    findings["stepsizes"]["certified"]["corollary_alpha"] = 1.0
    for row in findings["stepsizes"]["cut"]:
        row["one_minus_rate"] = 0.001
    for row in theorem["rates"]:
        row["local"] = 0.0
    verdicts = [row["verdict"] for row in claims.judge(findings)]
    assert verdicts.pop(1) == claims.UNREFUTED and set(verdicts) == {claims.FAILS}


def test_one_bad_state_refutes_the_repair(findings):
    where(findings["theorem"]["worst_states"], search="V")[0]["multiple"] = 0.999
    assert verdict(findings, REPAIRED) == claims.FAILS


def test_a_run_that_is_cut_short_decides_nothing(findings):
    for run in findings["fig2"]["runs"]:
        ended(run, "max_iterations")
    assert verdict(findings, LINEAR) == verdict(findings, FASTER) == claims.NO_VERDICT


@pytest.mark.parametrize("setting", ["alpha", "beta", "gamma"])
def test_a_certificate_counts_only_for_its_own_steps(findings, setting):
    findings["fig2"]["runs"][0]["settings"][setting] *= 1.1
    assert verdict(findings, EVERY_START) == "proved for 2 of 3"


@pytest.mark.parametrize("key", ["game_sha256", "network_sha256"])
def test_a_certificate_counts_only_for_its_own_instance(findings, key):
    findings["fig2"]["instance"][key] = "another"
    assert verdict(findings, EVERY_START) == "not proved"


def test_a_certificate_says_nothing_of_imperfect_links(findings):
    findings["fig2"]["has_perfect_links"] = False
    assert verdict(findings, EVERY_START) == "not proved"


def test_a_rival_that_diverges_in_fig2_gives_no_verdict(findings):
    ended(where(findings["fig2"]["runs"], method="ForwardBackward")[1], "diverged")
    assert verdict(findings, FASTER) == claims.NO_VERDICT


@pytest.mark.parametrize("median", [None, math.inf])
def test_a_tuned_rival_that_never_arrives_gives_no_verdict(findings, median):
    findings["compare"]["statistics"]["forward_backward"]["rounds"]["median"] = median
    assert verdict(findings, FASTER) == claims.NO_VERDICT


def test_faster_needs_a_lead_at_every_gain_and_when_tuned(findings):
    assert verdict(findings, FASTER) == claims.IN_EXCHANGES
    findings["compare"]["statistics"]["forward_backward"]["iterations"]["median"] *= 2
    assert verdict(findings, FASTER) == claims.IN_EXCHANGES
    matched = findings["gain"]["statistics"][MATCHED]
    matched["iterations"]["median"] = 1.5
    assert verdict(findings, FASTER) == claims.HOLDS
    matched["exchanges"]["median"] = 1.0
    assert verdict(findings, FASTER) == claims.CONDITIONAL
