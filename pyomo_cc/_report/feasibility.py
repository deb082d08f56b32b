"""What `check_feasibility` found."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

from .._analysis.suspects.suspect import Suspect
from .._feasibility.decision import Verdict
from .display import Block, Table, counted, violation_text
from .points import Loadable, Violated, violation_table
from .suspects import Suspects

__all__ = ["Bound", "Feasibility", "Verdict"]

PROOFS = {
    "bounds": "the bounds contradict each other",
    "linear": "a weighted sum of linear constraints is a contradiction",
    "propagation": "carrying bounds through the constraints leaves a range empty",
    "convexity": "the constraints are convex on the sides that clash, and their tangents have no "
    "point in common",
}
_LISTED = 8


class Bound(NamedTuple):
    """One bound of a Var."""

    variable: Any
    side: str  # "lower" or "upper"
    value: float

    def __str__(self) -> str:
        return f"{self.variable.name} {'>=' if self.side == 'lower' else '<='} {self.value:.8g}"


@dataclass(frozen=True)
class Details:
    """What only the printed form needs, as it was at the time of the call."""

    note: str = ""  # why there is no verdict, or which bounds cross
    starts: int = 0
    rows: tuple[tuple[str, float, float], ...] = ()  # each requirement, its body and its violation
    fixed: tuple[str, ...] = ()
    worst: tuple[Violated, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Feasibility(Loadable):
    """`point` is feasible, or where the conflict comes closest, or the least violated one seen."""

    verdict: Verdict  # feasible, infeasible, locally_infeasible or undecided
    violation: float  # the largest at `point`
    proof: str | None = None  # for `infeasible`: bounds, linear, propagation or convexity
    conflict: tuple[Any, ...] = ()  # constraints, most involved first
    bounds: tuple[Bound, ...] = ()  # that take part in it, the nearest to `point` first
    minimal: bool = False  # without any one constraint of the conflict, the others can hold
    margin: float | None = None  # for `feasible`: the least slack of an inequality
    _details: Details = field(default=Details(), kw_only=True)
    _suspects: Suspects = field(default_factory=Suspects, kw_only=True)

    @property
    def suspects(self) -> tuple[Suspect, ...]:
        """What in the model is likely a mistake, as `Report.suspects` has it after a solve."""
        return self._suspects.all()

    def _blocks(self) -> list[Block]:
        blocks = self._findings()
        if self.proof != "bounds":  # after the verdict, and what stands behind it
            place = 2 if self.conflict else 1
            blocks[place:place] = self._suspects.blocks()
        return blocks

    def _findings(self) -> list[Block]:
        if self.verdict is Verdict.feasible:
            return [*self._feasible()]
        if self.verdict is Verdict.undecided:
            worst = self._details.worst
            more: list[Block] = ["Most violated at the best point:", violation_table(worst)]
            return [f"Undecided: {self._details.note}", *(more if worst else [])]
        if self.proof == "bounds":
            return [f"Infeasible. {self._details.note}"]
        return [*self._headline(), self._table(), *self._circumstances(), self._advice()]

    def _feasible(self) -> list[str]:
        inside = ""
        if self.margin is not None and 0 < self.margin < inf:
            inside = f", and every inequality has a slack of at least {self.margin:.3g}"
        return [
            f"Feasible: Pyomo finds a largest violation of {self.violation:.3g} at the point"
            f"{inside}.",
            "Call load() on this result to start a solve from it.",
        ]

    def _headline(self) -> list[str]:
        count, rows = len(self.conflict), self._details.rows
        these = "this constraint" if count == 1 else f"these {count:,} constraints"
        hold = "hold" if count == 1 else "hold together"
        worst = max(violation for _, _, violation in rows)
        gap = f"The closest point found misses by {worst:.3g}:"
        if worst == inf:
            gap = "No point was found at which every function in it is defined:"
        if self.proof:
            return [f"Infeasible: {these} cannot {hold}.", f"Proof: {PROOFS[self.proof]}.", gap]
        return [
            f"Locally infeasible: no point was found at which {these} {hold}{'s' * (count == 1)}, "
            f"from {counted(self._details.starts, 'start')}.",
            "That is no proof: a feasible point may lie elsewhere.",
            gap,
        ]

    def _table(self) -> Table:
        rows = [
            (each.name, needs, f"{body:.6g}" if miss < inf else None, violation_text(miss))
            for each, (needs, body, miss) in zip(self.conflict, self._details.rows, strict=True)
        ]
        return Table(("constraint", "needs", "has", "violation"), rows)

    def _circumstances(self) -> list[str]:
        lists = ("Bounds involved", self.bounds), ("Fixed Vars in them", self._details.fixed)
        return [f"{title}: {_listed(items)}." for title, items in lists if items]

    def _advice(self) -> str:
        advice = "Check its data, or relax it."
        if self.minimal and len(self.conflict) > 1:
            advice = "Without any one of them the others can hold. Check their data, or relax one."
        elif not self.minimal:
            advice = "Fewer of them may clash already. Check the data of the first ones first."
        if self.bounds or self._details.fixed:
            advice += " Changing a Var named above may do instead."
        if not self.proof:
            advice += " To search further, raise retries and samples, or bound the Vars."
        return advice


def _listed(items: tuple[Any, ...]) -> str:
    more = f" and {len(items) - _LISTED:,} more" if len(items) > _LISTED else ""
    return ", ".join(map(str, items[:_LISTED])) + more
