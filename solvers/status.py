"""How a run ended."""

from __future__ import annotations

from enum import StrEnum


class Status(StrEnum):
    """The end of a run. Only `CONVERGED` means that `x` is an equilibrium."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    DIVERGED = "diverged"
    NAN_GRADIENT = "nan_gradient"
    NOT_MONOTONE = "not_monotone"
    STALLED = "stalled"
    STOPPED = "stopped"
    INTERRUPTED = "interrupted"
    NOT_EQUILIBRIUM = "not_equilibrium"
    UNCONFIRMED = "unconfirmed"
    LOCAL_FAILURE = "local_failure"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"

    @property
    def message(self) -> str:
        """Return what happened, and what to try."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "The certificate holds at the tolerance.",
    Status.MAX_ITERATIONS: (
        "The iteration budget ran out before the certificate held. "
        "Raise max_iterations, use a better connected graph, or compare with reference(game)."
    ),
    Status.DIVERGED: (
        "The iterates diverged. Use smaller steps, or leave the method out so that it is chosen "
        "for you; if it was, check that the game is monotone and has an equilibrium."
    ),
    Status.NAN_GRADIENT: (
        "A cost, a gradient or g returned NaN or an infinity. "
        "Set bounds that keep x where the costs are defined, or give a start there."
    ),
    Status.NOT_MONOTONE: (
        "The game is not monotone where the run ended, so x may not be an equilibrium. "
        "Check the signs of the gradients (players minimise), or pass check=False."
    ),
    Status.NOT_EQUILIBRIUM: (
        "The KKT conditions hold, but x is no equilibrium. "
        "Check the signs (players minimise), or try another start."
    ),
    Status.UNCONFIRMED: (
        "The point that was found could not be confirmed on the problems as written, so no value "
        "is set. The game may have no equilibrium. If it has one, write it in other units."
    ),
    Status.LOCAL_FAILURE: "A player's own problem was not solved, so the run could not go on.",
    Status.UNBOUNDED: (
        "A player's problem is unbounded: its cost can fall without end, so there is no "
        "equilibrium. Bound its variables, or check the signs."
    ),
    Status.STALLED: (
        "The method can make no more progress, and x is only as good as its residual says. "
        "Compare with reference(game)."
    ),
    Status.TIME_LIMIT: (
        "The time limit passed before the certificate held. Raise time_limit. With a checkpoint, "
        "the same call goes on from here."
    ),
    Status.STOPPED: "The callback stopped the run before the certificate held.",
    Status.INTERRUPTED: "The run was interrupted. With a checkpoint, the same call resumes it.",
}
