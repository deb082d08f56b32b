"""Improve the point that goes with a verdict."""

from __future__ import annotations

import numpy as np

from .._options.declared import Options
from .._problem.arrays import Bools, Floats, Ints, spliced
from .._problem.parts import holding, part_of
from .._problem.problem import Box, Problem
from .._process.clock import Deadline
from .._starts.projection import project
from .._starts.repair import repair
from .decide import Inquiry
from .decision import Verdict
from .phi import Phi
from .schnabel import deepest
from .weighting import WEIGHTINGS

_PROJECTIONS = 10
_NUDGES = 3
_ROUNDING_OF_TERMS = 1e-11


def inequalities(problem: Problem) -> Bools:
    """Those that depend on a variable."""
    limits = problem.limits
    bounded = np.isfinite(limits.lower) | np.isfinite(limits.upper)
    return bounded & (limits.lower < limits.upper) & (problem.row_lengths > 0)


def margin(problem: Problem, x: Floats) -> float:
    """The least slack of an inequality."""
    rows = inequalities(problem)
    return float(problem.limits.take(rows).slacks(problem.evaluate(x)[1][rows]).min(initial=np.inf))


def most_interior(problem: Problem, x: Floats, options: Options, deadline: Deadline) -> Floats:
    """From a feasible point, raise the margin. Equations and bounds stay as constraints."""
    soft = inequalities(problem)
    if not soft.any() or not problem.movable.any():
        return x
    phi = Phi(problem, soft, np.ones(problem.m), WEIGHTINGS[options.weighting])
    return deepest(phi, x, lambda y: problem.violation(y) <= options.tolerance, deadline)


def closest(
    problem: Problem, rows: Ints, x: Floats, options: Options, deadline: Deadline
) -> Floats:
    """A point at which these rows' largest violation is least, with the rest moved to suit."""
    part, columns = part_of(problem, rows)
    if part.movable.any():
        # A proof may have needed no search, and so have left the point on a saddle.
        random, own = np.random.default_rng(options.seed), x[columns]
        starts = own, *(own + random.normal(size=(_NUDGES, part.n)))
        ends = [
            project(part, repair(part, y, random, deadline), _PROJECTIONS, deadline) for y in starts
        ]
        y = min(own, *ends, key=part.violation)
        phi = Phi(part, np.ones(part.m, dtype=bool), np.ones(part.m), WEIGHTINGS["w3"])
        x = spliced(x, columns, deepest(phi, y, lambda _: True, deadline))
    others = problem.subproblem(np.setdiff1d(np.arange(problem.m), rows))
    return project(holding(others, columns, x), x, _PROJECTIONS, deadline) if others.m else x


def nearly_holds(problem: Problem, x: Floats, tolerance: float) -> Bools:
    """For each constraint, whether it holds to within the rounding of its terms."""
    violations = problem.violations(x)
    sizes = (abs(problem.graph.outputs.matrix) @ np.abs(problem.evaluator.slots))[:-1]
    return (violations < np.inf) & (violations <= tolerance + _ROUNDING_OF_TERMS * sizes)


def integral(
    problem: Problem, integers: Ints, x: Floats, options: Options, deadline: Deadline
) -> Floats | None:
    """A feasible point with these variables rounded, if the others can make up for it."""
    bounds = problem.bounds.take(integers)
    whole = Box(np.ceil(bounds.lower), np.floor(bounds.upper))
    if (whole.lower > whole.upper).any():
        return None
    for rounding in (np.round, np.ceil, np.floor):
        y = spliced(x, integers, whole.clip(rounding(x[integers])) + 0.0)
        found = Inquiry(holding(problem, integers, y), y, options, deadline.share(0.5)).decide(0)
        if found.verdict is Verdict.feasible:
            return found.x
    return None
