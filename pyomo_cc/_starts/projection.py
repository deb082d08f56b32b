"""Damped Gauss-Newton steps onto the constraints, within the bounds."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._problem.arrays import Bools, Floats, finite_or_zero
from .._problem.least_norm import least_norm_solver
from .._problem.problem import Problem
from .._process.clock import NEVER, Deadline
from .levenberg_marquardt import Damping, Model, minimise

_DAMPING = Damping(1e-8, 1e-4, 1e2, 1000.0, halvings=7)  # for gradients of unit length


@np.errstate(all="ignore")
def project(
    problem: Problem,
    x: Floats,
    iterations: int = 30,
    deadline: Deadline = NEVER,
    tolerance: float = 1e-9,
) -> Floats:
    """Reduce the distances to the constraints. One that is undefined waits until it is not."""
    equations = problem.equations

    def model_at(points: Floats) -> Model | None:
        jacobian = problem.derivatives(x := points[:, 0])[1]
        residuals, undefined = _residuals(problem, x)
        norms = np.sqrt((jacobian * jacobian).sum(axis=1))
        weights = np.where((norms > 0) & np.isfinite(norms + residuals), 1 / norms, 0.0)
        rows = np.flatnonzero((weights > 0) & ((residuals != 0) | equations))
        if np.abs(residuals[rows]).max(initial=0) <= tolerance:
            return None
        system = sparse.csr_array(jacobian[rows] * weights[rows, None]), (weights * residuals)[rows]

        def costs_at(trials: Floats) -> Floats:
            new, now_undefined = _residuals(problem, trials[:, 0])
            costs = np.square(weights * new)[weights > 0].sum(keepdims=True)
            return costs + np.inf if (now_undefined & ~undefined).any() else costs

        return Model(
            costs_at(points),
            lambda damping: _step(problem, x, *system, damping[0])[:, None],
            costs_at,
        )

    points = problem.bounds.clip(x)[:, None]
    return minimise(model_at, problem.bounds, points, iterations, _DAMPING, deadline)[:, 0]


def _residuals(problem: Problem, x: Floats) -> tuple[Floats, Bools]:
    values = problem.evaluator.values(x)
    return problem.limits.residuals(values[:-1]), ~np.isfinite(values)


def _step(
    problem: Problem, x: Floats, jacobian: sparse.csr_array, residuals: Floats, damping: float
) -> Floats:
    """The short step that nearly zeroes the linearised residuals, holding blocked variables."""
    descent, bounds = -(jacobian.T @ residuals), problem.bounds
    blocked = ((x <= bounds.lower) & (descent <= 0)) | ((x >= bounds.upper) & (descent >= 0))
    free = np.flatnonzero(~blocked & (np.bincount(jacobian.indices, minlength=len(x)) > 0))
    step = np.zeros(len(x))
    if len(free):
        step[free] = least_norm_solver(jacobian[:, free], damping)(-residuals)
    return finite_or_zero(step)
