"""Damped Gauss-Newton steps onto the constraints, within the bounds."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._problem.arrays import Bools, Floats, finite_or_zero
from .._problem.least_norm import least_norm_solver
from .._problem.problem import Problem
from .._process.clock import NEVER, Deadline

_DAMPING = 1e-8, 1e-4, 1e2  # least, first and most, for gradients of unit length
_TOLERANCE = 1e-9
_FRACTIONS = 0.5 ** np.arange(8)


@np.errstate(all="ignore")
def project(
    problem: Problem, x: Floats, iterations: int = 30, deadline: Deadline = NEVER
) -> Floats:
    """Reduce the distances to the constraints. One that is undefined waits until it is not."""
    x, (least, damping, most) = problem.bounds.clip(x), _DAMPING
    equations = problem.equations
    for _ in range(iterations):
        jacobian = problem.derivatives(x)[1]
        residuals, undefined = _residuals(problem, x)
        norms = np.sqrt((jacobian * jacobian).sum(axis=1))
        weights = np.where((norms > 0) & np.isfinite(norms + residuals), 1 / norms, 0.0)
        rows = np.flatnonzero((weights > 0) & ((residuals != 0) | equations))
        if deadline.passed or np.abs(residuals[rows]).max(initial=0) <= _TOLERANCE:
            break
        scaled = sparse.csr_array(jacobian[rows] * weights[rows, None])
        step = _step(problem, x, scaled, (weights * residuals)[rows], damping)
        merit = _merit(weights, residuals)
        for fraction in _FRACTIONS:
            trial = problem.bounds.clip(x + fraction * step)
            new, now_undefined = _residuals(problem, trial)
            if not (now_undefined & ~undefined).any() and _merit(weights, new) < merit:
                x, damping = trial, max(least, damping * (0.1 if fraction == 1 else 0.5 / fraction))
                break
        else:
            damping *= 1000
        if damping > most:
            break
    return x


def _residuals(problem: Problem, x: Floats) -> tuple[Floats, Bools]:
    values = problem.evaluator.values(x)
    return problem.limits.residuals(values[:-1]), ~np.isfinite(values)


def _merit(weights: Floats, residuals: Floats) -> float:
    return float(np.square(weights * residuals)[weights > 0].sum())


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
