"""One launch of a multistart, which ends early if it will find nothing better."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ..._assessment.assessment import Assessment
from ..._forms.scaled import Scaled, row_sizes, scaled
from ..._launch.launcher import Launcher, LaunchRecord
from ..._local.protocol import LocalResult, Outcome, expired
from ..._problem.arrays import Floats
from ..._problem.problem import Box
from ..._process.clock import Deadline
from ..._starts.descents import Descent
from ..parallel import Job

HOP = "hop"  # the heuristic of a launch from a perturbed optimum
_SLACK = 1e-8  # for scaled inequalities: without an interior, Ipopt crawls
_STALLED = Outcome.abandoned, Outcome.tiny_step, Outcome.step_failed, Outcome.restoration_failed
_FINISH = 200  # iterations from a rough descent's end
_CLOSE = 10  # margins
_NEAR = 1e-2  # a distance from a known optimum, relative to each variable's size
_AFTER_A_DESCENT = {"mu_init": 1e-6, "bound_push": 1e-6, "bound_frac": 1e-6}


@dataclass(frozen=True)
class CutShort(LaunchRecord):
    heading_for: float = inf  # the objective that it would have ended at, about


@dataclass(frozen=True)
class Trial(Job):
    """It holds no form, so that it is small to send to a worker."""

    units: Floats  # of the variables
    is_scaled: bool = False
    descent: Descent | None = None  # that goes before the local solver
    rescue: Descent | None = None  # that goes on where the local solver has stalled
    known: tuple[Assessment, ...] = ()  # optima, best first
    margin: float = 0.0  # by which an objective must be lower to count as better
    seed: tuple[int, ...] = (0,)

    def run(self, launcher: Launcher, deadline: Deadline) -> LaunchRecord:
        began = time.perf_counter()
        if self.descent:
            record = self._after(self.descent, launcher, self.plan.x, deadline)
        else:
            record = self._direct(launcher, deadline)
            if self.rescue and _is_stalled(record) and not deadline.passed:
                spent, record = (
                    record.result,
                    self._after(self.rescue, launcher, record.end.x, deadline),
                )
                iterations = spent.iterations + record.result.iterations
                record = replace(record, result=replace(record.result, iterations=iterations))
        # A long search could not hold a form for each launch.
        return replace(record, plan=self.plan, seconds=time.perf_counter() - began)

    def _form(self, launcher: Launcher, x: Floats) -> Scaled:
        problem = launcher.problem
        form = scaled(problem, self.units, row_sizes(problem, x, self.units))
        limits = form.problem.limits
        slack = ~problem.equations * np.minimum(
            _SLACK, form.row_factors * launcher.judge.tolerances.absolute / 4
        )
        return replace(
            form, problem=form.problem.with_limits(Box(limits.lower - slack, limits.upper + slack))
        )

    def _after(
        self, descent: Descent, launcher: Launcher, x: Floats, deadline: Deadline
    ) -> LaunchRecord:
        """The local solver goes on from the descent's end only if that looks better."""
        form = self._form(launcher, x)
        best, factor = self.known[0].objective if self.known else inf, form.factors[-1]
        cutoff, random = (best + self.margin) * factor, np.random.default_rng(self.seed)
        seen = descent(form.problem, form.point_in(x), cutoff, random, deadline)
        x, value = form.point_out(seen.x), seen.value / factor
        if value < best - self.margin:
            forms = (form,) if self.is_scaled else ()
            plan = replace(
                self.plan, x=x, hints=_AFTER_A_DESCENT, forms=forms, most_iterations=_FINISH
            )
            return launcher.launch(plan, deadline)
        end = launcher.judge.point(x)
        result = LocalResult(expired(deadline) or Outcome.abandoned, x, 0, seen.evaluations)
        return CutShort(self.plan, result, end, end, heading_for=value)

    def _direct(self, launcher: Launcher, deadline: Deadline) -> LaunchRecord:
        plan = self.plan
        if self.is_scaled:
            plan = replace(plan, forms=(self._form(launcher, plan.x),))
        if plan.is_smoothed or not self.known:
            return launcher.launch(plan, deadline)
        record = launcher.launch(plan, deadline, goal=lambda *at: bool(self.optimum_near(*at)))
        end, is_cut = record.end, record.result.outcome is Outcome.abandoned
        if is_cut and (goal := self.optimum_near(end.x, end.objective)):
            return CutShort(**vars(record), heading_for=goal.objective)
        return record

    def optimum_near(self, x: Floats, objective: float) -> Assessment | None:
        """A known one that is close both in place and in value."""
        for each in self.known:
            if abs(objective - each.objective) <= _CLOSE * self.margin:
                sizes = np.maximum(np.minimum(self.units, 1.0), np.abs(each.x))
                if (np.abs(x - each.x) <= _NEAR * sizes).all():
                    return each
        return None


def _is_stalled(record: LaunchRecord) -> bool:
    return record.result.outcome in _STALLED and not isinstance(record, CutShort)
