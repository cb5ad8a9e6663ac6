"""What a run returns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

from solvers.arrays import Array
from solvers.certificate.residuals import Certificate
from solvers.status import Status

_RESENT = "Messages were resent until acknowledged (resend=True), and the counts include that."


@dataclass(frozen=True, eq=False)
class History:
    """Arrays with one entry a recorded iteration, from the start to the end.

    `residual` is NaN between stopping checks. `distance` is to the `reference` given to `solve`,
    over all players' estimates where the method keeps them; NaN without a reference.
    `packets` is as in `Result`.
    """

    iterations: Array
    rounds: Array
    floats_sent: Array
    residual: Array
    distance: Array
    packets: Array | None = None

    def __len__(self) -> int:
        return len(self.iterations)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A run's last iterate, with the evidence for or against it.

    `multipliers` is the mean of the players' `local_multipliers`, inequalities first.
    Under MPI, only rank 0 has `estimates`. `note` qualifies the answer to a game that is not
    monotone. `gradient_evaluations` adds up all players', since the run was last resumed.

    A round costs as many `packets` of `n + m` floats as its longest message needs, and at least
    one. They are None for a run that began in a release that did not count them. If messages were
    `resent`, `rounds` is the clock, and the traffic includes repeats and acknowledgements.
    `resumed_at` is the iteration of the checkpoint that the run went on from, if it did.
    `tolerance` is the one at which a run converged: `tol`, unless a conic solver fell short of it.
    """

    x: Array
    multipliers: Array
    local_multipliers: Array
    estimates: Array | None
    status: Status
    certificate: Certificate
    iterations: int
    rounds: int
    floats_sent: int
    history: History
    method: str
    settings: dict[str, Any]
    note: str = ""
    gradient_evaluations: int = 0
    packets: int | None = None
    resent: bool = False
    resumed_at: int | None = None
    tolerance: float | None = None

    @property
    def converged(self) -> bool:
        """Return whether the certificate holds at the tolerance."""
        return self.status is Status.CONVERGED

    @property
    def residual(self) -> float:
        """Return the largest part of the certificate."""
        return self.certificate.residual

    @property
    def message(self) -> str:
        """Return what happened, and what to try."""
        sentences = [self._advice(), self.note]
        if self.resent:
            sentences.append(_RESENT)
        if self.resumed_at is not None:
            sentences.append(
                f"The run resumed from its checkpoint, at iteration {self.resumed_at}."
            )
        return " ".join(filter(None, sentences))

    def with_note(self, sentence: str) -> Self:
        """Return the result with one more sentence at the end of its note."""
        return replace(self, note=f"{self.note} {sentence}".strip())

    def _advice(self) -> str:
        return self.status.message

    def __repr__(self) -> str:
        return (
            f"Result({self.status} by {self.method}: residual {self.residual:.1e} after "
            f"{self.iterations:,} iterations and {self.rounds:,} rounds)"
        )


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended a run. `result` holds what it had computed."""

    def __init__(self, result: Result) -> None:
        super().__init__(result.message)
        self.result = result
