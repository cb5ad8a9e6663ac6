"""An agent's result, whose message advises only what an agent can do."""

from __future__ import annotations

from solvers.result import Result
from solvers.status import Status

_UNTESTED = (
    "No process has the whole game, so it was not tested whether the shared constraints can be met "
    "or whether the game is monotone. Check that the shared limits leave room for what all players "
    "must use, and check the signs of the costs."
)
_ADVICE = {
    Status.MAX_ITERATIONS: (
        "The iteration budget ran out before the certificate held. Raise max_iterations on every "
        f"process, or use a better connected graph. {_UNTESTED}"
    ),
    Status.STALLED: f"The method can make no more progress. {_UNTESTED}",
    Status.DIVERGED: f"The iterates diverged. {_UNTESTED}",
}


class AgentResult(Result):
    """A `Result` of `Agent.solve`."""

    def _advice(self) -> str:
        return _ADVICE.get(self.status, self.status.message)
