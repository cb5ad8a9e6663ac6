"""The tutorial's fleet on three hosts that are joined over TCP, and lose packets.

`sudo .venv/bin/python -m tests.solvers.agent.hosts [LOSS]` needs Linux, iproute2 and nftables. The
hosts are network namespaces on a bridge of their own, and are deleted at the end.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from tests.agents import as_model, decisions, firm_from, fleet_data
from tests.solvers.agent.own_file import answers, write_files
from tests.support import ENVIRONMENT, ROOT, mpiexec

HOSTS, PREFIX = 3, f"gne{os.getpid()}"


def inside(space, *words, **options):
    command = ["ip", "netns", "exec", f"{PREFIX}-{space}", *map(str, words)]
    return subprocess.run(command, check=True, text=True, **options)


def address(host):
    return f"192.0.2.{host + 1}"  # reserved for documentation; no route leaves the namespaces


def make_hosts(stack, loss):
    for space in ("switch", *range(HOSTS)):
        subprocess.run(["ip", "netns", "add", f"{PREFIX}-{space}"], check=True)
        stack.callback(subprocess.run, ["ip", "netns", "delete", f"{PREFIX}-{space}"])
        inside(space, "ip", "link", "set", "lo", "up")
    inside("switch", "ip", "link", "add", "bridge0", "up", "type", "bridge")
    for host in range(HOSTS):
        other_end = f"peer name eth0 netns {PREFIX}-{host}".split()
        inside("switch", "ip", "link", "add", f"port{host}", "type", "veth", *other_end)
        inside("switch", "ip", "link", "set", f"port{host}", "master", "bridge0", "up")
        inside(host, "ip", "address", "add", f"{address(host)}/24", "dev", "eth0")
        inside(host, "ip", "link", "set", "eth0", "up")
        rule = f"iifname eth0 numgen random mod 1000 < {round(1000 * loss)} counter drop"
        chain = f"chain incoming {{ type filter hook input priority 0; {rule}; }}"
        inside(host, "nft", "-f", "-", input=f"table inet loss {{\n{chain}\n}}\n")


def dropped(host):
    rules = json.loads(inside(host, "nft", "-j", "list", "ruleset", capture_output=True).stdout)
    steps = (step for each in rules["nftables"] for step in each.get("rule", {}).get("expr", []))
    return sum(step["counter"]["packets"] for step in steps if "counter" in step)


def main(loss=0.05):
    data = fleet_data()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        make_hosts(stack, float(loss))
        write_files(folder, data, HOSTS)
        # It stands in for ssh. A host name of its own keeps MPI from using shared memory.
        (login := folder / "login").write_text(
            "#!/bin/sh\nhost=$1; shift\n"
            f"exec ip netns exec {PREFIX}-$((${{host##*.}} - 1)) unshare --uts --ipc "
            'sh -c "hostname $host; $*"\n'
        )
        login.chmod(0o755)
        hosts = ",".join(map(address, range(HOSTS)))
        launch = [
            *mpiexec(HOSTS),
            "-hosts",
            hosts,
            "-iface",
            "eth0",
            "-launcher",
            "rsh",
            "-launcher-exec",
            login,
        ]
        script = [sys.executable, "-m", "tests.solvers.agent.own_file", folder]
        only_tcp = {"FI_PROVIDER": "tcp", "UCX_TLS": "tcp,self", "MPIR_CVAR_NOLOCAL": "1"}
        began = time.monotonic()
        inside(0, *launch, *script, cwd=ROOT, env=ENVIRONMENT | only_tcp, timeout=600)
        seconds, found, lost = (
            time.monotonic() - began,
            answers(folder, HOSTS),
            list(map(dropped, range(HOSTS))),
        )
    firms = list(map(firm_from, data))
    as_model(firms)[0].solve()
    error = np.abs(np.concatenate([each["x"] for each in found]) - decisions(firms)).max()
    print(f"{found[0]['status']} after {found[0]['rounds']} exchanges and {seconds:.0f} s")
    print(f"packets dropped at each host: {lost}; largest difference from Model: {error:.1e}")
    assert {each["status"] for each in found} == {"converged"} and error < 1e-7
    assert all(lost) or not float(loss), "the traffic did not pass through the lossy links"


if __name__ == "__main__":
    main(*sys.argv[1:])
