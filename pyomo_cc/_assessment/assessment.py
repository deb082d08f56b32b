"""The record of what a point is worth, and the one order of such records."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cmp_to_key
from math import inf
from typing import Any, TypeVar

from .._problem.arrays import Floats
from .._problem.problem import Problem
from .._starts.blocks.roots import RootPreference
from .defect import Defect
from .tolerances import SAME_VALUE, STATIONARITY

T = TypeVar("T")


@dataclass(frozen=True)
class Assessment:
    x: Floats
    objective: float
    violation: float
    is_feasible: bool
    # The rest is known only of a converged end.
    defects: tuple[Defect, ...] = ()  # the worst first
    scale: float = 0.0  # the objective's size
    bought: float = 0.0  # what the violations and relaxed bounds may have taken off the objective
    uncertainty: float = 0.0  # of the objective, that included
    is_isolated: bool = False  # the reduced Hessian was formed, and is well-conditioned
    unchecked: tuple[str, ...] = ()  # the checks that were skipped

    @classmethod
    def plain(cls, problem: Problem, x: Floats, tolerance: float) -> Assessment:
        """By an absolute tolerance alone, which is quick."""
        violation = problem.violation(x)
        return cls(x, problem.evaluate(x)[0], violation, violation <= tolerance)

    @property
    def severity(self) -> float:
        return self.defects[0].severity if self.defects else 0.0

    @property
    def doubts(self) -> tuple[Defect, ...]:
        return tuple(each for each in self.defects if each.is_doubt)

    def find(self, *kinds: str) -> Defect | None:
        return next((each for each in self.defects if each.kind in kinds), None)


def is_better(new: Assessment, old: Assessment, roots: RootPreference | None = None) -> bool:
    """Feasible first; then the objective, beyond its uncertainty; then the surer, or nearer root.

    A constant in the objective changes nothing, since the problem has none.
    """
    if new.is_feasible != old.is_feasible:
        return new.is_feasible
    if not new.is_feasible:
        return (new.severity, _number(new.violation)) < (old.severity, _number(old.violation))
    if lead := gain(new, old):
        return lead > 0
    flaws = [(bool(each.doubts), bool(each.find("residual"))) for each in (new, old)]
    if roots and flaws[0] == flaws[1] and roots.differ(new.x, old.x).any():
        return bool(roots.costs(new.x).sum() < roots.costs(old.x).sum())
    return new.severity < old.severity


def gain(new: Assessment, old: Assessment) -> float:
    """How much lower the new objective is; 0 if that is within what is uncertain."""
    lead = _number(old.objective + old.bought) - _number(new.objective + new.bought)
    margin, scale = new.uncertainty + old.uncertainty, min(new.scale, old.scale)
    leader, other = (new, old) if lead > 0 else (old, new)
    if leader.severity > other.severity:  # it needs more than the other's convergence explains
        margin += (STATIONARITY if leader.doubts else SAME_VALUE) * scale
    return lead if abs(lead) > margin else 0.0


def best_of(
    items: Iterable[T], of: Callable[[T], Assessment], roots: RootPreference | None = None
) -> T | None:
    """The earlier wins a tie."""
    best = None
    for item in items:
        if best is None or is_better(of(item), of(best), roots):
            best = item
    return best


def _compare(one: Assessment, other: Assessment) -> int:
    return is_better(other, one) - is_better(one, other)


best_first: Callable[[Assessment], Any] = cmp_to_key(_compare)  # a key to sort by


def _number(value: float) -> float:
    return value if abs(value) < inf else inf
