"""What `initialize` did."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from .display import Block, counted, violation_text
from .points import Loadable, Violated, violation_table

_ENDINGS = {
    "converged": "every feasibility vector is within alpha",
    "stalled": "the step fell to beta",
    "slow_progress": "the violation had stopped falling",
    "no_gradient": "a violated constraint has no usable gradient",
    "iteration_limit": "it reached max_iter",
    "time_limit": "it reached time_limit",
    "skipped": "the variant is none",
}


class Iteration(NamedTuple):
    violation: float
    step: float  # the length of the move that led here


@dataclass(frozen=True, eq=False, repr=False)
class Initialization(Loadable):
    """Violations are over the constraints that consensus worked on."""

    violation_before: float
    violation: float
    iterations: int
    status: str
    interior: bool  # strictly inside every one of their inequalities, and on their equalities
    history: tuple[Iteration, ...]  # the start, then each iterate
    worst: tuple[Violated, ...]

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = [
            f"Violation {violation_text(self.violation_before)} -> {violation_text(self.violation)}"
            f"{', strictly inside' if self.interior else ''}. Consensus stopped after "
            f"{counted(self.iterations, 'iteration')}: {_ENDINGS[self.status]}."
        ]
        return blocks + (
            ["Still most violated:", violation_table(self.worst)] if self.worst else []
        )
