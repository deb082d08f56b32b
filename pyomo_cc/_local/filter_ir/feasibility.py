"""The feasibility phase: a linear program, and a line search on the infeasibility."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ..._problem.arrays import Floats, with_short_indices
from ..._process.clock import Deadline
from .filter import GAMMA, Filter
from .functions import STEEPNESS, Functions, Iterate, Point
from .line_search import FIRST_RADIUS, Move, backtrack, next_radius
from .linearisation import Linearisation

_MOVE_COST = 1e-3  # beside 1 for a violation: of the steps that do as well, take the shortest
_HALVINGS = 8
_SUFFICIENT = 0.1  # of the predicted decrease


class FeasibilityPhase:
    def __init__(self, functions: Functions, deadline: Deadline) -> None:
        self._functions, self._deadline = functions, deadline
        self._radius = FIRST_RADIUS

    def move(self, origin: Iterate, filter_: Filter) -> Move | None:
        linear = Linearisation.at(self._functions, origin)
        step = restoring_step(linear, origin.residuals, self._radius, self._deadline)
        if step is None:
            return None
        predicted = origin.infeasibility - linear.infeasibility(step)
        if predicted <= GAMMA * origin.infeasibility:
            return None

        def accepts(trial: Point, length: float) -> bool:
            """Condition (3), and a fair part of the predicted decrease."""
            needed = max(GAMMA * origin.infeasibility, _SUFFICIENT * length * predicted)
            return trial.infeasibility <= origin.infeasibility - needed and filter_.accepts(trial)

        move = backtrack(self._functions, origin, linear.units * step, accepts, _HALVINGS)
        self._radius = next_radius(self._radius, step, move)
        return move


def restoring_step(
    linear: Linearisation, residuals: Floats, radius: float, deadline: Deadline
) -> Floats | None:
    """Minimise the linearised violations, while the constraints that hold go on holding.

    The columns are the step's positive and negative parts, and what is left of each violation.
    """
    violated, box = np.flatnonzero(residuals), linear.trust_box(radius)
    n, count = len(box), len(violated)
    # HiGHS's tolerances are absolute, so a small violation is magnified.
    size = min(1.0, np.abs(residuals).max() / STEEPNESS)
    left = sparse.csr_array(
        (-np.sign(residuals[violated]), (violated, np.arange(count))), (len(residuals), count)
    )
    matrix = with_short_indices(sparse.hstack([linear.jacobian, -linear.jacobian, left], "csr"))
    result = milp(
        np.append(np.ones(2 * n), np.full(count, 1 / _MOVE_COST)),
        constraints=LinearConstraint(
            matrix, linear.limits.lower / size, linear.limits.upper / size
        ),
        bounds=Bounds(0, np.concatenate([box.upper, -box.lower, np.full(count, np.inf)]) / size),
        options={"time_limit": max(deadline.left, 0.0), "presolve": False},
    )
    return None if result.x is None else size * (result.x[:n] - result.x[n : 2 * n])
