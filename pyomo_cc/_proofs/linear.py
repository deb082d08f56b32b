"""Decide whether linear constraints and bounds can hold together.

HiGHS works to tolerances and drops small coefficients, so its word is no proof. A system counts
as infeasible only with multipliers that add its rows up to a contradiction, checked here.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._problem.arrays import Floats, Ints, with_short_indices
from .._problem.problem import Box, Problem
from .._process.budget import charge, work_left
from .._process.clock import NEVER, Deadline

_SOLVED, _INFEASIBLE = 0, 2  # statuses of `linprog`
_CANCELLED = 1e-14  # a sum this small, relative to its terms, has cancelled
_NEGLIGIBLE = 1e-11  # a multiplier, relative to the largest
_FAR = 1e15  # HiGHS is not given a bound beyond this


@dataclass(frozen=True)
class LinearSystem:
    """`matrix @ x` within the limits, and `x` within the bounds."""

    matrix: sparse.csr_array
    limits: Box
    bounds: Box

    @staticmethod
    def stack(parts: Sequence[LinearSystem]) -> LinearSystem:
        """The parts have the same bounds."""
        matrix = sparse.csr_array(sparse.vstack([part.matrix for part in parts], format="csr"))
        return LinearSystem(matrix, Box.stack(*(part.limits for part in parts)), parts[0].bounds)


class Answer(NamedTuple):
    """A solution to HiGHS's accuracy, or a proof that there is none, or neither."""

    x: Floats | None = None
    multipliers: Floats | None = None  # of the rows, each scaled to a largest coefficient near 1


def linear_rows(problem: Problem) -> Ints:
    return np.flatnonzero(~problem.nonlinear[:-1])


def linear_part(problem: Problem) -> LinearSystem:
    rows = linear_rows(problem)
    linear, limits = problem.graph.outputs.take(rows), problem.limits.take(rows)
    matrix = sparse.csr_array(linear.matrix[:, : problem.n])
    return LinearSystem(matrix, limits.shifted(linear.offsets), problem.bounds)


def linear_in_nodes(problem: Problem) -> LinearSystem:
    """Every constraint, with each nonlinear term as a free variable."""
    rows = problem.graph.outputs.take(np.arange(problem.m))
    bounds = Box.stack(problem.bounds, Box.full(problem.graph.slots - problem.n, -inf, inf))
    return LinearSystem(rows.matrix, problem.limits.shifted(rows.offsets), bounds)


def decide_linear(system: LinearSystem, deadline: Deadline = NEVER) -> Answer:
    if not system.matrix.nnz or deadline.passed:
        return Answer()
    scaled, units = _equilibrated(system)
    limits, bounds = _near(scaled.limits), _near(scaled.bounds)
    # Each row equals a variable of its own, which has its limits.
    matrix, box = (
        sparse.hstack([scaled.matrix, -sparse.identity(len(limits))]),
        Box.stack(bounds, limits),
    )
    equations = {"A_eq": with_short_indices(matrix), "b_eq": np.zeros(len(limits))}
    result = _simplex(np.zeros(len(box)), box, deadline, matrix.nnz, {}, **equations)
    if result.status == _SOLVED:
        return Answer(x=system.bounds.clip(result.x[: len(units)] * units))
    if result.status == _INFEASIBLE:
        y = _multipliers(LinearSystem(scaled.matrix, limits, bounds), deadline)
        if y is not None and (_refutes(scaled, y) or _refutes(scaled, y := _refined(scaled, y))):
            return Answer(multipliers=y)
    return Answer()


def _simplex(
    costs: Floats,
    box: Box,
    deadline: Deadline,
    entries: int,
    options: dict[str, float],
    **rows: Any,
) -> Any:
    from scipy.optimize import linprog

    step = 100 + entries / 10  # the work of an iteration
    most = int(min(max(work_left(deadline) / step, 1), 2**30))
    options = options | {"time_limit": max(deadline.left, 0.0), "maxiter": most}
    bounds = np.column_stack([box.lower, box.upper])
    result = linprog(costs, bounds=bounds, method="highs-ds", options=options, **rows)
    charge(result.nit * step)
    return result


def _equilibrated(system: LinearSystem) -> tuple[LinearSystem, Floats]:
    """Scaled by powers of 2, which is exact; and the unit of each new variable."""

    def scales(index: Ints, count: int) -> Floats:
        largest = np.zeros(count)
        np.maximum.at(largest, index, np.abs(entries.data))
        factors = np.ldexp(1.0, np.where(largest > 0, 1 - np.frexp(largest)[1], 0).clip(-200, 200))
        entries.data = entries.data * factors[index]
        return factors

    entries, limits, bounds = system.matrix.tocoo(), system.limits, system.bounds
    rows, units = scales(entries.row, len(limits)), scales(entries.col, len(bounds))
    limits = Box(limits.lower * rows, limits.upper * rows)
    bounds = Box(bounds.lower / units, bounds.upper / units)
    return LinearSystem(sparse.csr_array(entries), limits, bounds), units


def _near(box: Box) -> Box:
    """A box that contains this one."""
    lower, upper = np.minimum(box.lower, _FAR), np.maximum(box.upper, -_FAR)
    return Box(np.where(lower < -_FAR, -inf, lower), np.where(upper > _FAR, inf, upper))


def _multipliers(system: LinearSystem, deadline: Deadline) -> Floats | None:
    """Those of the least largest violation: positive for an upper limit, negative for a lower."""
    limits, bounds = system.limits, system.bounds
    ends = np.concatenate([limits.upper, -limits.lower])
    sides = np.flatnonzero(np.isfinite(ends))
    rows = sparse.vstack([system.matrix, -system.matrix], format="csr")[sides]
    matrix = with_short_indices(sparse.hstack([rows, sparse.csr_array(-np.ones((len(sides), 1)))]))
    costs, box = np.append(np.zeros(len(bounds)), 1.0), Box.stack(bounds, Box.full(1, 0, inf))
    tight = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    result = _simplex(costs, box, deadline, matrix.nnz, tight, A_ub=matrix, b_ub=ends[sides])
    if result.status != _SOLVED:
        return None
    weights = np.zeros(len(ends))
    weights[sides] = -result.ineqlin.marginals
    weights[weights < _NEGLIGIBLE * weights.max()] = 0.0
    return weights[: len(limits)] - weights[len(limits) :]


def _refutes(system: LinearSystem, y: Floats) -> bool:
    """Whether `y @ matrix @ x` is larger all over the bounds than the limits allow."""
    limits, bounds = system.limits, system.bounds
    sums, sizes = system.matrix.T @ y, abs(system.matrix).T @ np.abs(y)
    sums[np.abs(sums) <= _CANCELLED * sizes] = 0.0
    nearest = bounds.clip(np.zeros(len(bounds)))
    x = np.select([sums > 0, sums < 0], [bounds.lower, bounds.upper], nearest)
    ends = np.select([y > 0, y < 0], [limits.upper, limits.lower], 0.0)
    if not (np.isfinite(x).all() and np.isfinite(ends).all()):
        return False
    error = 10 * _CANCELLED * (sizes @ np.abs(x) + np.abs(y) @ np.abs(ends))
    return bool(sums @ x - y @ ends > error)


def _refined(system: LinearSystem, y: Floats) -> Floats:
    """Multipliers nearby under which the columns that nearly cancel do so to within rounding."""
    from scipy.sparse.linalg import lsmr

    terms = sparse.csr_array((system.matrix * y[:, None]).T)
    sums, sizes = terms.sum(axis=1), abs(terms).sum(axis=1)
    columns = np.flatnonzero(np.abs(sums) < 1e-3 * sizes)
    if not len(columns):
        return y
    relative = sparse.csr_array(terms[columns] * (1 / sizes[columns, None]))
    target = -sums[columns] / sizes[columns]
    return y * (1 + lsmr(relative, target, atol=1e-14, btol=1e-14, conlim=0, maxiter=1000)[0])
