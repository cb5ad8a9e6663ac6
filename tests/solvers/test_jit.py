import subprocess
import sys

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
