"""A problem's functions and derivatives at a point, with each bound as one more row."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from .._problem.arrays import Floats, diagonal
from .._problem.problem import Problem


class Linearisation:
    def __init__(self, problem: Problem, x: Floats) -> None:
        self.problem, self.x = problem, x
        self.objective, bodies = problem.evaluate(x)
        self.values = np.append(bodies, x)
        self.gradient, jacobian = problem.derivatives(x)
        self.jacobian = stacked(jacobian, diagonal(np.ones(problem.n)))

    @cached_property
    def is_finite(self) -> bool:
        return all(np.isfinite(a).all() for a in (self.values, self.gradient, self.jacobian.data))

    def hessian(self, multipliers: Floats, of_objective: float = 1.0) -> sparse.csr_array:
        """Of the Lagrangian, with both triangles."""
        problem = self.problem
        if (plan := problem.hessian_plan) is None:
            raise ValueError(
                "This needs the Hessian, which has too many entries. Give each long sum inside a "
                "nonlinear term its own Var and Constraint."
            )
        problem.evaluator.values(self.x)
        data = problem.evaluator.hessian(plan, np.append(multipliers[: problem.m], of_objective))
        off = plan.rows != plan.columns
        places = np.append(plan.rows, plan.columns[off]), np.append(plan.columns, plan.rows[off])
        return sparse.csr_array((np.append(data, data[off]), places), (problem.n, problem.n))


def stacked(*parts: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(sparse.vstack(parts, format="csr"))
