"""Run one launch, and check its end."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from .._forms.form import Composed, Form
from .._local.protocol import LocalRequest, LocalResult, LocalSolver, Outcome, Rescaling, expired
from .._problem.arrays import Floats
from .._problem.problem import Problem
from .._process.clock import NEVER, Deadline
from .._verify.verifier import Check, Verifier
from .following import followed
from .plan import WARM, LaunchPlan
from .rated import RatedPoint
from .watch import Watch

_TIGHTEST = 1e-12  # a scaled violation that rounding still allows


@dataclass(frozen=True)
class LaunchRecord:
    """What a launch did, in the terms of the original problem."""

    plan: LaunchPlan
    result: LocalResult
    end: RatedPoint
    best: RatedPoint  # of its iterates
    seconds: float
    check: Check = Check()
    log: str = ""  # of a launch on a worker


@dataclass(frozen=True)
class Launcher:
    """It pickles, for launches in other processes."""

    problem: Problem
    solver: LocalSolver
    tolerance: float = 1e-4  # the violation that counts as feasible
    verifier: Verifier | None = None

    def launch(
        self,
        plan: LaunchPlan,
        deadline: Deadline = NEVER,
        watch: Watch | None = None,
        log: Callable[[str], None] | None = None,
    ) -> LaunchRecord:
        """With a `watch`, the solve is abandoned when that says so."""
        began, problem = time.perf_counter(), self.problem
        form, inner, best = self._in_stages(plan, deadline, watch, log)
        result = _taken_out(form, inner)
        end = RatedPoint.at(problem, result.x)
        seen, check = [end], Check()
        if not result.outcome.converged:
            seen += [RatedPoint.at(problem, problem.bounds.clip(x)) for x in (best, plan.x)]
        elif self.verifier and isinstance(form, Composed):
            inner = _taken_out(form.second, inner)
            check = self.verifier.check_reformulated(problem, result, form.first.problem, inner)
        elif self.verifier:
            check = self.verifier.check(problem, result, plan.x)
        elif isinstance(form, Composed) and end.violation > self.tolerance:
            result = replace(result, outcome=Outcome.abandoned)  # it holds only in that form
        least = min(seen, key=lambda point: point.rank(self.tolerance))
        return LaunchRecord(plan, result, end, least, time.perf_counter() - began, check)

    def _in_stages(
        self,
        plan: LaunchPlan,
        deadline: Deadline,
        watch: Watch | None,
        log: Callable[[str], None] | None,
    ) -> tuple[Form, LocalResult, Floats]:
        """The last form that counts, and what `_solve` gave for it."""
        forms, iterations, evaluations = plan.forms or (Form(self.problem),), 0, 0
        multipliers = plan.multipliers and forms[0].multipliers_in(plan.multipliers)
        request = LocalRequest(
            forms[0].point_in(plan.x), deadline, multipliers, plan.hints, log=log
        )
        for stage, form in enumerate(forms):
            inner, best = self._solve(form, request, watch and watch.renewed(plan.most_iterations))
            iterations, evaluations = iterations + inner.iterations, evaluations + inner.evaluations
            if inner.outcome.converged or stage < len(forms) - plan.optional_forms:
                kept = form, inner, form.point_out(best)
            if not inner.outcome.converged:
                break
            hints = {**plan.hints, **WARM}
            request = replace(request, x=inner.x, multipliers=inner.multipliers, hints=hints)
        return kept[0], replace(kept[1], iterations=iterations, evaluations=evaluations), kept[2]

    def _solve(
        self, form: Form, request: LocalRequest, watch: Watch | None
    ) -> tuple[LocalResult, Floats]:
        """The result and the best iterate. Like the request, they are in the form's terms."""
        tolerance = self.tolerance
        if late := expired(request.deadline):
            return LocalResult(late, form.problem.bounds.clip(request.x)), request.x
        if form.row_factors is not None:
            tolerance = max(tolerance * float(form.row_factors.min(initial=1.0)), _TIGHTEST)
            request = replace(request, rescaling=Rescaling(tolerance, 1.0, 1.0))
        return followed(self.solver, form.problem, request, watch, tolerance)


def _taken_out(form: Form, result: LocalResult) -> LocalResult:
    return replace(
        result,
        x=form.point_out(result.x),
        multipliers=result.multipliers and form.multipliers_out(result.multipliers),
        undefined_at=None if result.undefined_at is None else form.point_out(result.undefined_at),
    )
