"""Recovery when both phases fail: Levenberg-Marquardt steps on the squared violations.

That measure is smooth, so it goes on falling at the kinks where the sum of violations sticks.
"""

from __future__ import annotations

from collections import deque

import numpy as np
from scipy import sparse

from ..._problem.arrays import Floats, diagonal
from ..._problem.problem import Box
from ..._process.clock import Deadline
from . import qp
from .convexify import shifted_to_convex
from .functions import Functions, Iterate
from .line_search import FIRST_RADIUS
from .linearisation import Linearisation, largest

_TRIALS = 20
_ACCURACY = 1e-9
_SLOW = 0.02  # a step that removes a smaller share of the squares calls for their curvature
_WINDOW, _STALLED = 40, 1e-3  # steps, and the least share that they must remove together


class Recovery:
    def __init__(self, functions: Functions, start: Iterate, deadline: Deadline) -> None:
        self._functions, self._deadline = functions, deadline
        self.goal = start.infeasibility / 2
        self._damping = 0.1
        self._gains: deque[float] = deque(maxlen=_WINDOW)
        self._curved = False

    def step(self, origin: Iterate) -> Iterate | None:
        """None if the violations have stopped falling."""
        stalled = len(self._gains) == _WINDOW and sum(self._gains) < _STALLED
        if stalled or self.slope(origin) < 1e-6:
            return None
        linear = Linearisation.at(self._functions, origin)
        curvature = self._curvature(origin, linear)
        for _ in range(_TRIALS):
            step = self._damped_step(linear, curvature, float(np.linalg.norm(origin.residuals)))
            if step is not None and (end := self._tried(origin, linear, curvature, step)):
                return end
            if self._deadline.passed or (step is not None and largest(step) < 1e-15):
                break
            self._damping *= 8
        return None

    def slope(self, iterate: Iterate) -> float:
        """The share of the squares that a unit move of one variable removes, to first order."""
        linear, residuals = Linearisation.at(self._functions, iterate), iterate.residuals
        gradient, room = linear.jacobian.T @ residuals, linear.trust_box(1.0)
        gains = gradient * np.where(gradient > 0, room.lower, room.upper)
        return largest(gains) / max(float(residuals @ residuals), 1e-300)

    def _curvature(self, origin: Iterate, linear: Linearisation) -> sparse.csr_array:
        """Gauss-Newton steps leave it out, and crawl where the violations stay large."""
        if not self._curved:
            return sparse.csr_array((len(origin.x), len(origin.x)))
        hessian = self._functions.hessian(origin.x, origin.residuals, objective=0.0)
        return shifted_to_convex(linear.in_units(hessian))

    def _damped_step(
        self, linear: Linearisation, curvature: sparse.csr_array, norm: float
    ) -> Floats | None:
        n, m = len(linear.bounds), len(linear.limits)
        size = min(norm, 1.0)  # a small violation is magnified, for the QP solver's tolerances
        box = linear.trust_box(min(FIRST_RADIUS, 1e6 * size))
        program = qp.QP(
            curvature + diagonal(np.full(n, self._damping * norm)),
            np.zeros(n),
            linear.jacobian,
            Box(linear.limits.lower / size, linear.limits.upper / size),
            Box(box.lower / size, box.upper / size),
        ).with_columns(diagonal(np.ones(m)), cost=0.0, curvature=1.0, least=-np.inf)
        solution = qp.solve(program, _ACCURACY)
        return None if solution is None else size * solution.x[:n]

    def _tried(
        self, origin: Iterate, linear: Linearisation, curvature: sparse.csr_array, step: Floats
    ) -> Iterate | None:
        """The step's end, if it does a fair part of what was predicted."""
        trial = self._functions.point(origin.x + linear.units * step)
        if trial is None:
            return None
        squares = origin.residuals @ origin.residuals
        left = linear.limits.residuals(linear.jacobian @ step)
        predicted = max(1 - (left @ left + step @ (curvature @ step)) / squares, 1e-10)
        gain = 1 - trial.residuals @ trial.residuals / squares
        if gain <= 1e-4 * predicted or (end := self._functions.linearised(trial)) is None:
            return None
        factor = 0.2 if gain > 0.75 * predicted else 1 if gain > 0.25 * predicted else 3
        self._damping = max(factor * self._damping, 1e-12)
        self._curved |= bool(gain < _SLOW)
        self._gains.append(float(gain))
        return end
