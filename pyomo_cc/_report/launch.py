"""What one local solve did."""

from __future__ import annotations

from dataclasses import dataclass

from .display import Block, Table, violation_text
from .points import Loadable


@dataclass(frozen=True, eq=False, repr=False)
class Launch(Loadable):
    """One local solve. Its `point` is where that ended."""

    start: str  # where the start came from
    violation_before: float  # these two are over the constraints that consensus works on
    violation_after: float
    status: str
    iterations: int
    evaluations: int
    objective: float | None
    violation: float  # at the end, over all constraints and bounds
    time: float

    def _row(self) -> list[object]:
        moved = " -> ".join(map(violation_text, (self.violation_before, self.violation_after)))
        end = self.objective, violation_text(self.violation), f"{self.time:.2f}"
        return [self.start, moved, self.status, self.iterations, *end]

    def _blocks(self) -> list[Block]:
        return [Table(HEADER, [self._row()])]


HEADER = "start", "consensus", "status", "iterations", "objective", "violation", "seconds"
