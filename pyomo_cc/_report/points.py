"""Points and violated constraints, in terms of the user's components."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap

from .._model.compiler import CompiledModel, load_point
from .._problem.arrays import Floats, Ints
from .display import Printable, Table, violation_text

_WORST = 5


@dataclass(frozen=True, eq=False)
class Values:
    """Values for some Vars. It keeps their model alive, without which they have no names."""

    model: Any
    variables: list[Any]
    x: Floats

    @classmethod
    def of(cls, compiled: CompiledModel, x: Floats) -> Values:
        return cls(compiled.model, compiled.variables, x)


@dataclass(frozen=True, eq=False, repr=False)
class Loadable(Printable):
    """A result that holds a point."""

    _values: Values = field(kw_only=True)

    @property
    def point(self) -> ComponentMap:
        """The value of each free Var that the active constraints or the objective use."""
        values = self._values
        return ComponentMap(zip(values.variables, values.x.tolist(), strict=True))

    def load(self) -> None:
        """Set the model's Vars to this point."""
        load_point(self.point)


class Violated(NamedTuple):
    """A constraint and how far it is from its bounds; infinite where it is undefined."""

    constraint: Any
    violation: float


def most_violated(
    compiled: CompiledModel, x: Floats, tolerance: float | Floats, rows: Ints | None = None
) -> tuple[Violated, ...]:
    violations = compiled.problem.violations(x)
    rows = np.arange(len(violations)) if rows is None else rows
    rows = rows[(violations > tolerance)[rows]]
    worst = rows[np.argsort(-violations[rows], kind="stable")[:_WORST]]
    return tuple(Violated(compiled.constraints[k], float(violations[k])) for k in worst)


def violation_table(violated: Sequence[Violated]) -> Table:
    rows = [(each.constraint.name, violation_text(each.violation)) for each in violated]
    return Table(("constraint", "violation"), rows)


def user_objective(compiled: CompiledModel, minimised: float) -> float | None:
    return (
        compiled.sign * (minimised + compiled.problem.constant) + 0.0
        if compiled.objectives
        else None
    )
