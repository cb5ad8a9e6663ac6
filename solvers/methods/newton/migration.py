"""The state of `AggregativeNewton`, from checkpoints of earlier formats."""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array
from solvers.methods.base import Start
from solvers.methods.elimination.blocks import Blocks
from solvers.methods.newton.work import Phase
from solvers.methods.players import Players

_WORK = "state.work."
# A polish was tried beside the interior steps, whose path it left as it was.
_PHASES = {"opening": Phase.ACTIVE_SET, "polish": Phase.INTERIOR}
# What a delayed variable's entry of w holds, in the fields that have one number an entry.
_DELAYED = {
    **dict.fromkeys(("now.w", "best.w", "path.base.w", "path.direction.w"), 0.0),
    **{"path.base.slack": 1.0, "path.direction.slack": 0.0, "scales.weight": 1.0, "working": True},
}


def start_from_format_1(players: Players, stored: dict[str, Array]) -> Start:
    """It had every row in w. Its decisions and multipliers make a warm start."""
    x, w = np.zeros(players.n_variables), stored[_WORK + "w"]
    x[players.variables] = players.layout.unpad(stored[_WORK + "x"])
    multipliers = w[len(w) - players.n_constraints :]
    if stored[_WORK + "phase"] == "total":
        multipliers = stored[_WORK + "pull"]
    return Start(*(np.broadcast_to(p, (players.count, p.shape[-1])) for p in (x, multipliers)))


def fields_from_format_3(blocks: Blocks, stored: dict[str, Array]) -> dict[str, Array]:
    """Formats 2 and 3 have no delayed variables, and count idle steps for each phase apart."""
    work = {name.removeprefix(_WORK): value for name, value in stored.items()}
    phase = _PHASES.get(str(work["phase"]), str(work["phase"]))
    counter = "guesses" if phase == Phase.ACTIVE_SET else "path.patience"
    changed = {
        "phase": np.asarray(str(phase)),
        "patience.milestone": work[f"{counter}.least"],
        "patience.idle": work[f"{counter}.idle"],
    }
    for name, value in _DELAYED.items():
        if work[name].size:
            changed[name] = np.pad(work[name], (0, blocks.is_delayed.sum()), constant_values=value)
    if (first := work["first_multipliers"]).ndim == 2:
        added = blocks.slots.shape[1] - first.shape[1]
        changed["first_multipliers"] = np.pad(first, ((0, 0), (0, added)))
    return stored | {_WORK + name: value for name, value in changed.items()}
