"""The problem with variables, rows and objective of about the same size.

Ipopt's own scaling leaves the variables alone, only ever scales down, and looks only at the start.
Its tolerances, its relaxation of bounds and its push away from them are all absolute.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._local.protocol import Multipliers
from .._problem.arrays import Floats
from .._problem.problem import Box, Problem
from .._problem.sizes import RANGE
from .form import Form, Scaling

_FARTHEST = 100.0  # that a scaled row may be from its limits


@dataclass(frozen=True)
class Scaled(Form):
    """Every factor is a power of 2, so the maps are exact."""

    units: Floats  # of the variables
    factors: Floats  # of the rows, with the objective's last

    @property
    def row_factors(self) -> Floats:
        return self.factors[:-1]

    @property
    def scaling(self) -> Scaling:
        return Scaling(self.units, self.factors)

    def point_in(self, x: Floats) -> Floats:
        return x / self.units

    def point_out(self, x: Floats) -> Floats:
        return x * self.units

    def multipliers_in(self, multipliers: Multipliers) -> Multipliers:
        return multipliers.times(
            self.factors[-1] / self.factors[:-1], self.factors[-1] * self.units
        )

    def multipliers_out(self, multipliers: Multipliers) -> Multipliers:
        return multipliers.times(
            self.factors[:-1] / self.factors[-1], 1 / (self.factors[-1] * self.units)
        )


def scaled(problem: Problem, units: Floats, row_sizes: Floats) -> Scaled:
    sizes = np.where((row_sizes > 0) & (row_sizes < np.inf), row_sizes, 1.0)
    units, factors = _power_of_two(units), 1 / _power_of_two(sizes)
    graph, bounds, limits = problem.graph, problem.bounds, problem.limits
    slots = np.append(units, np.ones(graph.slots - problem.n))
    arguments, outputs = graph.arguments.scaled(None, slots), graph.outputs.scaled(factors, slots)
    inner = Problem(
        replace(graph, arguments=arguments, outputs=outputs),
        Box(bounds.lower / units, bounds.upper / units),
        Box(limits.lower * factors[:-1], limits.upper * factors[:-1]),
        None if problem.rounding is None else problem.rounding * factors[:-1],
        problem.constant * factors[-1],
    )
    return Scaled(inner, units, factors)


@np.errstate(all="ignore")
def row_sizes(problem: Problem, x: Floats, units: Floats) -> Floats:
    """Each row's steepest slope in these units, or its distance from its limits if more."""
    pattern, values = problem.jacobian_plan.outputs, problem.evaluator.values(x)
    sizes = np.append(np.abs(problem.limits.residuals(values[:-1])) / _FARTHEST, 0.0)
    slopes = np.abs(problem.evaluator.jacobian()) * units[pattern.columns]
    np.fmax.at(sizes, pattern.rows, np.where(slopes < np.inf, slopes, 0.0))
    return sizes


def _power_of_two(sizes: Floats) -> Floats:
    return np.exp2(np.round(np.log2(sizes.clip(*RANGE))))
