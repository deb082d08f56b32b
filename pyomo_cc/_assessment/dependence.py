"""Equations that follow from the others. They make a count of equations mislead."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._problem.arrays import Floats, Ints, diagonal, finite_or_zero
from .._problem.problem import Box, Problem
from .._problem.rank import DEPENDENT, combinations, dependent_rows, refined_solver
from .._problem.sizes import Sizes
from .._starts.projection import project
from .defect import no_indices
from .tolerances import FEASIBILITY, ROUNDING

_NAMED = 5  # rows, for which it is worked out what they follow from
_OFF_THE_SURFACE = 1e-8  # how independent gradients become at a point that is not quite exact
_STEP = 0.05  # to the second point, relative to each variable's size


def set_aside(problem: Problem, rows: Ints) -> Problem:
    """These rows keep their places, with no limits, and so get multipliers of 0."""
    problem.evaluator  # noqa: B018 (made now, so that the two share it)
    return problem.with_limits(problem.limits.spliced(rows, Box.full(len(rows), -np.inf, np.inf)))


def identities(problem: Problem, is_thorough: bool) -> Ints:
    """The equations that are, term by term, a combination of others, and so hold where those do.

    Unless it `is_thorough`, a large system is searched only where that is cheap.
    """
    if not len(rows := np.flatnonzero(problem.equations)):
        return rows
    matrix, targets, sizes = _terms(problem, rows)
    if not len(found := dependent_rows(matrix, is_quick=not is_thorough)):
        return found
    others, point = np.setdiff1d(np.arange(len(rows)), found), np.zeros(matrix.shape[1])
    if matrix[found].nnz:
        point = refined_solver(matrix[others])(targets[others])
    misses = np.abs(matrix[found] @ point - targets[found])
    return rows[
        found[misses <= np.sqrt(ROUNDING * FEASIBILITY) * (sizes + abs(matrix) @ abs(point))[found]]
    ]


def _terms(problem: Problem, rows: Ints) -> tuple[sparse.csr_array, Floats, Floats]:
    """With each node as a variable of its own, in balanced units. Also the constants' sizes."""
    outputs, bounds = problem.graph.outputs, problem.bounds
    matrix, targets = outputs.matrix[rows], problem.limits.lower[rows] - outputs.offsets[rows]
    owners, slots = np.repeat(np.arange(len(rows)), np.diff(matrix.indptr)), matrix.indices
    is_fixed = np.append(~problem.movable, False)[slots.clip(max=problem.n)]
    fixed = np.where(is_fixed, bounds.lower[slots.clip(max=problem.n - 1)], 0.0) * matrix.data
    sizes = np.abs(targets) + np.bincount(owners, np.abs(fixed), len(rows))
    targets = targets - np.bincount(owners, fixed, len(rows))
    kept = ~is_fixed & (matrix.data != 0)
    owners, slots, data = owners[kept], slots[kept], finite_or_zero(matrix.data[kept])
    for index in (owners, slots) * 2:  # geometric scaling
        logs = np.bincount(index, np.log(np.abs(data).clip(1e-300)), len(rows))
        means = np.exp(logs / np.bincount(index, minlength=len(rows)).clip(1))
        data = data / means[index]
        if index is owners:
            targets, sizes = targets / means, sizes / means
    lengths = np.sqrt(np.bincount(owners, data * data, len(rows)))
    lengths[lengths == 0] = 1.0
    pointers = owners.searchsorted(np.arange(len(rows) + 1))
    matrix = sparse.csr_array((data / lengths[owners], slots, pointers), matrix.shape)
    return matrix, targets / lengths, sizes / lengths


@np.errstate(all="ignore")
def dependent_at(problem: Problem, x: Floats) -> Ints:
    """The equations whose gradients depend on the others' around `x`, and that go on holding.

    The rank at one point can mislead, as that of `x * y == 0` does at the origin.
    """
    found, random = _dependent(problem, x), np.random.default_rng(0)
    if not len(found) or not problem.nonlinear[:-1][problem.equations].any():
        return found
    surface = set_aside(problem, np.flatnonzero(~problem.equations))
    surface = surface.with_bounds(problem.bounds.widened(np.where(problem.movable, np.inf, 0)))

    def nearby(part: Problem, x: Floats) -> Floats:
        move = _STEP * _sizes(problem, x).variables * random.uniform(-1, 1, problem.n)
        moved = x + np.where(problem.bounds.residuals(x + move) == 0, move, -move)
        return project(part, moved, tolerance=ROUNDING)

    sizes = _sizes(problem, y := nearby(surface, x))
    found = _dependent(problem, y)
    changes = problem.evaluate(nearby(set_aside(surface, found), y))[1] - sizes.values[:-1]
    holds = (np.abs(changes) <= FEASIBILITY * sizes.rows[:-1] + 10 * problem.violations(y))[found]
    # Ipopt refuses more equations than variables, so then they must go whether or not they hold.
    return found if problem.equations.sum() - holds.sum() > problem.movable.sum() else found[holds]


def _dependent(problem: Problem, x: Floats) -> Ints:
    """A linear equation is worth keeping, as its gradient never vanishes."""
    rows, matrix = _gradients(problem, x)
    is_curved = problem.nonlinear[rows]
    tolerance = _OFF_THE_SURFACE if is_curved.any() else DEPENDENT
    return rows[dependent_rows(matrix, np.where(is_curved, 0.1, 1.0), tolerance=tolerance)]


def _sizes(problem: Problem, x: Floats) -> Sizes:
    return Sizes.at(problem, x, np.full(problem.n, np.nan))


def sources(problem: Problem, x: Floats, aside: Ints) -> Ints:
    """The equations that the first few of these follow from."""
    rows, matrix = _gradients(problem, x, aside)
    places = rows.searchsorted(aside)
    unused = np.union1d(places, np.flatnonzero(abs(matrix).sum(axis=1) == 0))
    return rows[combinations(matrix, unused, places[:_NAMED]).any(axis=0)]


def _gradients(
    problem: Problem, x: Floats, more: Ints | None = None
) -> tuple[Ints, sparse.csr_array]:
    rows = np.union1d(np.flatnonzero(problem.equations), no_indices() if more is None else more)
    sizes, jacobian = _sizes(problem, x), problem.derivatives(x)[1]
    jacobian.data = finite_or_zero(jacobian.data)
    return rows, sparse.csr_array(jacobian[rows] @ diagonal(sizes.variables * problem.movable))
