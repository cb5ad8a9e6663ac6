"""An agent's result, whose message advises only what an agent can do."""

from __future__ import annotations

from solvers.result import Result
from solvers.status import Status

# The note of a run that has failed for no known cause.
NOT_DIAGNOSED = (
    "No process has the whole game, so it was not tested whether the shared constraints can be met "
    "or whether the game is monotone. Check that the shared limits leave room for what all players "
    "must use, and check the signs of the costs."
)
_ADVICE = {
    Status.MAX_ITERATIONS: (
        "The iteration budget ran out before the certificate held. Raise max_iterations on every "
        "process, or use a better connected graph."
    ),
    Status.STALLED: "The method can make no more progress.",
    Status.DIVERGED: "The iterates diverged. If you named a method, leave it out.",
}


class AgentResult(Result):
    """A `Result` of `Agent.solve`."""

    def _advice(self) -> str:
        return _ADVICE.get(self.status, self.status.message)
