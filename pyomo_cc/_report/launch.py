"""What one local solve did."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .display import Block, Table, violation_text
from .iterations import Iteration, Iterations
from .points import Loadable


@dataclass(frozen=True, eq=False, repr=False)
class Launch(Loadable):
    """One local solve. Its `point` is where that ended."""

    start: str  # where the start came from
    violation_before: float  # before consensus, over the constraints that it works on
    violation_after: float  # after consensus, over the same constraints
    status: str  # why it ended
    iterations: int  # of the local solver
    evaluations: int  # of the functions' values
    objective: float | None  # at the end
    violation: float  # at the end, over all constraints and bounds
    time: float  # in seconds
    _iterations: Iterations

    @cached_property
    def history(self) -> list[Iteration]:
        """A row for each iteration, with the columns of Ipopt's log as attributes."""
        return [Iteration(*self._iterations.columns(row)) for row in self._iterations.rows]

    def _row(self) -> list[object]:
        moved = " -> ".join(map(violation_text, (self.violation_before, self.violation_after)))
        end = self.objective, violation_text(self.violation), f"{self.time:.2f}"
        return [self.start, moved, self.status, self.iterations, *end]

    def _blocks(self) -> list[Block]:
        return [Table(HEADER, [self._row()])]


HEADER = "start", "consensus", "status", "iterations", "objective", "violation", "seconds"


@dataclass(frozen=True)
class IterationPlot:
    launches: tuple[Launch, ...]

    def draw(self) -> Any:
        from .canvas import panels

        shown = [(k, each.history) for k, each in enumerate(self.launches, 1) if each.history]
        if not shown:
            raise ValueError(
                "There are no iterations to plot: an executable or another Pyomo solver shows none."
            )
        figure, (left, right) = panels(2)
        for number, rows in shown:
            steps, label = [row.iter for row in rows], f"launch {number}"
            left.plot(steps, [row.objective for row in rows], ".-", label=label)
            right.plot(steps, [row.inf_pr for row in rows], ".-", label=label)
        left.set(xlabel="iteration", ylabel="objective")
        violations = [row.inf_pr for _, rows in shown for row in rows]
        if 0 in violations:  # which a log scale cannot show
            least = min((each for each in violations if each > 0), default=1.0)
            right.set_yscale("symlog", linthresh=max(least, 1e-16))
            right.set_ylim(bottom=0)
        else:
            right.set_yscale("log")
        right.set(xlabel="iteration", ylabel="violation")
        if 1 < len(shown) <= 10:
            right.legend()
        return figure
