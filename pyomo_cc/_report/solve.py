"""What a solve did, and why it ended."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

from .._analysis.suspects.investigation import investigate
from .._analysis.suspects.suspect import Suspect
from .._model.checks import some_names
from .analysable import Analysable
from .display import Block, Table, counted, violation_text
from .doubts import Doubt
from .feasibility import PROOFS
from .launch import HEADER, Launch
from .points import Violated, violation_table
from .suspects import Suspects

_NAMED = 8


class Drawable(Protocol):
    def draw(self) -> Any: ...


@dataclass(frozen=True, eq=False, repr=False)
class Report(Analysable):
    """The last solve. Its `point` is the solution or, failing that, the best point seen."""

    solved: bool  # whether the search ended at a solution
    status: str  # why it ended, such as optimal or locally_infeasible
    objective: float | None  # at `point`; None for a model without one
    violation: float  # the largest at `point`
    launches: tuple[Launch, ...]  # every run of the local solver, in order
    optima: tuple[Launch, ...]  # the launches that ended at different solutions, best first
    worst: tuple[Violated, ...]  # after a failure, the constraints most violated at `point`
    advice: str  # after a failure, what to try next
    doubts: tuple[Doubt, ...]  # what the check of the answer left open
    time: float  # of the whole call, in seconds of wall time
    proof: str | None  # that the constraints cannot hold: linear, propagation or convexity
    times_reached: int | None  # in a multistart, the launches that led to the best objective
    last_improved: int | None  # in a multistart, the first launch to lead there, counting from 1
    _conflict: Callable[[], tuple[Any, ...]]
    _plot: Drawable | None
    local_solver: str = ""  # the solver, or the build of Ipopt, that ran the launches
    _unchecked: tuple[str, ...] = ()  # a sentence on each check that was skipped

    @cached_property
    def conflict(self) -> tuple[Any, ...]:
        """The constraints that the proof needs. They are picked out at the first use."""
        return self._conflict()

    @property
    def suspects(self) -> tuple[Suspect, ...]:
        """What in the model is likely a mistake, likeliest first. Empty for a sound model.

        Each has `kind`, `components`, `advice` and `value`. They are worked out at the first use,
        which raises a `RuntimeError` if the model has changed since the solve.
        """
        return self._suspects.all()

    @cached_property
    def _suspects(self) -> Suspects:
        return Suspects(partial(investigate, self._solved))

    def plot(self) -> Any:
        """A matplotlib figure of the iterations or, after a multistart, of its clusters."""
        if self._plot is None:
            raise ValueError("There are no clusters to plot. Solve with cc_multistart=cluster.")
        return self._plot.draw()

    def _blocks(self) -> list[Block]:
        objective = "" if self.objective is None else f"objective {self.objective:.8g}, "
        solver = f" of {self.local_solver}" if self.local_solver else ""
        blocks: list[Block] = [
            f"{'Solved' if self.solved else 'Not solved'} ({self.status}) after "
            f"{counted(len(self.launches), 'launch')}{solver} in {self.time:.2f} s: "
            f"{objective}violation {violation_text(self.violation)}."
        ]
        blocks += self._suspects.blocks()
        if self.times_reached:
            blocks.append(
                f"The search last improved at launch {self.last_improved}, and "
                f"{counted(self.times_reached, 'launch')} led to that objective."
            )
        if self.launches:
            rows = [[k, *launch._row()] for k, launch in enumerate(self.launches, 1)]
            blocks.append(Table(("", *HEADER), rows))
        if len(self.optima) > 1:
            rows = [[k, each.objective, each.start] for k, each in enumerate(self.optima)]
            blocks += ["Distinct local optima:", Table(("", "objective", "start"), rows)]
        if self.worst:
            blocks += ["Most violated at the best point:", violation_table(self.worst)]
        if self.proof:
            names = some_names(self.conflict, _NAMED)
            blocks.append(f"Proof that {names} cannot hold: {PROOFS[self.proof]}.")
        blocks += [*map(repr, self.doubts), *self._unchecked]
        return blocks + ([self.advice] if self.advice else [])
