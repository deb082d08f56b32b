"""Run the local solver while following its iterates: here, or where it can be ended at once."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Any

from .._assessment.assessment import Assessment, is_better
from .._forms.form import Form
from .._local.protocol import LocalRequest, LocalResult, LocalSolver, Outcome, Progress, expired
from .._local.tuned_ipopt import TunedIpopt
from .._problem.arrays import Floats
from .._problem.external import External
from .._problem.problem import Problem
from .._process.subprocess import Ended, Send, Unavailable, run_in_subprocess

logger = logging.getLogger("pyomo_cc")

# From these sizes on, one iteration can take seconds.
_ORDER = 4500  # variables and constraints
_ENTRIES = 60_000  # of the Jacobian and the Hessian

# The iteration, objective, violation, dual error and whether it is restoring; then `Progress.step`.
Row = tuple[Any, ...]
Callback = Callable[[Row, Floats], bool]  # given the user's point too; true to end the solve


class _Interrupted(Exception):
    pass


class Trail:
    """What is kept of a launch's iterations. It lives in the user's process."""

    def __init__(self, log: Callable[[str], None] | None, callback: Callback | None) -> None:
        self.rows: list[Row] = []
        self.log, self.callback = log, callback

    def begin(self, form: Form, x: Floats, iterations: int) -> None:
        """A stage, after so many iterations of earlier ones."""
        self._form, self._before, self.best, self.iterations = form, iterations, x, 0
        self._factor = float(form.scaling.factors[-1]) if form.scaling else 1.0

    def receive(self, message: Any) -> None:
        if isinstance(message, str):
            return self.log(message) if self.log else None
        (self.iterations, objective, *rest), x, is_best = message
        self.best = x if is_best else self.best
        self.rows.append((self._before + self.iterations, objective / self._factor, *rest))
        if self.callback and self.callback(self.rows[-1], self._form.point_out(x)):
            raise _Interrupted


def followed(
    solver: LocalSolver, problem: Problem, request: LocalRequest, trail: Trail, tolerance: float
) -> LocalResult:
    def solve(send: Send) -> LocalResult:
        best = Assessment(request.x, inf, inf, False)

        def abandon(now: Progress) -> bool:
            nonlocal best
            iterate = Assessment(now.x, now.objective, now.violation, now.violation <= tolerance)
            best = iterate if is_better(iterate, best) else best
            row = now.iteration, now.objective, now.violation, now.dual_error, now.restoring
            is_wanted = best is iterate or trail.callback
            send((row + now.step, now.x if is_wanted else None, best is iterate))
            return bool(request.abandon and request.abandon(now))

        return solver.solve(problem, replace(request, abandon=abandon, log=trail.log and send))

    try:
        if solver.takes_forms and _needs_a_subprocess(solver, problem, request):
            with suppress(Unavailable):
                return run_in_subprocess(solve, trail.receive, request.deadline)
        return solve(trail.receive)
    except _Interrupted:
        return LocalResult(Outcome.interrupted, trail.best, trail.iterations)
    except Ended as end:
        if outcome := not end.has_died and expired(request.deadline):
            return LocalResult(outcome, trail.best, trail.iterations)
    message = "The local solver's process died, perhaps for lack of memory."
    logger.warning(message)
    return LocalResult(Outcome.error, trail.best, trail.iterations, message=message)


def _needs_a_subprocess(solver: LocalSolver, problem: Problem, request: LocalRequest) -> bool:
    """The user's own functions may keep state, which another process would lose."""
    entries = len(problem.jacobian_plan.outputs.rows)
    is_exact = getattr(solver, "options", {}).get("hessian_approximation") != "limited-memory"
    if is_exact and problem.hessian_plan:  # which is then made once, and not in each process
        entries += len(problem.hessian_plan.rows)
    is_large = problem.n + problem.m >= _ORDER or entries >= _ENTRIES
    if not is_large or any(isinstance(g.operator, External) for g in problem.graph.groups):
        return False
    if request.is_plain or not (isinstance(solver, TunedIpopt) and solver.linear_solver(problem)):
        return True
    # With our linear solver only dense factors take long, and only a time limit cannot wait.
    return request.deadline.left < inf and not solver.iterates_quickly(problem)
