"""A process that reads only its own file: `python -m tests.solvers.agent.own_file FOLDER`."""

import json
import os
import signal
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np

import solvers
from tests.agents import as_agent, decisions, firm_from


def main(folder, fault=""):
    if fault == "early" and "1" in map(os.environ.get, ("PMI_RANK", "PMIX_RANK")):
        return
    agent = solvers.Agent(3 if fault == "stop" else 600, 2 if fault == "early" else 60)
    is_faulty = agent.rank == 1
    if is_faulty and fault == "raise":
        agent.add_player(cp.Variable(), "no objective")
    own = json.loads((folder / f"{agent.rank}.json").read_text())
    firms = list(map(firm_from, own["firms"]))
    as_agent(firms, own["first"], agent)

    def fail(now):
        if is_faulty and fault in ("kill", "stop"):
            os.kill(os.getpid(), signal.SIGKILL if fault == "kill" else signal.SIGSTOP)

    result = agent.solve(callback=fail)
    found = {"status": result.status, "rounds": result.rounds, "x": decisions(firms).tolist()}
    (folder / f"{agent.rank}.answer.json").write_text(json.dumps(found))


def write_files(folder, data, size):
    for rank, own in enumerate(np.array_split(np.arange(len(data)), size)):
        facts = {"first": int(own[0]), "firms": [data[k] for k in own]}
        (folder / f"{rank}.json").write_text(json.dumps(facts))


def answers(folder, size):
    return [json.loads((folder / f"{rank}.answer.json").read_text()) for rank in range(size)]


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
