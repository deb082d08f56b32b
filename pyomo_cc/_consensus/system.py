"""The constraints that consensus works on, at a batch of points with one in each column."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._problem.arrays import Bools, Floats, Ints, Scatter
from .._problem.curvature import Curvature
from .._problem.problem import Problem


def chosen_rows(problem: Problem, constraints: str) -> Ints:
    return np.arange(problem.m) if constraints == "all" else np.flatnonzero(problem.nonlinear[:-1])


@dataclass(frozen=True)
class State:
    """Points and what was measured at them. The last axis runs over the points."""

    x: Floats
    bodies: Floats
    residuals: Floats
    violation: Floats  # infinite where one of the constraints is undefined
    undefined: Ints  # how many of the problem's functions are, the objective included


class System:
    def __init__(self, problem: Problem, rows: Ints, size: int) -> None:
        self.problem, self.rows, self.size = problem, rows, size
        self._evaluator = problem.evaluator if size == 1 else problem.batch_evaluator(size)
        pattern = problem.jacobian_plan.outputs
        position = np.full(problem.m + 1, -1)
        position[rows] = np.arange(len(rows))
        self._entries = np.flatnonzero(position[pattern.rows] >= 0)
        self.entry_rows = position[pattern.rows[self._entries]]
        self.entry_columns = pattern.columns[self._entries]
        self._lower = problem.limits.lower[rows, None]
        self._upper = problem.limits.upper[rows, None]
        self.sum_by_row = _Sums(self.entry_rows, len(rows), size)
        self.sum_by_column = _Sums(self.entry_columns, problem.n, size)

    def at(self, x: Floats) -> State:
        values = self._evaluator.values(x[:, 0] if self.size == 1 else x).reshape(-1, self.size)
        bodies = values.take(self.rows, 0)
        residuals = bodies - np.minimum(np.maximum(bodies, self._lower), self._upper)
        violation = np.fmin(np.abs(residuals).max(axis=0, initial=0.0), np.inf)
        return State(x, bodies, residuals, violation, len(values) - np.isfinite(values).sum(axis=0))

    def gradients(self) -> Floats:
        """The Jacobian's entries at the points last given to `at`."""
        return self._evaluator.jacobian().reshape(-1, self.size).take(self._entries, 0)

    def curvatures(self) -> Floats:
        """`gradient.T @ Hessian @ gradient` of each constraint, at those same points."""
        evaluator = self._evaluator
        second = evaluator.second_partials()
        along = self._curvature.along(evaluator.jacobian(), evaluator.partials, second)
        return along.reshape(-1, self.size)[self.rows]

    def max_by_column(self, entries: Floats) -> Floats:
        """For each variable, the largest of its entries, which are not negative."""
        order, columns, starts = self._by_column
        largest = np.zeros((self.problem.n, self.size))
        largest[columns] = np.maximum.reduceat(entries[order], starts)
        return largest

    @cached_property
    def quadratic(self) -> Bools:
        return self.problem.graph.degrees()[self.rows, None] == 2

    @cached_property
    def _curvature(self) -> Curvature:
        return Curvature(self.problem.graph, self.problem.jacobian_plan.outputs)

    @cached_property
    def _by_column(self) -> tuple[Ints, Ints, Ints]:
        order = self.entry_columns.argsort(kind="stable")
        columns, starts = np.unique(self.entry_columns[order], return_index=True)
        return order, columns, starts


class _Sums:
    """Sums of the entries that share a target."""

    def __init__(self, targets: Ints, count: int, size: int) -> None:
        self._targets, self._count = targets, count
        if size > 1:
            ones = Scatter(targets, np.arange(len(targets)), np.ones(len(targets)))
            self._matrix = ones.matrix(count, len(targets))

    def __call__(self, entries: Floats | Bools) -> Floats:
        if entries.shape[1] > 1:
            return self._matrix @ entries
        return np.bincount(self._targets, entries[:, 0], self._count).astype(float)[:, None]
