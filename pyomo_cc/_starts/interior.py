"""Go on from a consensus point to one strictly inside the inequalities and bounds.

Consensus closes in on the boundary from outside, and longer steps cross it only by luck. So the
limits are drawn inwards and the point is projected onto them, which moves it little. Where that
fails, Ipopt runs with no objective, so that its barrier alone pushes the point inwards.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import chain

import numpy as np

from .._local.ipopt import Ipopt
from .._local.protocol import LocalRequest, Progress
from .._problem.arrays import Floats
from .._problem.evaluator import Evaluator
from .._problem.problem import Box, Problem
from .._process.clock import Deadline
from .projection import project
from .repair import repair

EQUATION_TOLERANCE = 1e-6
_DEPTH = 1e-6  # the distance from the boundary that is enough
_MARGINS = 1e-2, 1e-4  # the distances aimed at
_PROJECTIONS = 30
_IPOPT = {
    "obj_scaling_factor": 0.0,  # the objective still keeps the point within its domain
    "bound_relax_factor": 0.0,
    "constr_viol_tol": 1e-9,
    "max_iter": 300,
}


def go_inside(
    problem: Problem,
    x: Floats,
    origin: Floats,
    restarts: int,
    random: np.random.Generator,
    deadline: Deadline,
) -> Floats:
    """The first point found deep enough inside; failing that, the one that comes closest.

    Consensus led from `origin` to `x`, which may be astray, so the search goes back there next.
    """
    judge = _Judge(problem, x)
    given = [x] if np.array_equal(x, origin) else [x, origin]
    nearby = (_near(problem, origin, radius, random) for radius in np.geomspace(1, 100, restarts))
    for start in chain(given, nearby):
        if judge.satisfied or deadline.passed or not problem.n:
            break
        _try_from(problem, repair(problem, start, random, deadline), judge, deadline)
    return judge.best


def _near(problem: Problem, x: Floats, radius: float, random: np.random.Generator) -> Floats:
    box = problem.bounds.around(x, radius * np.maximum(1, np.abs(x)))
    return box.lower + (box.upper - box.lower) * random.random(problem.n)


def _try_from(problem: Problem, x: Floats, judge: _Judge, deadline: Deadline) -> None:
    for margin in _MARGINS:
        limits = _narrowed(problem.limits, margin * judge.slopes(x))
        inner = replace(problem, limits=limits, bounds=_narrowed(problem.bounds, margin))
        x = project(inner, x, _PROJECTIONS, deadline)
        if judge.offer(x):
            return

    def is_inside(progress: Progress) -> bool:
        return judge.offer(progress.x)

    if not np.isfinite(problem.evaluate(x)[0]):
        problem = problem.without_objective()
    judge.offer(Ipopt(_IPOPT).solve(problem, LocalRequest(x, deadline, abandon=is_inside)).x)


def _narrowed(box: Box, margins: Floats | float) -> Box:
    """An equation stays as it is, and a narrow range keeps its middle half."""
    return box.widened(-np.minimum(margins, (box.upper - box.lower) / 4))


class _Judge:
    """Keeps the best point: the least violated, and of feasible ones the deepest inside."""

    def __init__(self, problem: Problem, x: Floats) -> None:
        self._problem = problem
        # Ipopt is using the problem's own evaluator when it offers an iterate.
        self._evaluator = Evaluator(problem.graph, problem.jacobian_plan)
        self.best, self._rank = x, self._ranked(x)

    @property
    def satisfied(self) -> bool:
        return self._rank <= (0.0, -_DEPTH)

    def offer(self, x: Floats) -> bool:
        """Whether the search can stop."""
        if (rank := self._ranked(x)) < self._rank:
            self.best, self._rank = x.copy(), rank
        return self.satisfied

    @np.errstate(all="ignore")
    def slopes(self, x: Floats) -> Floats:
        """The length of each constraint's gradient, which turns its slack into a distance."""
        self._evaluator.values(x)
        rows, m = self._problem.jacobian_plan.outputs.rows, self._problem.m
        lengths = np.sqrt(np.bincount(rows, self._evaluator.jacobian() ** 2, m + 1)[:m])
        return np.where((lengths > 0) & (lengths < np.inf), lengths, 1.0)

    @np.errstate(all="ignore")
    def _ranked(self, x: Floats) -> tuple[float, float]:
        bodies = self._evaluator.values(x)[:-1].copy()
        if not (np.isfinite(bodies).all() and np.isfinite(x).all()):
            return np.inf, np.inf
        limits, bounds = self._problem.limits, self._problem.bounds
        violation = np.abs(np.append(limits.residuals(bodies), bounds.residuals(x))).max(initial=0)
        depths = np.append(_slacks(limits, bodies) / self.slopes(x), _slacks(bounds, x))
        # Half the tolerance leaves room for Pyomo's rounding to differ from ours.
        excess = violation if violation > EQUATION_TOLERANCE / 2 else 0.0
        return float(excess), -float(depths.min(initial=np.inf))


def _slacks(box: Box, values: Floats) -> Floats:
    return np.where(box.lower < box.upper, box.slacks(values), np.inf)
