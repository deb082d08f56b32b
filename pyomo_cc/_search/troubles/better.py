"""Solutions that pass every check, though a better feasible point is known or likely."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._forms.form import Form
from ..._problem.arrays import Ints
from ..._problem.nonsmooth import has_switches
from ..._problem.sizes import Sizes
from ..._starts.wide_search import better_point, is_searchable
from ..launcher import LaunchRecord
from ..plan import LaunchPlan
from ..search import Search
from .relaunch import BETTER, NEARBY, going_on, ran_off, without_corners

_RESTING = 1e5  # from its only bound, where Ipopt's barrier leaves a variable that nothing pulls
_ABOUT = 0.01
_NIL = 1e-6  # a variable's effect on a row, relative to the size of that
_TIGHT = 1e-6  # a violation that cannot account for a clear gain
_LEAST_GAIN = 1e-30  # on an objective of 0, whose scale nothing shows
_SHARE = 0.15  # of the time left
_PASSED, _FOUND = "the best point of launch {}", "a better point, from a wide search"


def _solution(search: Search) -> LaunchRecord | None:
    if search.is_simulation or not (search.options.verify and search.problem.has_objective):
        return None
    return search.best_of([each for each in search.records if search.succeeded(each)])


def beater(search: Search, solution: LaunchRecord) -> LaunchRecord | None:
    """The failed launch that passed the best feasible point, if that is clearly better."""
    most = solution.end.objective - BETTER * solution.check.scale
    found = [
        each
        for each in search.records
        if not (each.result.outcome.converged or ran_off(each.best.x, solution))
        and each.best.objective < most
        and each.best.violation <= max(solution.end.violation, _TIGHT)
        and search.is_feasible(each.best)
    ]
    return min(found, key=lambda each: each.best.objective, default=None)


def beaten(search: Search) -> LaunchRecord | None:
    solution = _solution(search) if len(search.records) > 1 else None
    return beater(search, solution) if solution else None


def from_its_best(search: Search, record: LaunchRecord) -> LaunchPlan:
    plan = replace(going_on(search, record, _PASSED, record.best.x), mends=None)
    is_rough = has_switches(search.problem.graph) and search.launcher.solver.takes_forms
    if is_rough and not plan.is_smoothed:
        return without_corners(search, plan)
    return replace(plan, hints={**plan.hints, **NEARBY})


@np.errstate(invalid="ignore")
def drifted(search: Search, record: LaunchRecord) -> Ints:
    """The variables in nonlinear terms that only the barrier has put where they are."""
    problem, bounds, x = search.problem, search.problem.bounds, record.end.x
    form = record.plan.forms[-1] if record.plan.forms else Form(problem)
    slacks = form.problem.bounds.slacks(form.point_in(x))[: problem.n]
    rests = np.abs(slacks - _RESTING) <= _ABOUT * _RESTING
    rests &= np.isinf(bounds.upper - bounds.lower) & problem.in_nonlinear_terms
    if rests.any():  # a pressure in pascals may be there for a reason
        sizes, pattern = Sizes.at(problem, x, search.clues.typical), problem.jacobian_plan.outputs
        matters = np.abs(sizes.slopes * x[pattern.columns]) > _NIL * sizes.rows[pattern.rows]
        rests[pattern.columns[matters]] = False
    return np.flatnonzero(rests)


def adrift(search: Search) -> LaunchRecord | None:
    """Some variable has ceased to matter, as where a process has shut down."""
    solution = _solution(search)
    if solution is None or not len(drifted(search, solution)):
        return None
    is_new = not any(each.plan.origin == _FOUND for each in search.records)
    return solution if is_new and is_searchable(search.problem) else None


def from_a_better_point(search: Search, record: LaunchRecord) -> LaunchPlan | None:
    problem, objective = search.problem, record.end.objective
    most = objective - max(BETTER * abs(objective), record.check.penalty, _LEAST_GAIN)
    centre, deadline = problem.bounds.clip(search.start), search.deadline.share(_SHARE)
    x = better_point(problem, search.box, centre, most, search.stream("adrift"), deadline)
    if x is None:
        return None
    plan = going_on(search, record, _FOUND, x)
    return replace(plan, hints={**plan.hints, **NEARBY}, mends=None)
