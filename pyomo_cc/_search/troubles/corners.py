"""Kinks, powers at a bound and complementarity, where a solver for smooth problems stalls."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._problem.nonsmooth import complementary_rows, has_edges, has_switches
from ..launcher import LaunchRecord
from ..plan import LaunchPlan, plan_at
from ..search import Search
from .relaunch import AT_A_ROOT, BETTER, corners_at, leading, ran_off, without_corners


def undefined_beyond_a_bound(search: Search) -> LaunchRecord | None:
    """Ipopt relaxes each bound a little, and a root or a logarithm has no value out there."""
    if search.is_solved or "bound_relax_factor" in search.user_options:
        return None
    for record in search.records:
        x, bounds = record.result.undefined_at, search.problem.bounds
        if x is not None and np.isfinite(x).all() and bounds.residuals(x).any():
            return record
    return None


def exact_bounds(search: Search, record: LaunchRecord) -> LaunchPlan | None:
    if not search.launcher.solver.takes_hints:
        return None
    plan = record.plan
    hints = {**plan.hints, "bound_relax_factor": 0.0}
    return replace(plan, origin=f"{plan.origin}, with exact bounds", hints=hints)


def failed_at_a_corner(search: Search) -> LaunchRecord | None:
    """Iterates that hop over a crease need not end near it, but those at a root's edge do."""
    first, problem = search.records[0], search.problem
    if search.is_solved or not search.launcher.solver.takes_forms:
        return None
    if has_switches(problem.graph) or len(complementary_rows(problem)):
        return first
    if not has_edges(problem.graph):
        return None
    near = (each for each in search.records if _is_at_a_root(search, each))
    return next(near, None)


def _is_at_a_root(search: Search, record: LaunchRecord) -> bool:
    ends = (search.problem.bounds.clip(each.x) for each in (record.end, record.best))
    return any(len(corners_at(search, x).steep) for x in ends)


def stuck_at_a_double_zero(search: Search) -> LaunchRecord | None:
    """Where both factors of `x*y == 0` vanish, a huge multiplier can balance any slope."""
    record, problem = leading(search), search.problem
    if record is None or any(each.plan.is_smoothed for each in search.records):
        return None
    if not (search.options.verify and search.launcher.solver.takes_forms and problem.has_objective):
        return None
    if not (problem.graph.named("product") and len(complementary_rows(problem))):
        return None
    return record if len(corners_at(search, record.end.x).double_zeros()) else None


def better_but_loose(search: Search) -> LaunchRecord | None:
    """The smoothed form has beaten a solution, at a point that does not quite hold."""
    last, best = search.records[-1], leading(search)
    return last if best and not search.succeeded(last) and has_beaten(last, best) else None


def has_beaten(record: LaunchRecord, solution: LaunchRecord) -> bool:
    if solution.plan.is_smoothed or not record.plan.is_smoothed or ran_off(record.end.x, solution):
        return False
    return record.end.objective < solution.end.objective - BETTER * solution.check.scale


def as_written(search: Search, record: LaunchRecord) -> LaunchPlan:
    """Each product has chosen its side by now, and only those at a double zero are still off."""
    plan = plan_at(search.problem, search.options, "the smoothed end, as written", record.end.x)
    return replace(plan, hints={**plan.hints, **AT_A_ROOT})


def softened_from_the_best(search: Search, record: LaunchRecord) -> LaunchPlan:
    x = record.best.x if np.abs(record.best.x).max() < 1e12 else record.plan.x
    origin = "the best point so far, smoothed"
    return without_corners(search, plan_at(search.problem, search.options, origin, x))
