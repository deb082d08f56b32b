"""Run one launch, and have its end assessed."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._assessment.assessment import Assessment, best_of
from .._assessment.defect import Defect, no_indices
from .._assessment.dependence import dependent_at, set_aside
from .._assessment.judge import Judge
from .._assessment.tolerances import DOUBT, ROUNDING, SAME_VALUE
from .._forms.form import Composed, Form
from .._local.protocol import (
    LocalRequest,
    LocalResult,
    LocalSolver,
    Outcome,
    Progress,
    Rescaling,
    expired,
)
from .._problem.arrays import Floats, Ints
from .._problem.problem import Box, Problem
from .._process.clock import NEVER, Deadline
from .._starts.projection import project
from .following import Callback, Row, Trail, followed
from .monitor import Monitor
from .padding import Padded
from .plan import WARM, Dependence, Plan

Log = Callable[[str], None]
# Whether a point and its objective make it needless to go on.
Goal = Callable[[Floats, float], bool]


@dataclass(frozen=True)
class LaunchRecord:
    """What a launch did, in the terms of the user's problem."""

    plan: Plan
    result: LocalResult
    end: Assessment
    best: Assessment  # of its iterates
    seconds: float = 0.0
    converged: bool = False  # by the local solver's word, unless that allows a large violation
    aside: Ints = field(default_factory=no_indices)  # the equations that it found dependent
    rows: Sequence[Row] = ()  # one for each iteration
    log: str = ""  # of a launch on a worker

    @property
    def succeeded(self) -> bool:
        return self.converged and not self.end.doubts

    @property
    def shows_dependence(self) -> bool:
        is_padded = self.plan.dependence is Dependence.padded
        return bool(len(self.aside) or is_padded or self.end.find("dependent"))


@dataclass(frozen=True)
class _Stage:
    form: Form
    problem: Problem  # the form's, less any dependent equations
    result: LocalResult  # in the form's terms, like the best iterate
    best: Floats


@dataclass(frozen=True)
class Launcher:
    """It pickles, for launches in other processes."""

    problem: Problem  # the judge's, less the equations that are set aside for good
    solver: LocalSolver
    judge: Judge
    user_options: frozenset[str] = frozenset()  # the names of those given for the local solver
    callback: Callback | None = None

    @property
    def is_tuned(self) -> bool:
        """Whether a linear solver of ours stands in for Ipopt's, so that iterates can differ."""
        choice = getattr(self.solver, "linear_solver", None)
        return bool(choice and choice(self.problem))

    def launch(
        self,
        plan: Plan,
        deadline: Deadline = NEVER,
        log: Log | None = None,
        goal: Goal | None = None,
    ) -> LaunchRecord:
        began, trail, judge = time.perf_counter(), Trail(log, self.callback), self.judge
        stage = self._in_stages(plan, deadline, trail, goal)
        if stage.result.outcome is Outcome.invalid_option and plan.hints:  # one has clashed
            stage = self._in_stages(replace(plan, hints={}), deadline, trail, goal)
        result = stage.form.result_out(stage.result)
        aside = np.flatnonzero(
            (stage.form.problem.equations & ~stage.problem.equations)[: self.problem.m]
        )
        if result.outcome.converged:
            best = end = self._assessed(plan, stage, result.x)
            is_trusted = judge.is_checking or not plan.forms
            if end.violation > judge.tolerances.absolute and (len(aside) or not is_trusted):
                failure = Outcome.locally_infeasible if len(aside) else Outcome.abandoned
                result = replace(result, outcome=failure)  # it holds only in that form
        else:
            points = (result.x, stage.form.point_out(stage.best), plan.x)
            seen = [judge.point(self.problem.bounds.clip(x)) for x in points]
            end = seen[0] if np.array_equal(seen[0].x, result.x) else judge.point(result.x)
            best = best_of(seen, lambda each: each) or end
        seconds, converged = time.perf_counter() - began, self._has_converged(result.outcome, end)
        return LaunchRecord(plan, result, end, best, seconds, converged, aside, trail.rows)

    def _has_converged(self, outcome: Outcome, end: Assessment) -> bool:
        asked_for = outcome is Outcome.acceptable and any(
            name.startswith("acceptable_") for name in self.user_options
        )
        holds = end.is_feasible or end.violation <= self.judge.tolerances.absolute
        return outcome is Outcome.optimal or asked_for or (outcome.converged and holds)

    def _assessed(self, plan: Plan, stage: _Stage, x: Floats) -> Assessment:
        """Optimality is judged in the user's units, and where it has a meaning."""
        form, result, start = stage.form, stage.result, None
        if isinstance(form, Composed):
            solved, result = form.first.problem, form.second.result_out(result)
        else:
            solved, result, start = self._whole(plan), form.result_out(result), plan.x
        if stage.problem is not form.problem:
            solved = set_aside(solved, np.flatnonzero(solved.equations & ~stage.problem.equations))
        end = self.judge.end(x, solved, result, start)
        return replace(end, defects=tuple(d for d in end.defects if not _is_settled(d, plan, end)))

    def _whole(self, plan: Plan) -> Problem:
        return self.judge.problem if plan.is_plain else self.problem

    def _in_stages(self, plan: Plan, deadline: Deadline, trail: Trail, goal: Goal | None) -> _Stage:
        """The last stage that counts, with the iterations of all."""
        forms, iterations, evaluations = plan.forms or (Form(self._whole(plan)),), 0, 0
        multipliers = plan.multipliers and forms[0].multipliers_in(plan.multipliers)
        request = LocalRequest(forms[0].point_in(plan.x), deadline, multipliers, plan.hints)
        for count, form in enumerate(forms):
            trail.begin(form, request.x, iterations)
            stage = self._stage(plan, form, request, trail, goal)
            result = stage.result
            iterations, evaluations = (
                iterations + result.iterations,
                evaluations + result.evaluations,
            )
            is_optional = count >= len(forms) - plan.optional_forms
            if result.outcome.converged or not is_optional or result.outcome is Outcome.interrupted:
                kept = stage
            if not result.outcome.converged:
                break
            hints = {**plan.hints, **WARM}
            request = replace(request, x=result.x, multipliers=result.multipliers, hints=hints)
        return replace(
            kept, result=replace(kept.result, iterations=iterations, evaluations=evaluations)
        )

    def _stage(
        self, plan: Plan, form: Form, request: LocalRequest, trail: Trail, goal: Goal | None
    ) -> _Stage:
        problem, tolerance, factor = form.problem, self.judge.tolerances.absolute, 1.0
        if late := expired(request.deadline):
            return _Stage(
                form, problem, LocalResult(late, problem.bounds.clip(request.x)), request.x
            )
        if form.scaling:
            (units, factors), factor = form.scaling, float(form.scaling.factors[-1])
            tolerance = max(tolerance * float(factors[:-1].min(initial=1.0)), 10 * ROUNDING)
            request = replace(
                request, rescaling=Rescaling(tolerance, factor * float(units.min()), factor)
            )
        if plan.dependence is Dependence.set_aside:
            request = replace(request, x=project(problem, request.x, deadline=request.deadline))
            problem = _of_full_rank(problem, request.x, tolerance)
        monitor = Monitor(plan.patience, plan.most_iterations, self.problem.evaluator.size)

        def abandon(now: Progress) -> bool:
            is_there = goal is not None and goal(form.point_out(now.x), now.objective / factor)
            return is_there or monitor.gives_up(now)

        request = replace(request, abandon=abandon, is_plain=plan.is_plain and self.is_tuned)
        is_padded = plan.dependence and (
            plan.dependence is Dependence.padded or problem.has_surplus
        )
        solver = Padded(self.solver, tolerance) if is_padded else self.solver
        result = followed(solver, problem, request, trail, tolerance)
        return _Stage(form, problem, result, trail.best)


def _is_settled(defect: Defect, plan: Plan, end: Assessment) -> bool:
    """By a launch that was made to look into it."""
    if defect.kind == "relaxed":
        return plan.hints.get("bound_relax_factor") == 0
    if defect.kind == "dependent":
        return plan.dependence is Dependence.padded
    if defect.kind != "stationarity" or plan.confirms is None:
        return False
    # With no proper multipliers, an end stands if the scaled form does not leave it.
    has_stayed = abs(end.objective - plan.confirms) <= 10 * SAME_VALUE * end.scale
    has_vanished = defect.error <= DOUBT * ROUNDING * abs(plan.confirms) and not has_stayed
    return has_vanished or (has_stayed and defect.is_degenerate)


def _of_full_rank(problem: Problem, x: Floats, tolerance: float) -> Problem:
    """If the equations agree only up to rounding, each keeps its least-squares share of that."""
    if not len(rows := dependent_at(problem, x)):
        return problem
    equations, values = np.flatnonzero(problem.equations), problem.evaluate(x)[1]
    if problem.violations(x)[equations].max() <= tolerance:
        met = Box(values[equations], values[equations])
        problem = problem.with_limits(problem.limits.spliced(equations, met))
    return set_aside(problem, rows)
