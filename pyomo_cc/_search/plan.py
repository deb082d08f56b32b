"""What one launch is to do."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import numpy as np

from .._consensus.system import chosen_rows
from .._forms.form import Composed, Form
from .._local.protocol import Multipliers
from .._options.declared import Options
from .._problem.arrays import Floats
from .._problem.problem import Problem

# Ipopt then refines a linear solve only when its residual calls for it, which saves a tenth of
# the time. The launch that repeats Ipopt's own run goes without.
_QUICK = {"min_refinement_steps": 0}
# At a singular start MUMPS delays its pivots, and the factors become dense. A small constant on
# the diagonal lets it go without pivoting.
NO_PIVOTING = {
    "perturb_always_cd": "yes",
    "constr_mult_init_max": 0.0,
    "mumps_pivtol": 0.0,
    "mumps_pivtolmax": 1e-300,
}
WARM = {"warm_start_init_point": "yes", "mu_init": 1e-6} | {
    f"warm_start_{name}": 1e-9
    for name in (
        "bound_push",
        "bound_frac",
        "slack_bound_push",
        "slack_bound_frac",
        "mult_bound_push",
    )
}


@dataclass(frozen=True)
class LaunchPlan:
    """A start, a form of the problem and some settings."""

    origin: str
    x: Floats
    violation_before: float  # these two are over the constraints that consensus works on
    violation_after: float
    hints: Mapping[str, Any] = field(default_factory=dict)
    multipliers: Multipliers | None = None
    forms: tuple[Form, ...] = ()  # in the same variables; each goes on from the one before
    optional_forms: int = 0  # how many of the last ones only refine, and so may fail
    most_iterations: float = inf  # after which it is abandoned
    mends: int | None = None  # the launch whose end this one goes on from

    @property
    def is_smoothed(self) -> bool:
        return any(isinstance(form, Composed) for form in self.forms)

    def repeats(self, other: LaunchPlan) -> bool:
        is_alike = bool(self.forms) == bool(other.forms) and self.hints == other.hints
        return is_alike and np.array_equal(self.x, other.x)


def plan_at(
    problem: Problem, options: Options, origin: str, x: Floats, source: Floats | None = None
) -> LaunchPlan:
    """The start `x`, which was reached from `source`."""
    rows = chosen_rows(problem, options.constraints)

    def violation(point: Floats) -> float:
        return float(problem.violations(problem.bounds.clip(point))[rows].max(initial=0.0))

    after = violation(x)
    return LaunchPlan(origin, x, after if source is None else violation(source), after, _QUICK)


def own_plan(problem: Problem, options: Options, x: Floats) -> LaunchPlan:
    """The model's values, just as the local solver alone would get them."""
    return replace(plan_at(problem, options, "the model's values", x), hints={})
