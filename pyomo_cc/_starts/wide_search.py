"""Look far and wide for a feasible point, within the bounds that propagation gives."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._problem.arrays import Floats
from .._problem.problem import Box, Problem
from .._process.clock import Deadline
from .sampling import scattered
from .swarm import affordable, descend

_ROUNDS = (96, 8), (24, 25)  # points and steps
_FEWEST = 24
_FOUND = 1e-12  # a sum of squared relative violations
_INSIDE = 0.05  # of a range's width, or of the size of its one end


@np.errstate(all="ignore")
def moved_into(box: Box, bounds: Box, x: Floats) -> Floats:
    """Values outside the tighter `box` go a little way into it, for its edge may be a pole."""
    x, width = bounds.clip(x), box.upper - box.lower
    edge = box.clip(x)
    depth = np.fmin(_INSIDE * np.maximum(np.abs(edge), np.abs(edge - x)), width / 2)
    return edge + np.sign(edge - x) * depth


def is_searchable(problem: Problem) -> bool:
    return problem.m > 0 and affordable(problem, _FEWEST) == _FEWEST


def better_point(
    problem: Problem,
    box: Box,
    x: Floats,
    most: float,
    random: np.random.Generator,
    deadline: Deadline,
) -> Floats | None:
    """A feasible point whose objective is at most so much."""
    limits = Box.stack(problem.limits, Box.full(1, -np.inf, most))
    capped = problem.with_constraints(problem.graph.outputs, limits)
    return feasible_point(capped, box, x, random, deadline)


def feasible_point(
    problem: Problem, box: Box, x: Floats, random: np.random.Generator, deadline: Deadline
) -> Floats | None:
    """By steps from many points of all sizes at once. For a problem that `is_searchable`."""
    part = replace(problem.without_objective(), bounds=box)
    count = affordable(part, _ROUNDS[0][0])
    points = np.hstack([scattered(box, each, count // 2, random) for each in (x, 0 * x)])
    costs = np.zeros(points.shape[1])
    for count, steps in _ROUNDS:
        chosen = np.argsort(costs, kind="stable")[:count]
        points, costs = descend(part, points[:, chosen], steps, deadline, relative=True)
        if costs.min() < _FOUND:
            return points[:, costs.argmin()].copy()
    return None
