"""Run the local solver while following its iterates: here, or where it can be ended at once."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Any

from .._local.protocol import LocalRequest, LocalResult, LocalSolver, Outcome, Progress, expired
from .._problem.arrays import Floats
from .._problem.external import External
from .._problem.problem import Problem
from .._process.subprocess import Ended, Send, Unavailable, run_in_subprocess
from .rated import RatedPoint
from .watch import Watch

logger = logging.getLogger("pyomo_cc")

# From these sizes on, one iteration can take seconds.
_ORDER = 4500  # variables and constraints
_ENTRIES = 60_000  # of the Jacobian and the Hessian
_SLOW, _PER_ENTRY = 0.5, 1e-5  # seconds; an ordinary iteration takes 1e-6 for each entry


def followed(
    solver: LocalSolver,
    problem: Problem,
    request: LocalRequest,
    watch: Watch | None,
    tolerance: float,
) -> tuple[LocalResult, Floats]:
    """The result, and the best iterate."""
    trail = _Trail(request.x, request.log)

    def solve(send: Send) -> LocalResult:
        best = trail.best

        def abandon(progress: Progress) -> bool:
            nonlocal best
            iterate = RatedPoint(progress.x, progress.objective, progress.violation)
            is_better = iterate.rank(tolerance) < best.rank(tolerance)
            best = iterate if is_better else best
            send((progress.iteration, iterate if is_better else None))
            return watch is not None and watch.hopeless(progress)

        return solver.solve(problem, replace(request, abandon=abandon, log=request.log and send))

    if solver.takes_forms and _goes_apart(solver, problem):
        silence = longest_iteration(problem) if watch and watch.is_brisk else inf
        try:
            with suppress(Unavailable):
                return run_in_subprocess(
                    solve, trail.receive, request.deadline, silence
                ), trail.best.x
        except Ended as end:
            return _cut_short(request, trail, end.has_died), trail.best.x
    return solve(trail.receive), trail.best.x


class _Trail:
    def __init__(self, x: Floats, log: Callable[[str], None] | None) -> None:
        self.best, self.iterations, self._log = RatedPoint(x, inf, inf), 0, log

    def receive(self, message: Any) -> None:
        if not isinstance(message, str):
            self.iterations, self.best = message[0], message[1] or self.best
        elif self._log:
            self._log(message)


def longest_iteration(problem: Problem) -> float:
    """In seconds, if the factors stay about as sparse as the matrix."""
    plan = vars(problem).get("hessian_plan")
    entries = len(problem.jacobian_plan.outputs.rows) + (len(plan.rows) if plan else 0)
    return _SLOW + _PER_ENTRY * (entries + problem.n + problem.m)


def _goes_apart(solver: LocalSolver, problem: Problem) -> bool:
    """The user's own functions may keep state, which another process would lose."""
    entries = len(problem.jacobian_plan.outputs.rows)
    is_exact = getattr(solver, "options", {}).get("hessian_approximation") != "limited-memory"
    if is_exact and problem.hessian_plan:  # which is then made once, and not in each process
        entries += len(problem.hessian_plan.rows)
    is_large = problem.n + problem.m >= _ORDER or entries >= _ENTRIES
    return is_large and not any(isinstance(g.operator, External) for g in problem.graph.groups)


def _cut_short(request: LocalRequest, trail: _Trail, has_died: bool) -> LocalResult:
    if not has_died:
        outcome = expired(request.deadline) or Outcome.abandoned
        return LocalResult(outcome, trail.best.x, trail.iterations, is_sluggish=True)
    message = "The local solver's process died, perhaps for lack of memory."
    logger.warning(message)
    return LocalResult(Outcome.error, trail.best.x, trail.iterations, message=message)
