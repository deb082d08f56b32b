"""The functions that Ipopt calls, guarded against the ways they can take it down.

A NaN in a derivative can crash MUMPS, so it becomes an evaluation error. cyipopt loses an
exception raised in some callbacks, so each is kept, the solve is stopped, and it is raised after.
An exception in a structure callback would crash it, so signals are held there.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from .._problem.arrays import Floats, Ints
from .._problem.problem import Problem
from .._process.signals import current_guard
from .ipopt_library import library
from .protocol import LocalRequest, Outcome, Progress, expired

_NO_ENTRY = np.zeros(1, dtype=int)
# Ipopt multiplies derivatives by its scaling factors, and an overflow there is as bad as a NaN.
_HUGE = 1e300


def _guarded(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def guarded(self: Callbacks, *arguments: Any) -> Any:
        guard = self._guard
        if self.failure is None and guard.error is None:
            try:
                try:
                    guard.holding = False  # a timeout must get out of a user's slow function
                    result = method(self, *arguments)
                finally:
                    guard.holding = True
                # The first test is quicker, and nearly always enough.
                if np.vdot(result, result) < _HUGE or np.abs(result).max(initial=0.0) < _HUGE:
                    return result
                if self.undefined_at is None:
                    self.undefined_at = self._x
            except BaseException as error:
                self.failure = error
        raise library().CyIpoptEvaluationError

    return guarded


class Callbacks:
    """For a limited-memory Hessian. `follow` is called once in each iteration."""

    def __init__(self, problem: Problem, request: LocalRequest, follow: Callable[[], None]) -> None:
        self.failure: BaseException | None = None
        self.stopped: Outcome | None = None
        self.undefined_at: Floats | None = None  # the first such point
        self.regularised = True
        self._guard = current_guard()
        self.iterations = self.evaluations = 0
        self._problem, self._request, self._follow = problem, request, follow
        self._evaluator, self._pattern = problem.evaluator, problem.jacobian_plan.outputs
        self._split = int(problem.row_starts[problem.m])
        self._x, self._key, self._values = request.x, b"", np.empty(0)

    @_guarded
    def objective(self, x: Floats) -> float:
        return self._at(x)[-1] + self._problem.constant

    @_guarded
    def constraints(self, x: Floats) -> Floats:
        return self._at(x)[:-1]

    @_guarded
    def gradient(self, x: Floats) -> Floats:
        self._at(x)
        gradient = np.zeros(len(x))
        gradient[self._pattern.columns[self._split :]] = self._evaluator.jacobian()[self._split :]
        return gradient

    @_guarded
    def jacobian(self, x: Floats) -> Floats:
        self._at(x)
        if self._split or not self._problem.m:
            return self._evaluator.jacobian()[: self._split]
        return np.zeros(1)

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        if self._split or not self._problem.m:
            return self._pattern.rows[: self._split], self._pattern.columns[: self._split]
        return _NO_ENTRY, _NO_ENTRY  # Ipopt refuses constraints with an empty Jacobian

    def intermediate(self, mode: int, iteration: int, *measures: float) -> bool:
        try:
            self.iterations, self.regularised = iteration, not iteration or measures[5] > 0
            self._follow()
            self.stopped = expired(self._request.deadline)
            abandon = self._request.abandon
            if abandon and self._key and abandon(self._progress(mode > 0, measures)):
                self.stopped = self.stopped or Outcome.abandoned
        except BaseException as error:
            self.failure = self.failure or error
        return self.failure is None and self.stopped is None and self._guard.error is None

    def _progress(self, restoring: bool, measures: tuple[float, ...]) -> Progress:
        # Ipopt's own figures are scaled, and belong to another problem while it is restoring.
        violation = np.abs(self._problem.limits.residuals(self._values[:-1])).max(initial=0.0)
        objective = float(self._values[-1])
        return Progress(
            self.iterations,
            self._x,
            objective,
            float(violation),
            measures[2],
            restoring,
            measures[3:],
        )

    def _at(self, x: Floats) -> Floats:
        if (key := x.tobytes()) != self._key:
            self._x, self._key, self._values = x, key, self._evaluator.values(x)
            self.evaluations += 1
        return self._values


class ExactCallbacks(Callbacks):
    """With the exact Hessian."""

    def __init__(self, problem: Problem, request: LocalRequest, follow: Callable[[], None]) -> None:
        super().__init__(problem, request, follow)
        assert problem.hessian_plan is not None
        self._plan = problem.hessian_plan
        self._multipliers = np.zeros(problem.m + 1)

    @_guarded
    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        self._at(x)
        self._multipliers[:-1], self._multipliers[-1] = multipliers, objective_factor
        return self._evaluator.hessian(self._plan, self._multipliers)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._plan.rows, self._plan.columns
