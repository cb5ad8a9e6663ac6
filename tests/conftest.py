import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

from tests import nudging, support  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--nudge", type=int, metavar="SEED", help="change the last bits of the tests' inputs"
    )


@pytest.fixture(autouse=True)
def _other_rounding(request):
    seed = request.config.getoption("--nudge")
    if seed is None:
        yield
        return
    marker = request.node.get_closest_marker("rounding")
    with pytest.MonkeyPatch.context() as patch:
        nudging.nudge_arithmetic(patch, seed)
        # A stored file knows its game by a hash of the data.
        if not (marker and marker.kwargs.get("exact_data")):
            nudging.nudge_data(patch, seed)
        yield


@pytest.fixture
def paper():
    return support.cournot50()
