"""A point and its multipliers, with the first and second derivatives of the Lagrangian."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from .._problem.arrays import Bools, Floats, Ints, finite_or_zero
from .._problem.least_norm import least_norm_solver
from .._problem.problem import Problem
from .._problem.sizes import Sizes
from .tolerances import ACTIVE, DEGENERATE, NEGLIGIBLE, ROUNDING, STATIONARITY

_DIFFERENCE = 1e-7


class KKTPoint:
    @np.errstate(all="ignore")
    def __init__(
        self, problem: Problem, x: Floats, multipliers: Floats | None, typical: Floats, exact: bool
    ) -> None:
        """Without `multipliers` they are estimated. Without `exact`, no Hessian is formed."""
        self.problem, self.x, self.typical = problem, x, typical
        self.pattern = pattern = problem.jacobian_plan.outputs
        self.sizes = sizes = Sizes.at(problem, x, typical)
        self.weights = np.append(self._estimated() if multipliers is None else multipliers, 1.0)
        self.hessian: Floats | None = None
        problem.evaluator.values(x)
        self.scale, self.terms = float(sizes.rows[-1]), float(problem.term_sizes()[-1])
        if exact and problem.hessian_plan:
            entries = problem.evaluator.hessian(problem.hessian_plan, self.weights)
            self.hessian = finite_or_zero(entries)
        self.forces = sizes.slopes * self.weights[pattern.rows]
        self.gradient = np.bincount(pattern.columns, self.forces, problem.n)
        self.force_sizes = np.bincount(pattern.columns, np.abs(self.forces), problem.n)
        self.misses = np.abs(problem.limits.residuals(sizes.values[:-1]))
        # To first order, what the objective has gained from each row and bound that is not met.
        of_rows = np.abs(self.weights[:-1]) * self.misses
        of_bounds = np.abs(self.gradient * problem.bounds.residuals(x))
        self.relaxations = np.where(problem.equations, 0.0, of_rows), of_bounds
        self.bought = float(of_rows.sum() + of_bounds.sum())
        self.relaxed = float(self.relaxations[0].sum() + of_bounds.sum())

    def _estimated(self) -> Floats:
        """The active constraints' multipliers that leave least gradient in the free variables."""
        problem, sizes, rows = self.problem, self.sizes, self.sizes.rows[:-1]
        is_active = (problem.limits.slacks(sizes.values[:-1]) <= NEGLIGIBLE * rows) & (rows > 0)
        free = np.flatnonzero(problem.bounds.slacks(self.x) > NEGLIGIBLE * sizes.fine)
        (gradient, jacobian), multipliers = problem.derivatives(self.x), np.zeros(problem.m)
        if len(active := np.flatnonzero(is_active)) and len(free):
            jacobian.data = finite_or_zero(jacobian.data) * sizes.variables[jacobian.indices]
            matrix = sparse.csr_array((jacobian[active][:, free] * (1 / rows[active, None])).T)
            found = least_norm_solver(matrix, ROUNDING)(-(gradient * sizes.variables)[free])
            multipliers[active] = np.nan_to_num(found / rows[active])
        return multipliers

    @np.errstate(all="ignore")
    def unit_rows(self, rows: Bools, columns: Bools) -> tuple[Floats, Ints, Ints]:
        """This part of the Jacobian in the variables' sizes, with rows of unit length."""
        kept = np.append(rows, False)[self.pattern.rows] & columns[self.pattern.columns]
        i, j = self.pattern.rows[kept], self.pattern.columns[kept]
        data = self.sizes.slopes[kept] * self.sizes.variables[j]
        lengths = np.sqrt(np.bincount(i, data**2))[i]
        return np.where(lengths > 0, data / lengths, 0.0), i, j

    @cached_property
    def has_huge_multipliers(self) -> bool:
        """Of equations, whose pulls then all but cancel."""
        pulls = np.abs(self.weights * self.sizes.rows)[:-1][self.problem.equations]
        return bool(pulls.max(initial=0.0) > DEGENERATE * self.scale)

    def stiffness(self, moves: Floats) -> Floats:
        """How much each entry of the gradient can change under moves of these sizes."""
        plan, n = self.problem.hessian_plan if self.hessian is not None else None, self.problem.n
        if plan is None or self.hessian is None:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (3, n))
            return np.max([np.abs(self.times_hessian(each * moves)) for each in signs], axis=0)
        entries = np.abs(self.hessian)
        below = np.bincount(plan.rows, entries * moves[plan.columns], n).astype(float)
        entries[plan.rows == plan.columns] = 0.0
        return below + np.bincount(plan.columns, entries * moves[plan.rows], n)

    @np.errstate(all="ignore")
    def times_hessian(self, direction: Floats) -> Floats:
        """By a difference of gradients."""
        gradients = []
        for x in (self.x + _DIFFERENCE * direction, self.x):
            self.problem.evaluator.values(x)
            forces = self.problem.evaluator.jacobian() * self.weights[self.pattern.rows]
            gradients.append(np.bincount(self.pattern.columns, forces, self.problem.n))
        return finite_or_zero((gradients[0] - gradients[1]) / _DIFFERENCE)

    @np.errstate(all="ignore")
    def lagrangian(self, x: Floats) -> float:
        """Its change from the point; NaN where undefined."""
        return float(self.weights @ (self.problem.evaluator.values(x) - self.sizes.values))

    @cached_property
    def room(self) -> Floats:
        """How far each variable may go downhill."""
        bounds = self.problem.bounds
        return np.where(self.gradient > 0, self.x - bounds.lower, bounds.upper - self.x).clip(0)

    @cached_property
    def slack(self) -> Floats:
        """How far each constraint is from the limit that its multiplier belongs to."""
        slack = self.problem.limits.room(self.sizes.values[:-1], self.weights[:-1])
        return np.where(self.problem.equations, 0.0, slack.clip(0))

    @cached_property
    def held(self) -> Bools:
        """The variables that are pressed against a bound."""
        bounds, sizes = self.problem.bounds, self.sizes.variables
        push = np.abs(self.gradient)
        if (beyond := np.abs(bounds.residuals(self.x))).any():
            push = push - 2 * self.stiffness(beyond)  # two factors just below 0 hold each other
        pressed = push * sizes > STATIONARITY * self.scale
        return (pressed & (self.room <= ACTIVE * sizes)) | (bounds.lower == bounds.upper)

    @cached_property
    def resting(self) -> Bools:
        """The variables in nonlinear terms that are at a bound, but not pressed against it."""
        touching = self.problem.bounds.slacks(self.x) <= ACTIVE**2 * self.sizes.variables
        return touching & ~self.held & self.problem.in_nonlinear_terms

    @cached_property
    def active(self) -> Bools:
        """The equations, and the inequalities that are pressed against a limit."""
        sizes = self.sizes.rows[:-1]
        pressed = np.abs(self.weights[:-1]) * sizes > STATIONARITY * self.scale
        return (pressed & (self.slack <= ACTIVE * sizes)) | self.problem.equations
