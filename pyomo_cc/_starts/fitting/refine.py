"""Find a fit's parameters: from given values, or from the best of a wide sample."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..._problem.arrays import Floats, Ints, finite_or_zero
from ..._process.clock import Deadline
from ..swarm import affordable, descend, squares
from .guesses import sample, with_best_amplitudes
from .reduced import Explicit, Fit

_EVALUATIONS = 100, 2000  # least and most
_WORK = 1_000_000  # evaluations times residuals
_THINNED = 300  # residuals, on which a sample is ranked
_HEATS = 6, 10  # points and evaluations, where each of those is a simulation
_BATCH, _BATCHES, _IMPLICIT_SAMPLES = 900, 3, 45
_SWARM = (200, 15), (30, 50)  # points and steps, in each round
_FINALISTS = 3
_TIGHT = 1e-12
_HUGE = 1e100
_SINGULAR = 1e-8  # a singular value of the Jacobian, with columns of unit length
_ILL, _SHORT = 1e-4, 1e-4  # a singular value likewise, and a relative gain
_POOR = 0.25  # a misfit, relative to what the parameters account for
_NOISE = 2.0  # standard errors, within which a parameter might as well be 0
_IDLE = 1e-9  # a parameter's effect, relative to the largest


@dataclass(frozen=True)
class Estimate:
    p: Floats
    cost: float  # the sum of squares; infinite where that is undefined
    is_finished: bool = True  # false if a limit stopped the search for it

    @classmethod
    @np.errstate(all="ignore")
    def at(cls, fit: Fit, p: Floats) -> Estimate:
        return cls(p, float(np.fmin(np.square(fit.residuals(p)).sum(), np.inf)))


class _Late(Exception):
    pass


@np.errstate(all="ignore")
def refined(fit: Fit, p: Floats, deadline: Deadline, evaluations: int | None = None) -> Estimate:
    """By SciPy's trust region, on residuals of about unit size."""
    from scipy.optimize import least_squares

    best = first = Estimate.at(fit, p)
    if not 0 < first.cost < np.inf:
        return first
    unit = np.sqrt(first.cost)

    def residuals(q: Floats) -> Floats:
        nonlocal best
        if deadline.passed:
            raise _Late
        values = fit.residuals(q)
        if (cost := float(values @ values)) < best.cost:
            best = Estimate(q.copy(), cost)
        return np.where(np.abs(values / unit) < _HUGE, values / unit, _HUGE)

    def jacobian(q: Floats) -> Floats:
        return finite_or_zero(fit.jacobian(q) / unit).clip(-_HUGE, _HUGE)

    with suppress(_Late, np.linalg.LinAlgError):
        result = least_squares(
            residuals,
            p,
            jacobian,
            (fit.bounds.lower, fit.bounds.upper),
            x_scale="jac",
            ftol=_TIGHT,
            xtol=_TIGHT,
            gtol=None,
            max_nfev=evaluations or _affordable_evaluations(fit),
        )
        return replace(best, is_finished=result.status > 0)
    return replace(best, is_finished=False)


def _affordable_evaluations(fit: Fit) -> int:
    least, most = _EVALUATIONS
    return min(max(_WORK // fit.count, least), most) if isinstance(fit, Explicit) else least


def sampled(fit: Fit, p: Floats, random: np.random.Generator, deadline: Deadline) -> Estimate:
    """The best that a wide sample leads to."""
    if isinstance(fit, Explicit):
        part = fit.thinned(_THINNED)
        batches = [sample(fit, p, affordable(part, _BATCH), random) for _ in range(_BATCHES)]
        batches = [with_best_amplitudes(part, each) for each in batches]
        points, costs = np.hstack(batches), np.hstack([squares(part, each) for each in batches])
        for count, steps in _SWARM:
            chosen = np.argsort(costs, kind="stable")[: affordable(part, count)]
            points, costs = descend(part, points[:, chosen], steps, deadline)
        finalists = [Estimate(q, cost) for q, cost in zip(points.T, costs, strict=True)]
    else:
        points = sample(fit, p, _IMPLICIT_SAMPLES, random)
        ranked = [Estimate(q, np.inf) if deadline.passed else Estimate.at(fit, q) for q in points.T]
        count, evaluations = _HEATS
        finalists = [refined(fit, each.p, deadline, evaluations) for each in _best(ranked, count)]
    ends = []
    for each in _best(finalists, _FINALISTS):
        ends.append(refined(fit, each.p, deadline))
        if ends[-1].is_finished and not is_poor(fit, ends[-1]):
            break
    return _best(ends, 1)[0]


def promises_better(
    fit: Fit, p: Floats, known: Estimate, random: np.random.Generator, deadline: Deadline
) -> bool:
    """Whether a wide sample is worth its cost, as a tenth of one shows. A plateau always is."""
    if not isinstance(fit, Explicit) or fit.count > _THINNED or len(undetermined(fit, known.p)):
        return True
    points = with_best_amplitudes(
        fit.direct, sample(fit, p, affordable(fit.direct, _BATCH // 6), random)
    )
    chosen = np.argsort(squares(fit.direct, points), kind="stable")[: _SWARM[1][0] // 3]
    return bool(
        descend(fit.direct, points[:, chosen], 10, deadline)[1].min() < (1 - _SHORT) * known.cost
    )


@np.errstate(all="ignore")
def is_exact(fit: Fit, estimate: Estimate) -> bool:
    """Whether the residuals are nil beside what the parameters account for."""
    sizes = np.maximum(
        np.abs(estimate.p), fit.guess.typical_or_one[fit.parameters].clip(max=1) * _ILL
    )
    return bool(
        estimate.cost <= _TIGHT * np.square(fit.jacobian(estimate.p) * sizes).sum(axis=0).min()
    )


def _best(estimates: list[Estimate], count: int) -> list[Estimate]:
    return sorted(estimates, key=lambda each: each.cost)[:count]


@np.errstate(all="ignore")
def is_poor(fit: Fit, estimate: Estimate) -> bool:
    """Whether it looks like a plateau or a false minimum: some parameter explains next to nothing.

    A parameter's effect is the part of it that the others cannot make up for. Where a
    second opinion costs hundreds of simulations, a parameter that a bound holds is no reason.
    """
    p, misfit = estimate.p, np.sqrt(estimate.cost)
    jacobian = fit.jacobian(p)
    effects = jacobian * p
    if not isinstance(fit, Explicit):
        moves = -(fit.residuals(p) @ jacobian) / np.square(jacobian).sum(axis=0)
        effects = effects[:, ~((p + moves < fit.bounds.lower) | (p + moves > fit.bounds.upper))]
    lengths = np.linalg.norm(effects, axis=0)
    if not (misfit < _POOR * np.linalg.norm(lengths) < np.inf and lengths.all()):
        return True
    _, values, directions = np.linalg.svd(effects / lengths, full_matrices=False)
    own = lengths / np.linalg.norm(directions / values[:, None], axis=0)
    return not (values[-1] > _SINGULAR and own.min() > _NOISE * misfit / np.sqrt(fit.count))


@np.errstate(all="ignore")
def falls_short(fit: Fit, p: Floats) -> bool:
    """Whether a Gauss-Newton step within the bounds gains much, in an ill-conditioned fit."""
    jacobian, residuals = fit.jacobian(p), fit.residuals(p)
    lengths = np.linalg.norm(jacobian, axis=0)
    if not (lengths.all() and np.isfinite(lengths).all() and np.isfinite(residuals).all()):
        return False
    step, _, _, values = np.linalg.lstsq(jacobian / lengths, -residuals, rcond=_TIGHT)
    reached = Estimate.at(fit, fit.bounds.clip(p + step / lengths))
    rounding = np.square(_TIGHT * (np.abs(jacobian) @ np.abs(p))).sum()
    gain = residuals @ residuals - reached.cost - rounding
    return bool(values[-1] < _ILL * values[0] and gain > _SHORT * reached.cost)


@np.errstate(all="ignore")
def undetermined(fit: Fit, p: Floats) -> Ints:
    """The variables that can change, alone or together, without changing any residual."""
    jacobian, bounds = fit.jacobian(p), fit.bounds
    if not np.isfinite(jacobian).all():
        return np.empty(0, dtype=int)
    lengths = np.linalg.norm(jacobian, axis=0)
    sizes = np.fmax(np.abs(p), fit.guess.typical_or_one[fit.parameters])
    idle = lengths * sizes <= _IDLE * max(
        (lengths * np.abs(p)).max(), np.sqrt(Estimate.at(fit, p).cost)
    )
    inside = bounds.slacks(p) > 1e-6 * np.minimum(sizes, 1.0)
    found = idle.copy()
    if (rest := ~idle & inside).any():
        _, values, directions = np.linalg.svd(
            jacobian[:, rest] / lengths[rest], full_matrices=False
        )
        found[rest] = (np.abs(directions[values < _SINGULAR]) > 1e-2).any(axis=0)
    return fit.parameters[found]
