"""What one launch is to do."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from math import inf
from typing import Any

import numpy as np

from .._forms.form import Composed, Form
from .._local.protocol import Multipliers
from .._problem.arrays import Floats
from .._problem.problem import Box

# Hints are options for Ipopt, which the user's own override.
NEARBY = {"mu_init": 1e-3, "bound_push": 1e-5, "bound_frac": 1e-5}  # a low barrier keeps the basin
AT_A_SOLUTION = {"mu_init": 1e-8, "bound_push": 1e-10, "bound_frac": 1e-10}
EXACT_BOUNDS = {"honor_original_bounds": "yes", "bound_relax_factor": 1e-10}
_PUSHES = "bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push"
WARM = {"warm_start_init_point": "yes", "mu_init": 1e-6}
WARM |= {f"warm_start_{name}": 1e-9 for name in _PUSHES}


class Dependence(Enum):
    set_aside = auto()  # the equations that are dependent at the start
    padded = auto()


@dataclass(frozen=True)
class Plan:
    """A start, some forms of the problem and some settings."""

    origin: str  # for people: nothing is decided by it
    x: Floats
    violation_before: float  # these two are over the constraints that consensus works on
    violation_after: float
    hints: Mapping[str, Any] = field(default_factory=dict)
    multipliers: Multipliers | None = None
    forms: tuple[Form, ...] = ()  # in the same variables; each goes on from the one before
    optional_forms: int = 0  # how many of the last ones only refine, and so may fail
    fence: Box | None = None  # bounds for the forms of launches that go on from this one
    patience: float = inf  # iterations without headway, after which it is abandoned
    most_iterations: float = inf  # likewise, with or without
    heuristic: str = ""  # that proposed it
    parent: int | None = None  # the launch whose end this one goes on from
    confirms: float | None = None  # that one's objective, if it converged
    is_plain: bool = (
        False  # the user's problem and values, just as the local solver alone gets them
    )
    dependence: Dependence | None = None  # what is done about it, if the equations may have any

    @property
    def is_smoothed(self) -> bool:
        return any(isinstance(form, Composed) for form in self.forms)

    def hinted(self, *hints: Mapping[str, Any]) -> Plan:
        merged = {name: hint for each in (self.hints, *hints) for name, hint in each.items()}
        return replace(self, hints=merged, is_plain=False)

    def in_form(self, form: Form) -> Plan:
        return replace(self.hinted(EXACT_BOUNDS), forms=(form,))

    def repeats(self, other: Plan) -> bool:
        mine, its = ((bool(p.forms), p.hints, p.is_plain, p.dependence) for p in (self, other))
        return mine == its and np.array_equal(self.x, other.x)
