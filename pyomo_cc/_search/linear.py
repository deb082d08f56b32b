"""Decide whether the linear constraints and bounds can hold together."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._clock import NEVER, Deadline
from .._problem.problem import Problem

_INFEASIBLE = 2  # the status of `milp`


def linear_part_infeasible(problem: Problem, tolerance: float, deadline: Deadline = NEVER) -> bool:
    """True only if they cannot, even with `tolerance` to spare on each constraint."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    rows = np.flatnonzero(~problem.nonlinear[:-1])
    if not len(rows) or deadline.passed:
        return False
    linear, limits = problem.graph.outputs.take(rows), problem.limits.take(rows)
    matrix = sparse.csc_matrix(linear.matrix[:, : problem.n])
    sizes = np.abs(matrix.data)
    # HiGHS drops smaller coefficients and refuses larger ones, so it would judge another system.
    if sizes.min(initial=1.0) <= 1e-9 or sizes.max(initial=1.0) >= 1e15:
        return False
    result = milp(
        np.zeros(problem.n),
        constraints=LinearConstraint(
            matrix,
            limits.lower - linear.offsets - tolerance,
            limits.upper - linear.offsets + tolerance,
        ),
        bounds=Bounds(problem.bounds.lower, problem.bounds.upper),
        options={"time_limit": max(deadline.left, 0.0)},
    )
    return bool(result.status == _INFEASIBLE)
