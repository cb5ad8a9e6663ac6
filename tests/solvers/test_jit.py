import subprocess
import sys

import pytest

from tests.support import ENVIRONMENT

KERNEL = """
from solvers.jit import compiled
@compiled
def twice(x):
    return 2 * x
print(twice(2))
"""


def test_a_cache_that_was_cut_short_is_rebuilt(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    for _ in range(2):
        options = {"cwd": tmp_path, "env": ENVIRONMENT | {"NUMBA_CACHE_DIR": str(tmp_path)}}
        assert subprocess.check_output([sys.executable, "kernel.py"], **options).strip() == b"4"
        (index,) = tmp_path.rglob("*.nbi")
        index.write_bytes(b"")


@pytest.mark.slow
def test_the_cache_of_a_release_whose_classes_had_other_names_is_rebuilt(tmp_path):
    source = "from collections import namedtuple\nOld = namedtuple('Old', 'x')\n"
    source += KERNEL.replace("2 * x", "2 * x.x").replace("twice(2)", "twice(Old(2))")
    options = {"cwd": tmp_path, "env": ENVIRONMENT | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    command = [sys.executable, "-B", "-c", "import kernel"]
    for name in ("Old", "New"):
        (tmp_path / "kernel.py").write_text(source.replace("Old", name))
        assert subprocess.check_output(command, **options).strip() == b"4"
