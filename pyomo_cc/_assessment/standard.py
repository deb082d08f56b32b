"""Feasibility for the functions that have a tolerance of their own."""

from __future__ import annotations

from math import inf

from .._forms.scaled import Scaled, scaled
from .._problem.arrays import Bools, Floats
from .._problem.problem import Problem
from .._problem.sizes import Sizes
from .judge import Judge
from .tolerances import ROUNDING, Tolerances


class Standard:
    """A tolerance that `is_given` counts alone. Otherwise a residual must be small both ways."""

    def __init__(self, problem: Problem, typical: Floats, absolute: float, is_given: bool) -> None:
        self.problem, self.typical, self.absolute, self.is_given = (
            problem,
            typical,
            absolute,
            is_given,
        )
        tolerances = Tolerances(absolute, inf, rounding=0.0) if is_given else Tolerances(absolute)
        self.allowed = Judge(problem, typical, tolerances).allowed

    def met(self, x: Floats) -> Bools:
        return self.problem.violations(x) <= self.allowed(x)

    def disagrees(self, x: Floats) -> bool:
        """Whether the absolute tolerance alone would judge this point otherwise."""
        return bool(self.met(x).all() != (self.problem.violation(x) <= self.absolute))

    def form_at(self, x: Floats) -> Scaled:
        """There the absolute tolerance allows what this does near `x`, or a little less."""
        sizes = Sizes.at(self.problem, x, self.typical)
        rows = Tolerances(self.absolute / 2, rounding=ROUNDING / 2).of_rows(sizes.rows, margin=1)
        return scaled(self.problem, sizes.variables, rows / self.absolute)
