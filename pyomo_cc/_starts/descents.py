"""Rough descents that show where a start leads, for a fraction of the cost of a launch.

An interior-point method first pulls a start away from its bounds, often into one same basin. These
do not, and they need neither an interior nor independent equations. They expect a scaled problem.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from .._problem.arrays import Floats, with_short_indices
from .._problem.problem import Problem
from .._process.clock import Deadline

_FEASIBLE = 1e-5
_PENALTIES = 1e1, 1e2, 1e3
_STEPS, _BOLD_STEPS = 40, 3  # linear programs; the first ones are taken for better or worse
_RADIUS, _LINEAR_RADIUS = 0.5, 1e3
_NO_GAIN = 1e-6
_HOPE = 10  # times the gain that a step promises: what all further steps might bring
_ROUNDS, _EVALUATIONS = 8, 150  # of the Lagrangian, and in each round
_FIRST_WEIGHTS = -0.5, 2.0  # in decades. A low one lets the objective lead; a high one stays near
_GROWTH = 4


@dataclass(frozen=True)
class Estimate:
    x: Floats
    value: float  # the objective expected nearby; infinite if no feasible point is in sight
    evaluations: int


# From a start. It may stop once it expects no objective below the cutoff.
Descent = Callable[[Problem, Floats, float, np.random.Generator, Deadline], Estimate]


@np.errstate(all="ignore")
def linear_programs(
    problem: Problem, x: Floats, cutoff: float, random: np.random.Generator, deadline: Deadline
) -> Estimate:
    """Successive linear programming on the l1 penalty function, with a radius for each variable."""
    penalties = iter(_PENALTIES)
    penalty, radii, last = next(penalties), np.full(problem.n, _RADIUS), np.zeros(problem.n)
    objective, miss = _objective_and_miss(problem, x)
    for count in range(1, _STEPS + 1):
        reach = np.where(problem.in_nonlinear_terms, radii, _LINEAR_RADIUS)
        if deadline.passed or not (answer := _linear_step(problem, x, reach, penalty, deadline)):
            break
        step, promised = answer[0], penalty * miss - answer[1]
        if count > _BOLD_STEPS and objective + penalty * miss - _HOPE * promised > cutoff:
            break
        if promised < _NO_GAIN:
            if miss <= _FEASIBLE or not (penalty := next(penalties, 0.0)):
                break
            radii[:] = _RADIUS
            continue
        after = _objective_and_miss(problem, x + step)
        gain = objective - after[0] + penalty * (miss - after[1])
        if gain > 0 or (count <= _BOLD_STEPS and miss > _FEASIBLE and np.isfinite(gain)):
            is_held = (np.abs(step) > 0.99 * reach) & (gain > promised / 4)
            radii = np.minimum(radii * np.where(step * last < 0, 0.5, 1 + is_held), 2 * _RADIUS)
            x, last, (objective, miss) = x + step, step, after
        else:
            radii = np.minimum(radii, np.abs(step)[problem.in_nonlinear_terms].max(initial=0)) / 3
    return _estimate(problem, x, objective + miss, count)


def _objective_and_miss(problem: Problem, x: Floats) -> tuple[float, float]:
    objective, values = problem.evaluate(x)
    return objective, float(np.abs(problem.limits.residuals(values)).sum())


def _linear_step(
    problem: Problem, x: Floats, reach: Floats, penalty: float, deadline: Deadline
) -> tuple[Floats, float] | None:
    """The step, and the linear model's change in the objective plus its penalty."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    values, (gradient, jacobian) = problem.evaluate(x)[1], problem.derivatives(x)
    if not all(np.isfinite(each).all() for each in (values, gradient, jacobian.data)):
        return None
    m, limits, box = problem.m, problem.limits, problem.bounds.around(x, reach)
    columns, slacks = jacobian.tocsc(), np.arange(2 * m)
    parts = (
        np.concatenate([columns.data, np.ones(m), -np.ones(m)]),
        np.append(columns.indices, slacks % max(m, 1)),
        np.append(columns.indptr, columns.nnz + 1 + slacks),
    )
    matrix = with_short_indices(sparse.csc_array(parts, (m, problem.n + 2 * m)))
    result = milp(
        np.append(gradient, np.full(2 * m, penalty)),
        constraints=LinearConstraint(matrix, limits.lower - values, limits.upper - values),
        bounds=Bounds(
            np.append(box.lower - x, np.zeros(2 * m)), np.append(box.upper - x, np.full(2 * m, inf))
        ),
        options={"presolve": False, "time_limit": max(deadline.left, 0.0)},
    )
    return (result.x[: problem.n], result.fun) if result.success else None


@np.errstate(all="ignore")
def augmented_lagrangian(
    problem: Problem, x: Floats, cutoff: float, random: np.random.Generator, deadline: Deadline
) -> Estimate:
    """The method of multipliers, with L-BFGS-B for the bounds."""
    from scipy.optimize import Bounds, minimize

    pattern, evaluator = problem.jacobian_plan.outputs, problem.evaluator
    bounds, weight = (
        Bounds(problem.bounds.lower, problem.bounds.upper),
        10 ** random.uniform(*_FIRST_WEIGHTS),
    )
    multipliers, estimates, evaluations = np.zeros(problem.m), np.ones(problem.m + 1), 0

    def lagrangian(x: Floats) -> tuple[float, Any]:
        values = evaluator.values(x)
        estimates[:-1] = weight * problem.limits.residuals(values[:-1] + multipliers / weight)
        value = values[-1] + (estimates[:-1] @ estimates[:-1] - multipliers @ multipliers) / (
            2 * weight
        )
        slopes = evaluator.jacobian() * estimates[pattern.rows]
        return value, np.bincount(pattern.columns, slopes, problem.n)

    options = {"maxfun": _EVALUATIONS, "ftol": 1e-8}
    for count in range(_ROUNDS):
        result = minimize(
            lagrangian, x, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        x, evaluations = result.x, evaluations + result.nfev
        # At its minimum the Lagrangian is a lower bound for the basin.
        value = lagrangian(x)[0]
        is_worse = value > cutoff and (result.success or count >= _BOLD_STEPS)
        if is_worse or deadline.passed or not _FEASIBLE < problem.violation(x) < inf:
            break
        multipliers, weight = estimates[:-1].copy(), weight * _GROWTH
    return _estimate(problem, x, value, evaluations)


def _estimate(problem: Problem, x: Floats, value: float, evaluations: int) -> Estimate:
    is_near = problem.violation(x) <= np.sqrt(_FEASIBLE) and np.isfinite(value)
    return Estimate(x, float(value) if is_near else inf, evaluations)
