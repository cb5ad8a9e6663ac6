import json

import pytest

import solvers
from replication.runs.rates import changes
from tests.rate_baseline import PATH, measure


@pytest.mark.slow
@pytest.mark.rounding
def test_no_rate_has_moved():
    moved = changes(json.loads(PATH.read_text()), measure())
    assert not moved, "\n".join(["If this is intended, run `make baseline`:", *moved])


def test_a_slightly_slower_method_is_caught():
    slower = measure({"PrimalDual": solvers.PrimalDual(0.019, 0.1, 0.1)})
    old = {key: value for key, value in json.loads(PATH.read_text()).items() if key in slower}
    assert any("/ 1 - rate: old" in line for line in changes(old, slower))
