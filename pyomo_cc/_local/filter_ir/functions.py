"""The problem as the method sees it: scaled, and with its evaluations counted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._problem.arrays import Floats
from ..._problem.problem import Box, Problem

STEEPNESS = 100.0  # of a scaled constraint
_HUGE = 1e100  # squares of anything smaller are finite
_DRIFT, _DRIFT_GROWTH = 30.0, 1.3


@dataclass(frozen=True)
class Point:
    x: Floats
    objective: float
    bodies: Floats
    residuals: Floats
    infeasibility: float  # the paper's h, the sum of the violations


@dataclass(frozen=True)
class Iterate(Point):
    gradient: Floats
    jacobian: sparse.csr_array


class Functions:
    """The constraints are scaled to be equally steep, so that their violations can be added."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.bounds = problem, problem.bounds
        self.evaluations = 0
        self._drift = _DRIFT
        width = self.bounds.upper - self.bounds.lower
        self._least_units = np.where(width > 0, np.minimum(width, 1.0), 1.0)
        self._set_scales(np.ones(problem.m + 1))

    def start(self, x: Floats) -> Iterate | None:
        """Also chooses the scales."""
        self._set_scales(self._scales_at(x))
        return self.iterate(x)

    def point(self, x: Floats) -> Point | None:
        """At the nearest point within the bounds. None where a function is undefined."""
        self.evaluations += 1
        x = self.bounds.clip(x)
        values = self.problem.evaluator.values(x) * self.scales
        if not (_is_tame(values) and _is_tame(x)):
            return None
        residuals = self.limits.residuals(values[:-1])
        return Point(x, float(values[-1]), values[:-1], residuals, float(np.abs(residuals).sum()))

    def linearised(self, point: Point) -> Iterate | None:
        """None where a derivative is undefined."""
        gradient, jacobian = self.problem.derivatives(point.x)
        gradient *= self.scales[-1]
        jacobian.data *= np.repeat(self.scales[:-1], np.diff(jacobian.indptr))
        if not (_is_tame(gradient) and _is_tame(jacobian.data)):
            return None
        return Iterate(**vars(point), gradient=gradient, jacobian=jacobian)

    def iterate(self, x: Floats) -> Iterate | None:
        point = self.point(x)
        return None if point is None else self.linearised(point)

    def hessian(self, x: Floats, multipliers: Floats, objective: float = 1.0) -> sparse.csr_array:
        """Both triangles of the Lagrangian's Hessian, less any entry that is undefined."""
        plan, evaluator = self.problem.hessian_plan, self.problem.evaluator
        assert plan is not None
        evaluator.values(x)
        values = evaluator.hessian(plan, np.append(multipliers, objective) * self.scales)
        kept = (np.abs(values) < _HUGE) & (values != 0)
        rows, columns, values = plan.rows[kept], plan.columns[kept], values[kept]
        off = rows != columns
        places = np.append(rows, columns[off]), np.append(columns, rows[off])
        return sparse.csr_array((np.append(values, values[off]), places), (len(x), len(x)))

    def units(self, x: Floats) -> Floats:
        """Each variable's size."""
        return np.maximum(np.abs(x), self._least_units)

    def violation(self, point: Point) -> float:
        """The largest, unscaled."""
        return float(np.abs(point.residuals / self.scales[:-1]).max(initial=0.0))

    def rescaled(self, iterate: Iterate) -> Iterate | None:
        """The iterate under new scales, or None if the old ones still suit it.

        Each change empties the filter, so each needs a larger drift than the one before.
        """
        old, new = self.scales, self._scales_at(iterate.x)
        if np.maximum(old / new, new / old).max() < self._drift:
            return None
        self._drift *= _DRIFT_GROWTH
        self._set_scales(new)
        if (result := self.iterate(iterate.x)) is None:
            self._set_scales(old)
        return result

    def _scales_at(self, x: Floats) -> Floats:
        problem, pattern = self.problem, self.problem.jacobian_plan.outputs
        residuals = problem.limits.residuals(problem.evaluator.values(x)[:-1])
        # A constraint that is flat but far from holding must not drown the others.
        sizes = np.append(np.abs(residuals) / 10, 0.0)
        slopes = np.abs(problem.evaluator.jacobian()) * self.units(x)[pattern.columns]
        np.fmax.at(sizes, pattern.rows, slopes)
        scales = STEEPNESS / np.fmax(sizes, 1.0).clip(max=_HUGE)
        scales[-1] = min(1.0, STEEPNESS * scales[-1])  # the objective is only ever tamed
        return scales

    def _set_scales(self, scales: Floats) -> None:
        limits = self.problem.limits
        self.scales = scales  # the objective's is last
        self.limits = Box(limits.lower * scales[:-1], limits.upper * scales[:-1])


def _is_tame(values: Floats) -> bool:
    return bool(np.abs(values).max(initial=0.0) < _HUGE)
