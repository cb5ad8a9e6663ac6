import resource
import sys

import psutil
import pytest

import solvers
from solvers import limits
from tests.support import launch

GB = 10**9


def test_ranks_on_one_machine_share_its_memory():
    with limits.sharing_memory(1000), pytest.raises(solvers.TooLargeError):
        limits.require_memory(psutil.virtual_memory().available / 8 / 100, "this", "")


@pytest.mark.parametrize(
    ("line", "folder", "names"),
    [
        ("0::/job/step", "job", ("memory.max", "memory.current", "")),
        ("4:memory:/job/step", "memory/job", limits._CGROUP_FILES[1][1:]),
    ],
)
def test_a_limit_on_a_cgroup_above_this_one(tmp_path, monkeypatch, line, folder, names):
    (tmp_path / folder / "step").mkdir(parents=True)
    (tmp_path / folder / "step" / names[0]).write_text("max")
    cached = f"{names[2]}inactive_file 3\n{names[2]}active_file 4\nshmem 100"
    for name, text in (names[0], GB // 2), (names[1], GB // 4), ("memory.stat", cached):
        (tmp_path / folder / name).write_text(f"{text}\n")
    (tmp_path / "own").write_text(f"3:cpu:/other\n{line}\n")
    monkeypatch.setattr(limits, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "_CGROUP_ROOT", tmp_path)
    assert limits.free_memory() == GB // 4 + 7


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="psutil cannot read limits here")
def test_a_limit_on_address_space(tmp_path):
    code = (
        "import resource, psutil; from solvers import limits\n"
        f"most = psutil.Process().memory_info().vms + {GB // 4}\n"
        f"resource.setrlimit({resource.RLIMIT_AS}, (most, most)); print(limits.free_memory())"
    )
    assert 0 < float(launch(tmp_path, [sys.executable, "-c", code]).stdout) <= GB // 4
