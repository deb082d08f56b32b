"""Spread sample points over the variables' ranges, and concentrate them by consensus."""

from __future__ import annotations

import numpy as np

from .._consensus.loop import consensus
from .._options.declared import Options
from .._problem.arrays import Floats
from .._problem.problem import Box, Problem
from .._process.clock import Deadline
from .repair import enter_domains

_RADII = 1.0, 100.0  # least and most, in units of the start's size
_DECADES = 1.0, 6.0  # likewise
_OTHER_SIGN = 0.25
WIDE = 1e4  # a range beyond this may be a stand-in for no bounds


def sample(bounds: Box, centre: Floats, count: int, random: np.random.Generator) -> Floats:
    """A Latin hypercube over the bounds, one point in each column.

    Where a bound is missing the scale is unknown, so each point has a radius of its own about
    `centre`. Every other point treats a very wide range in that way too.
    """
    from scipy.stats import qmc

    points = qmc.LatinHypercube(len(bounds), seed=random).random(count).T
    centre, width = bounds.clip(centre), bounds.upper - bounds.lower
    for k, radius in enumerate(np.geomspace(*_RADII, count)):
        reach = radius * np.maximum(1, np.abs(centre))
        near = width > WIDE if k % 2 else np.isinf(width)
        box = bounds.around(centre, np.where(near, reach, np.inf))
        points[:, k] = box.lower + points[:, k] * (box.upper - box.lower)
    return points


@np.errstate(all="ignore")
def scattered(bounds: Box, centre: Floats, count: int, random: np.random.Generator) -> Floats:
    """Points whose orders of magnitude vary, one in each column.

    They lie some decades around a nonzero `centre` or around 1, more of them with its sign. What
    would fall outside the bounds is measured from a bound, or else spread between the two.
    """
    shape = count, len(bounds)
    decades = np.linspace(*_DECADES, count)[:, None] * random.uniform(-1, 1, shape)
    sizes = np.where(centre != 0, centre, 1.0) * 10.0**decades
    points = sizes * np.where(random.random(shape) < _OTHER_SIGN, -1, 1)
    lower, upper, width = bounds.lower, bounds.upper, bounds.upper - bounds.lower
    from_bound = np.where(lower > -np.inf, lower + np.abs(sizes), upper - np.abs(sizes))
    points = np.where((points < lower) | (points > upper), from_bound, points)
    is_spread = (points > upper) | ((width < np.inf) & (random.random((count, 1)) < 0.5))
    return np.where(is_spread, lower + random.random(shape) * width, points).T.copy()


def concentrate(
    problem: Problem,
    points: Floats,
    options: Options,
    random: np.random.Generator,
    deadline: Deadline,
) -> Floats:
    """Run consensus on all the points as a batch; again, repaired, on any left undefined."""
    run = consensus(problem, points, options, deadline.share(0.7))
    ends, undefined = run.x.copy(), np.flatnonzero(np.isinf(run.violation))
    for k in undefined:
        if not deadline.passed:
            ends[:, k] = enter_domains(problem, points[:, k], random, deadline)
    if len(undefined):
        ends[:, undefined] = consensus(problem, ends[:, undefined], options, deadline).x
    return ends
