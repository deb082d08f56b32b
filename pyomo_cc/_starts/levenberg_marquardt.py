"""The method of Levenberg and Marquardt within bounds, from each column of a batch of points."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._problem.arrays import Floats
from .._problem.problem import Box
from .._process.clock import Deadline


class Model(NamedTuple):
    """The residuals, linearised at some points."""

    costs: Floats
    steps: Callable[[Floats], Floats]  # for each point's damping
    costs_at: Callable[[Floats], Floats]  # with the same weights


class Damping(NamedTuple):
    least: float
    first: float
    most: float  # at which a point has stalled
    growth: float  # after a step that gains nothing
    halvings: int = 0  # of such a step, where those cost less than another
    stall: float = 0.0  # a relative gain that counts as nothing


def minimise(
    model_at: Callable[[Floats], Model | None],
    bounds: Box,
    points: Floats,
    steps: int,
    rule: Damping,
    deadline: Deadline,
) -> Floats:
    """`model_at` gives None once the points are good enough."""
    damping = np.full(points.shape[1], rule.first)
    for _ in range(steps):
        if deadline.passed or (damping > rule.most).all() or not (model := model_at(points)):
            break
        origins, moves = points, model.steps(damping.clip(max=rule.most))
        factors, is_open = np.full(len(damping), rule.growth), np.ones(len(damping), dtype=bool)
        for halvings in range(rule.halvings + 1):
            costs = model.costs_at(trials := bounds.clip(origins + moves / 2**halvings))
            points = np.where(is_open & (costs < model.costs), trials, points)
            gains = is_open & (costs < (1 - rule.stall) * model.costs)
            factors[gains] = 2 ** (halvings - 1) if halvings else 0.1
            if not (is_open := is_open & ~gains).any():
                break
        damping = np.maximum(damping.clip(max=rule.most) * factors, rule.least)
    return points
