"""Tell when a launch has stalled or is diverging, so that the work goes to the next one."""

from __future__ import annotations

from math import inf

from .._assessment.tolerances import CLEAR_GAIN, FEASIBILITY
from .._local.protocol import Progress
from .._problem.problem import Problem

PATIENCE = 250  # iterations without headway
LEAST_PATIENCE = 40  # where each is dear, as in a large problem or in a line search across kinks
_WORK = 6e6  # those iterations times the size of an evaluation
_BLOW_UP, _WATCHDOG = 1e8, 4  # growth of the violation, and the iterations that Ipopt can take back
_NEAR = 1e-2  # the violation below which a lower objective counts


def patience_for(problem: Problem, is_exact: bool) -> float:
    hessian = problem.hessian_plan if is_exact else None
    work = problem.evaluator.size + (len(hessian.rows) if hessian else 0)
    return min(max(_WORK / work, LEAST_PATIENCE), PATIENCE)


class Monitor:
    """Headway is a new low in the violation, the KKT error or, near feasibility, the objective."""

    def __init__(self, patience: float, most_iterations: float = inf, work: float = 0) -> None:
        self._patience, self._most = patience, most_iterations
        # Far from feasibility another start is the better bet, unless iterations are cheap.
        self._far_patience = (
            max(patience / 3, LEAST_PATIENCE) if 3 * work * PATIENCE > _WORK else patience
        )
        self._violation = self._objective = self._error = self._first = inf
        self._last_headway = self._blown_up = 0

    def gives_up(self, now: Progress) -> bool:
        if self._first == inf:
            self._first = now.violation
        if self._has_gained(now):
            self._last_headway = now.iteration
        is_huge = self._patience < inf and now.violation > _BLOW_UP * max(1.0, self._first)
        self._blown_up = self._blown_up + 1 if is_huge else 0
        patience = self._patience if now.violation <= _NEAR else self._far_patience
        is_stalled = now.iteration - self._last_headway > patience
        return is_stalled or now.iteration >= self._most or self._blown_up > _WATCHDOG

    def _has_gained(self, now: Progress) -> bool:
        before = self._violation, self._objective, self._error
        if now.violation < 0.8 * self._violation and self._violation > FEASIBILITY:
            self._violation = now.violation
        if not now.restoring:
            # Any steady descent through feasible points will end at an optimum.
            least = CLEAR_GAIN if now.violation <= FEASIBILITY else 0.02
            gain = self._objective - now.objective
            if now.violation <= _NEAR and gain > least * abs(now.objective) + 1e-9:
                self._objective = now.objective
            if (error := max(now.violation, now.dual_error)) < 0.7 * self._error:
                self._error = error
        return before != (self._violation, self._objective, self._error)
