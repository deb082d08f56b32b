"""Least squares from a whole batch of points at once, for a small problem."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._problem.arrays import Floats, finite_or_zero
from .._problem.problem import Problem
from .._process.clock import Deadline
from .levenberg_marquardt import Damping, Model, minimise

_NUMBERS = 2_000_000  # in the batch's dense Jacobians
_DAMPING = Damping(1e-14, 1e-2, 1e8, 30.0, stall=1e-4)  # for columns of unit length


def affordable(problem: Problem, wanted: int) -> int:
    """How many points a batch may have."""
    return min(wanted, _NUMBERS // (max(problem.m, problem.n) * problem.n + problem.graph.slots))


@np.errstate(all="ignore")
def squares(problem: Problem, points: Floats) -> Floats:
    """Each column's sum of squared violations; infinite where one is undefined."""
    values = problem.batch_evaluator(points.shape[1]).values(points)[:-1]
    return np.fmin(np.square(problem.limits.residuals(values)).sum(axis=0), np.inf)


@np.errstate(all="ignore")
def descend(
    problem: Problem, points: Floats, steps: int, deadline: Deadline, relative: bool = False
) -> tuple[Floats, Floats]:
    """The points and their sums of squared violations, which can be `relative` to the terms.

    A relative search is for any feasible point, and ends at the first.
    """
    evaluator, pattern = problem.batch_evaluator(points.shape[1]), problem.jacobian_plan.outputs
    split, jacobian = (
        problem.row_starts[problem.m],
        np.zeros((points.shape[1], problem.m, problem.n)),
    )

    def model_at(points: Floats) -> Model:
        residuals, weights = problem.limits.residuals(evaluator.values(points)[:-1]).T, np.ones(1)
        slopes = finite_or_zero(evaluator.jacobian()[:split])
        jacobian[:, pattern.rows[:split], pattern.columns[:split]] = slopes.T
        if relative:
            sizes = np.einsum("kij,jk->ki", np.abs(jacobian), np.abs(points))
            weights = 1 / np.maximum(sizes + problem.limit_sizes[:-1] + np.abs(residuals), 1e-150)
        jacobian[...] *= (weights * ((residuals != 0) | problem.equations))[:, :, None]

        def costs_at(trials: Floats) -> Floats:
            misses = problem.limits.residuals(evaluator.values(trials)[:-1]).T
            return np.square(weights * misses).sum(axis=1)

        steps = partial(_steps, problem, points, jacobian, np.nan_to_num(weights * residuals))
        return Model(np.fmin(np.square(weights * residuals).sum(axis=1), np.inf), steps, costs_at)

    def unless_found(points: Floats) -> Model | None:
        model = model_at(points)
        return None if relative and model.costs.min() < 1e-20 else model

    points = minimise(unless_found, problem.bounds, points, steps, _DAMPING, deadline)
    return points, model_at(points).costs


def _steps(
    problem: Problem, points: Floats, jacobian: Floats, residuals: Floats, damping: Floats
) -> Floats:
    """Variables that press against a bound stay."""
    gradients, bounds = np.einsum("kij,ki->kj", jacobian, residuals), problem.bounds
    blocked = np.where(gradients > 0, bounds.lower >= points.T, bounds.upper <= points.T)
    lengths = np.sqrt(np.einsum("kij,kij->kj", jacobian, jacobian))
    units = np.where((lengths > 1e-150) & (lengths < np.inf) & ~blocked, 1 / lengths, 0.0)
    scaled = finite_or_zero(jacobian * units[:, None, :])
    gram = scaled.transpose(0, 2, 1) @ scaled + damping[:, None, None] * np.eye(problem.n)
    steps = np.linalg.solve(gram, np.nan_to_num(-gradients * units)[:, :, None])[:, :, 0]
    return np.nan_to_num(steps * units).T
