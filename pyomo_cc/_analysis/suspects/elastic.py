"""An elastic program: the least total violation, and how each number in the model bears on it."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import sparse

from ..._forms.scaled import row_sizes, scaled
from ..._problem.arrays import Floats, Ints, finite_or_zero
from ..._problem.graph import Affine
from ..._problem.problem import Box, Problem
from ..._problem.rewriting import Rewriter
from .data import Data
from .trials import Trials

NEGLIGIBLE = 1e-6  # a scaled violation, multiplier or distance from a bound


@dataclass(frozen=True)
class Conflict:
    """Slopes are those of the violation. They are positive where an upper end is in the way."""

    x: Floats
    violation: float
    missed: Ints  # the rows of `Data.problem` that are violated
    rows: Floats  # minus the slope in each row's limit
    bounds: Floats  # minus the slope in each variable's bound, or in each parameter


def least_violation(trials: Trials, data: Data, x: Floats, units: Floats) -> Conflict:
    """For a convex model, any change that mends it alone has a slope here."""
    varied = data.varied()
    problem, rows = varied.problem, np.zeros(data.problem.m)
    x, misses, rows[varied.rows] = solve_elastic(trials, problem, x, units)
    jacobian = data.problem.derivatives(data.point(x))[1]
    jacobian.data = finite_or_zero(jacobian.data)
    bounds, free = -(jacobian.T @ rows), data.free
    is_at_bound = problem.bounds.room(x, bounds[free]) <= np.sqrt(NEGLIGIBLE) * units
    bounds[free] *= is_at_bound & (np.abs(bounds[free]) * units > NEGLIGIBLE**1.5)
    _hand_to_parameters(data, rows, bounds, x, units)
    slopes = -(jacobian.T @ rows)
    bounds[data.lifted.columns] = slopes[data.lifted.columns]
    is_missed = (misses > NEGLIGIBLE) | (problem.violations(x) > trials.solved.tolerance)
    return Conflict(x, float(misses[is_missed].sum()), varied.rows[is_missed], rows, bounds)


def solve_elastic(
    trials: Trials, problem: Problem, x: Floats, units: Floats
) -> tuple[Floats, Floats, Floats]:
    """Add the scaled violations to the objective. Returns the point, those, and the multipliers."""
    x = problem.bounds.clip(x)
    form = scaled(problem, units, np.append(row_sizes(problem, x, units)[:-1], 1.0))
    result = trials.launch(*_elastic(form.problem, form.point_in(x)))
    x = problem.bounds.clip(form.point_out(result.x[: problem.n]))
    weights = result.multipliers.constraints if result.multipliers else np.zeros(problem.m)
    weights = np.where(np.abs(weights) > NEGLIGIBLE**1.5, weights, 0) * form.row_factors
    return x, form.problem.violations(form.point_in(x)), weights


def _hand_to_parameters(data: Data, rows: Floats, bounds: Floats, x: Floats, units: Floats) -> None:
    """Where the bound in the way is made of parameters, its row takes the multiplier."""
    own, limits = data.bound_rows, data.problem.limits
    columns = data.lifted.origins[own] - data.original.problem.m
    room = limits.take(own).room(data.problem.evaluate(data.point(x))[1][own], bounds[columns])
    is_active = (room <= np.sqrt(NEGLIGIBLE) * units[columns]) & (bounds[columns] != 0)
    rows[own[is_active]] = bounds[columns[is_active]]
    bounds[columns[is_active]] = 0.0


def _elastic(problem: Problem, x: Floats) -> tuple[Problem, Floats]:
    """Each limit gets a slack, and their sum is minimised. Also returns a start."""
    limits, residuals = problem.limits, problem.limits.residuals(problem.evaluate(x)[1])
    below, above = np.flatnonzero(limits.lower > -inf), np.flatnonzero(limits.upper < inf)
    rows = np.concatenate([below, above])
    signs = np.append(np.ones(len(below)), -np.ones(len(above)))
    rewriter, count = Rewriter(problem.graph, len(rows)), len(rows)
    places = np.append(rows, np.full(count, problem.m)), np.tile(rewriter.extra, 2)
    slacks = sparse.csr_array(
        (np.append(signs, np.ones(count)), places), (problem.m + 1, rewriter.width)
    )
    outputs = Affine(sparse.csr_array(rewriter.outputs.matrix + slacks), rewriter.outputs.offsets)
    bounds = Box.stack(problem.bounds, Box.full(count, 0.0, inf))
    start = np.append(x, np.maximum(-signs * finite_or_zero(residuals)[rows], 0.0))
    return Problem(rewriter.graph(outputs), bounds, limits), start
