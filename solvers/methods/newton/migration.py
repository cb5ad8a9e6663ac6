"""The state of `AggregativeNewton`, from checkpoints of earlier formats."""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array
from solvers.methods.base import Start
from solvers.methods.elimination.blocks import Blocks
from solvers.methods.newton.work import Phase
from solvers.players.players import Players

_WORK = "state.work."
# A polish was tried beside the interior steps, whose path it left as it was.
_PHASES = {"opening": Phase.ACTIVE_SET, "polish": Phase.INTERIOR}
_SEMISMOOTH = (Phase.WARM, Phase.ACTIVE_SET, Phase.DAMPED)
# What a delayed variable's entry of w holds, in the fields that have one number an entry.
_DELAYED = {
    **dict.fromkeys(("now.w", "best.w", "path.base.w", "path.direction.w"), 0.0),
    **{"path.base.slack": 1.0, "path.direction.slack": 0.0, "scales.weight": 1.0, "working": True},
}


def start_from_format_1(players: Players, stored: dict[str, Array]) -> Start:
    """Return a start from a checkpoint of format 1, which had every row in w.

    Its decisions and multipliers make a warm start.
    """
    x = np.zeros(players.n_variables)
    w = stored[_WORK + "w"]
    x[players.variables] = players.layout.unpad(stored[_WORK + "x"])
    multipliers = w[len(w) - players.n_constraints :]
    if stored[_WORK + "phase"] == "total":
        multipliers = stored[_WORK + "pull"]
    return Start(*(np.broadcast_to(p, (players.count, p.shape[-1])) for p in (x, multipliers)))


def fields_from_format_3(stored: dict[str, Array]) -> dict[str, Array]:
    """Return format 4's fields, from those of formats 2 and 3, which count idle steps for each
    phase.
    """
    phase = str(stored[_WORK + "phase"])
    phase = _PHASES.get(phase, phase)
    counter = "guesses" if phase == Phase.ACTIVE_SET else "path.patience"
    return stored | {
        _WORK + "phase": np.asarray(str(phase)),
        _WORK + "patience.milestone": stored[f"{_WORK}{counter}.least"],
        _WORK + "patience.idle": stored[f"{_WORK}{counter}.idle"],
    }


def fields_from_format_4(blocks: Blocks, stored: dict[str, Array]) -> dict[str, Array]:
    """Return today's fields.

    Earlier formats delayed fewer variables, or none, so their w is shorter.
    """
    work = {name.removeprefix(_WORK): value for name, value in stored.items()}
    changed = {}
    for name, value in _DELAYED.items():
        if work[name].size:
            changed[name] = np.pad(
                work[name], (0, blocks.k - len(work["now.w"])), constant_values=value
            )
    first = work["first_multipliers"]
    if first.ndim == 2:
        added = blocks.slots.shape[1] - first.shape[1]
        changed["first_multipliers"] = np.pad(first, ((0, 0), (0, added)))
    if blocks.is_delayed.any() and str(work["phase"]) in _SEMISMOOTH:
        changed["phase"] = np.asarray(str(Phase.MEASURE))
    return stored | {_WORK + name: value for name, value in changed.items()}
