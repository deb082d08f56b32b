"""Damped Gauss-Newton steps onto the constraints, within the bounds."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._problem.arrays import Bools, Floats, finite_or_zero, with_short_indices
from .._problem.problem import Problem
from .._process.clock import NEVER, Deadline

_DAMPING = 1e-8, 1e-4, 1e2  # least, first and most, for gradients of unit length
_TOLERANCE = 1e-9
_FRACTIONS = 0.5 ** np.arange(8)
_DENSE = 10_000  # Jacobian entries up to which dense algebra is quicker
_LARGEST_DENSE, _FILLING = 5_000_000, 0.03  # and up to which it is, with this share of nonzeros
_LONG_ROW = 10_000  # minimum degree fills in less, but takes time quadratic in a row's length


@np.errstate(all="ignore")
def project(problem: Problem, x: Floats, iterations: int, deadline: Deadline = NEVER) -> Floats:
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


def least_norm_solver(matrix: sparse.csr_array, damping: float) -> Callable[[Floats], Floats]:
    """For any target, the step that minimises `|matrix @ step - target|^2 + damping |step|^2`."""
    m, n = matrix.shape
    if m * n <= _DENSE or (m * n <= _LARGEST_DENSE and matrix.nnz >= _FILLING * m * n):
        dense = matrix.toarray()
        gram = (dense.T @ dense if m > n else dense @ dense.T) + damping * np.eye(min(m, n))
        if m > n:
            return lambda target: np.linalg.solve(gram, dense.T @ target)
        return lambda target: dense.T @ np.linalg.solve(gram, target)
    # This system is quasi-definite, so any symmetric ordering factors without pivoting.
    blocks = [[sparse.identity(n), matrix.T], [matrix, -damping * sparse.identity(m)]]
    system = with_short_indices(sparse.bmat(blocks))
    try:
        factors = splu(
            system,
            permc_spec="COLAMD" if np.diff(system.indptr).max() > _LONG_ROW else "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # singular to working precision
        return lambda target: np.zeros(n)
    return lambda target: factors.solve(np.concatenate([np.zeros(n), target]))[:n]
