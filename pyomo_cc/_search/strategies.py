"""The starts to try after a failure, in order. Each differs in kind from those before it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._local.ipopt import Ipopt
from .._problem.arrays import Floats
from .._problem.problem import Box
from .._starts.projection import project
from .._starts.recipe import improved
from .._starts.repair import enter_domains, repair
from .launcher import Launcher
from .plan import LaunchPlan, plan_at
from .search import Search
from .troubles.relaunch import EXACT_BOUNDS, start_form, without_corners
from .troubles.units import has_odd_units, scaled_from_the_start

Strategy = Callable[[Search], LaunchPlan | None]

_PROJECTIONS = 30
_SHARE = 0.15  # of the time left, for making a start
_SOLVE_SHARE = 0.8
_ADAPTIVE = {"mu_strategy": "adaptive"}
_MEANINGFUL = 1e4  # a range below this says something about the variable's size


def unchanged(search: Search) -> LaunchPlan:
    """Consensus can spoil a start that the local solver would have done well from."""
    return search.own


def projected_ones(search: Search) -> LaunchPlan:
    """Products, quotients and powers are at their tamest at 1."""
    problem = search.problem
    return _projected(search, "all ones", problem.bounds.push_inside(np.ones(problem.n)))


def projected_adaptive(search: Search) -> LaunchPlan:
    return _adaptive(search, _projected(search, search.own.origin, search.start))


def positive_adaptive(search: Search) -> LaunchPlan:
    return _adaptive(search, _by_consensus(search, "a positive random point", _positive(search)))


def projected_random(search: Search) -> LaunchPlan:
    bounds, near = search.problem.bounds, _near_origin(search)
    whole = bounds.upper - bounds.lower < _MEANINGFUL
    lower, upper = (
        np.where(whole, bounds.lower, near.lower),
        np.where(whole, bounds.upper, near.upper),
    )
    return _projected(search, "a random point", search.random.uniform(lower, upper))


def feasibility_first(search: Search) -> LaunchPlan | None:
    """Solve without the objective, whose pull can lead away from every feasible point."""
    problem, solver = search.problem, search.launcher.solver
    if not (isinstance(solver, Ipopt) and problem.m and problem.has_objective):
        return None
    start = _by_consensus(search, "feasibility first", _positive(search))
    launcher = Launcher(problem.subproblem(np.arange(problem.m)), solver, search.tolerance)
    deadline = search.deadline.share(0.5)
    found = launcher.launch(start, deadline, search.watch(start)).best.x
    x = enter_domains(problem, found, search.random, deadline)
    return replace(_start(search, start.origin, x), violation_before=start.violation_before)


def scaled_values(search: Search) -> LaunchPlan | None:
    return scaled_from_the_start(search, search.records[0]) if search.records else None


def best_so_far(search: Search) -> LaunchPlan:
    return _projected(search, "the best point so far", search.best().x)


def larger_random(search: Search) -> LaunchPlan:
    """Each time it is used, it looks ten times further out."""
    origin = "a larger random point"
    uses = sum(record.plan.origin == origin for record in search.records)
    box = _near_origin(search, 10.0 ** (1 + uses % 4))
    return _by_consensus(search, origin, search.random.uniform(box.lower, box.upper))


STRATEGIES: list[Strategy] = [
    unchanged,
    projected_adaptive,
    projected_ones,
    positive_adaptive,
    projected_random,
    feasibility_first,
    scaled_values,
    best_so_far,
    larger_random,
]


@dataclass
class FurtherStarts:
    """Go round the strategies. Where they all lead back to known starts, take samples as drawn."""

    search: Search
    _turn: int = 0
    _launched: int = -1  # when this round began

    def __iter__(self) -> FurtherStarts:
        return self

    def __next__(self) -> LaunchPlan:
        search, round_ = self.search, (*STRATEGIES, as_drawn)
        while not search.deadline.passed:
            if self._turn == 0:
                if len(search.records) == self._launched:
                    break
                self._launched = len(search.records)
            strategy, self._turn = round_[self._turn], (self._turn + 1) % len(round_)
            if strategy is as_drawn and len(search.records) > self._launched + 1:
                continue
            plan = _plan(search, strategy)
            if plan is not None and not any(plan.repeats(each.plan) for each in search.records):
                return plan
        raise StopIteration

    def foreseen(self) -> FurtherStarts:
        """The starts that follow if the launches show nothing new. Drawing them changes nothing."""
        return replace(self, search=self.search.twin())


def _plan(search: Search, strategy: Strategy) -> LaunchPlan | None:
    plan = _in_scaled_form(search, strategy) if _units_mislead(search) else strategy(search)
    if plan is not None and strategy is not unchanged and _corners_hinder(search):
        return without_corners(search, replace(plan, origin=f"{plan.origin}, smoothed"))
    return plan


def _corners_hinder(search: Search) -> bool:
    """Where smoothing has led to feasible points, every other start is smoothed."""
    smoothed = (each for each in search.records if each.plan.is_smoothed)
    helps = any(search.is_feasible(each.best) for each in smoothed)
    return helps and not search.records[-1].plan.is_smoothed


def _units_mislead(search: Search) -> bool:
    """Whether the local solver has taken an infeasible point for a solution."""
    unscaled = (each for each in search.records if not each.plan.forms)
    misled = any(not r.check.is_feasible and r.end.violation <= search.tolerance for r in unscaled)
    return misled and search.launcher.solver.takes_forms and has_odd_units(search)


def _in_scaled_form(search: Search, strategy: Strategy) -> LaunchPlan | None:
    """There, "all ones" and "within 10 of the origin" are in the variables' own sizes."""
    if strategy is unchanged:
        return search.own
    form = start_form(search)
    inner = replace(
        search,
        launcher=Launcher(form.problem, search.launcher.solver),
        own=replace(search.own, x=form.point_in(search.start)),
        clues=replace(search.clues, given=np.ones(search.problem.n, dtype=bool)),
        options=replace(search.options, seed=search.options.seed + len(search.records)),
        records=[],
    )
    if (plan := strategy(inner)) is None:
        return None
    outer = _start(search, f"{plan.origin}, scaled", form.point_out(plan.x))
    return replace(outer, forms=(form,), hints={**plan.hints, **EXACT_BOUNDS})


def as_drawn(search: Search) -> LaunchPlan:
    """Consensus and projection can carry every point to the same place."""
    origin = "a random point, as drawn"
    random = search.stream(origin)
    box = _near_origin(search, 10.0 ** random.integers(1, 5))
    x = enter_domains(search.problem, random.uniform(box.lower, box.upper), random, search.deadline)
    return _start(search, origin, x)


def _near_origin(search: Search, radius: float = 1.0) -> Box:
    return search.problem.bounds.around(np.zeros(search.problem.n), radius)


def _positive(search: Search) -> Floats:
    box = _near_origin(search)
    lower = np.where(box.upper > 0, np.maximum(box.lower, 0), box.lower)
    return search.random.uniform(lower, box.upper)


def _by_consensus(search: Search, origin: str, x: Floats) -> LaunchPlan:
    deadline = search.deadline.share(_SHARE)
    return _start(
        search, origin, improved(search.problem, x, search.options, search.random, deadline), x
    )


def _projected(search: Search, origin: str, x: Floats) -> LaunchPlan:
    problem, deadline = search.problem, search.deadline.share(_SHARE)
    moved = project(problem, repair(problem, x, search.random, deadline), _PROJECTIONS, deadline)
    if search.is_simulation:
        moved = _projected_on(search, moved)
    moved = enter_domains(problem, moved, search.random, deadline)
    return _start(search, f"{origin}, projected", moved, x)


@np.errstate(over="ignore")
def _projected_on(search: Search, x: Floats) -> Floats:
    """With nothing to optimise, these steps are the solve, and go on while they gain."""
    problem, deadline = search.problem, search.deadline.share(_SOLVE_SHARE)
    miss = np.inf
    while (
        now := float(np.linalg.norm(problem.violations(x)))
    ) < 0.8 * miss and not deadline.passed:
        x, miss = project(problem, x, _PROJECTIONS, deadline), now
    return x


def _adaptive(search: Search, start: LaunchPlan) -> LaunchPlan:
    if not search.launcher.solver.takes_hints or "mu_strategy" in search.user_options:
        return start
    return replace(
        start, origin=f"{start.origin}, adaptive barrier", hints={**start.hints, **_ADAPTIVE}
    )


def _start(search: Search, origin: str, x: Floats, source: Floats | None = None) -> LaunchPlan:
    return plan_at(search.problem, search.options, origin, x, source)
