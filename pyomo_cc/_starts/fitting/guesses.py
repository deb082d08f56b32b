"""Values to try for a fit's parameters, one point in each column."""

from __future__ import annotations

import numpy as np

from ..._problem.arrays import Floats, finite_or_zero
from ..._problem.problem import Problem
from ..sampling import scattered
from .reduced import Fit

_PROBES = 20  # points, at which a slope that stays the same counts as constant
_RIDGE = 1e-10  # for columns of unit length


def sample(fit: Fit, p: Floats, count: int, random: np.random.Generator) -> Floats:
    """A third each: around the given values, around 1, and around the model's own numbers."""
    centres = np.where(fit.guess.given[fit.parameters], p, 0.0), np.zeros(len(p))
    count = max(count // 3, 1)
    parts = [scattered(fit.bounds, centre, count, random) for centre in centres]
    return np.hstack([*parts, _like_the_data(fit, count, random)])


def _like_the_data(fit: Fit, count: int, random: np.random.Generator) -> Floats:
    """In any units, a parameter is often like a datum, as a half-life is, or like its inverse."""
    graph, shape = fit.problem.graph, (len(fit.parameters), count)
    pools = graph.arguments.matrix.data, graph.arguments.offsets, graph.outputs.matrix.data
    numbers = np.abs(np.concatenate(pools))
    numbers = np.unique(np.append(numbers[(numbers > 0) & (numbers < np.inf)], 1.0))
    sizes = random.choice(numbers, shape) ** random.choice([1, 1, -1, 0], shape)
    sizes *= 10 ** (random.uniform(-1, 1, shape) * random.choice([0.0, 0.5, 2.0], shape))
    signs = np.where(fit.bounds.lower[:, None] >= 0, 1, random.choice([1, 1, 1, -1], shape))
    return fit.bounds.clip(sizes * np.where(fit.bounds.upper[:, None] <= 0, -1, signs))


@np.errstate(all="ignore")
def with_best_amplitudes(residuals: Problem, points: Floats) -> Floats:
    """The parameters that enter linearly, by linear least squares.

    Otherwise a point with the right shape and the wrong height ranks below one that predicts 0.
    """
    values, jacobian = _linearised(residuals, points)
    usable = np.flatnonzero(np.isfinite(jacobian).all(axis=(1, 2)))[:_PROBES]
    linear: list[int] = []
    for k in range(residuals.n if len(usable) else 0):
        chosen, moved = [*linear, k], points[:, usable].copy()
        moved[chosen] *= 1.5
        before, after = jacobian[usable][:, :, chosen], _linearised(residuals, moved)[1]
        if np.allclose(after[:, :, chosen], before, 1e-9, 0.0):
            linear.append(k)
    if not linear:
        return points
    lengths = np.linalg.norm(jacobian[:, :, linear], axis=1)
    columns = finite_or_zero(jacobian[:, :, linear] / lengths[:, None, :])
    across = columns.transpose(0, 2, 1)
    gram = across @ columns + _RIDGE * np.eye(len(linear))
    best = points.copy()
    best[linear] -= (np.linalg.solve(gram, across @ values[:, :, None])[:, :, 0] / lengths).T
    return residuals.bounds.clip(np.where(np.isfinite(best), best, points))


def _linearised(residuals: Problem, points: Floats) -> tuple[Floats, Floats]:
    """Values and dense Jacobians, by point."""
    count, pattern = points.shape[1], residuals.jacobian_plan.outputs
    evaluator = residuals.batch_evaluator(count)
    values = evaluator.values(points)[:-1].T.copy()
    jacobian = np.zeros((count, residuals.m, residuals.n))
    jacobian[:, pattern.rows, pattern.columns] = evaluator.jacobian().T
    return values, jacobian
