"""Feasible points that no step leads to: beyond a pole, or past terms that have underflowed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._problem.arrays import Floats, Ints
from ..._problem.nonsmooth import divisors
from ..._problem.problem import Box
from ..._starts.plateaus import saturated
from ..._starts.repair import enter_domains
from ..._starts.wide_search import feasible_point, is_searchable, moved_into
from ..launcher import LaunchRecord
from ..plan import LaunchPlan, plan_at
from ..search import Search
from .relaunch import EXACT_BOUNDS, NEARBY, end_form

_SHARE = 0.15  # of the time left
_ROOM = 0.2  # of the width of a variable's range


def never_feasible(search: Search) -> LaunchRecord | None:
    """Where a launch has found nothing feasible, a small problem can be searched widely."""
    return search.records[0] if is_searchable(search.problem) and _is_lost(search) else None


def behind_a_pole(search: Search) -> LaunchRecord | None:
    """A violated constraint divides by something, or has a term that has gone flat."""
    first, problem = search.records[0], search.problem
    if not _is_lost(search) or not len(rows := _violated(search, first)):
        return None
    if len(divisors(problem.graph, rows)):
        return first
    flat = problem.graph.owners[saturated(problem, first.best.x)[0]]
    return (
        first if problem.graph.reached(None, problem.graph.outputs.take(rows))[flat].any() else None
    )


def within_propagated_bounds(search: Search, record: LaunchRecord) -> LaunchPlan | None:
    problem = search.problem
    x = moved_into(search.box, problem.bounds, record.plan.x)
    if np.array_equal(x, problem.bounds.clip(record.plan.x)):
        return None
    return _from(search, "the bounds that the constraints imply", x)


def wide_search(search: Search, record: LaunchRecord) -> LaunchPlan | None:
    deadline, centre = search.deadline.share(_SHARE), search.problem.bounds.clip(search.start)
    x = feasible_point(search.problem, search.box, centre, search.stream("afar"), deadline)
    search.was_searched = x is None and not deadline.passed
    return None if x is None else _from(search, "a feasible point, from a wide search", x)


def _is_lost(search: Search) -> bool:
    return not (search.is_solved or any(search.is_feasible(each.best) for each in search.records))


def _violated(search: Search, record: LaunchRecord) -> Ints:
    x = record.best.x
    return np.flatnonzero(~(search.problem.violations(x) <= search.allowed(x)))


def _from(search: Search, origin: str, x: Floats) -> LaunchPlan:
    x = enter_domains(search.problem, x, search.stream(origin), search.deadline)
    plan = plan_at(search.problem, search.options, origin, x, search.own.x)
    plan = replace(plan, hints={**plan.hints, **NEARBY})
    if not search.launcher.solver.takes_forms:
        return plan
    search.fence = _fence(search)
    return replace(plan, forms=(end_form(search, x),), hints={**plan.hints, **EXACT_BOUNDS})


@np.errstate(all="ignore")
def _fence(search: Search) -> Box:
    """Bounds that keep a launch near the feasible set, but that no feasible point touches."""
    box, bounds = search.box, search.problem.bounds
    room = _ROOM * (box.upper - box.lower) + _ROOM**8 * np.abs([box.lower, box.upper]).max(axis=0)
    room = np.where(room > 0, room, np.inf)
    return Box(np.fmax(box.lower - room, bounds.lower), np.fmin(box.upper + room, bounds.upper))
