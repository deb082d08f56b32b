"""Whether a gradient is small, or only its terms are; and whether an optimum is one at all."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._problem.arrays import Floats, Ints
from .._starts.projection import project
from .active_set import ActiveSet
from .defect import TOLD, Defect, worst
from .point import KKTPoint
from .tolerances import ACTIVE, DEGENERATE, DOUBT, FEASIBILITY, NEGLIGIBLE, ROUNDING, STATIONARITY

_NEWTON_STEP = 1e-3  # relative to the variable's size
_OUTWARDS = 10.0  # times its typical size, from which a variable may be running away


def stationarity_defects(point: KKTPoint, active: ActiveSet, looseness: float) -> Iterator[Defect]:
    with np.errstate(all="ignore"):
        found = _gradient(point, active, looseness)
        away = (_running_away(point, found.columns) if found else []) or _on_an_asymptote(point)
    if away:
        severity = max(found.severity if found else 0, TOLD)
        yield Defect("runaway", severity, columns=np.array(away), size=point.x[away[0]])
    elif found:
        yield found
    if (severity := point.relaxed / (FEASIBILITY * looseness * point.scale or np.inf)) > 1:
        rows, columns = (worst(DOUBT * each / point.relaxed) for each in point.relaxations)
        yield Defect("relaxed", severity, rows, columns, point.relaxed, point.scale)


def _gradient(point: KKTPoint, active: ActiveSet, looseness: float) -> Defect | None:
    sizes, left = point.sizes, np.abs(point.gradient)
    gains = left * np.minimum(point.room, sizes.variables)
    gaps = np.abs(point.weights[:-1]) * np.minimum(point.slack, sizes.rows[:-1])
    of_rows, of_columns = (_numbers(a / (STATIONARITY * point.scale)) for a in (gaps, gains))
    # These two say that a variable is off, but not that the objective is: worth a launch, no more.
    off = np.maximum(_unbalanced(point), _newton_step(point, active) / _NEWTON_STEP) / looseness
    of_columns = np.maximum(of_columns / looseness, off.clip(max=DOUBT))
    of_rows /= looseness
    if (severity := max(of_rows.max(initial=0.0), of_columns.max(initial=0.0))) <= 1:
        return None
    error = max(gaps.max(initial=0.0), gains.max(initial=0.0))
    pulls = (point.force_sizes + point.stiffness(sizes.variables)) * sizes.variables
    rows, columns, is_degenerate = (
        worst(of_rows),
        worst(of_columns),
        pulls.max() > DEGENERATE * point.scale,
    )
    return Defect("stationarity", severity, rows, columns, error, point.scale, None, is_degenerate)


def _numbers(severities: Floats) -> Floats:
    """Like `nan_to_num`, which is slow."""
    return np.fmin(np.fmax(severities, 0.0), np.finfo(float).max)


def _unbalanced(point: KKTPoint) -> Floats:
    """Each variable by its own terms, which may be lost beside the rest of the objective."""
    pattern, split = point.pattern, point.problem.row_starts[-2]
    terms, left = point.force_sizes, np.abs(point.gradient)
    own = np.zeros(len(point.x))
    own[pattern.columns[split:]] = np.abs(point.forces[split:])
    # With next to nothing of them from the objective, the terms may be the barrier's noise.
    counts = (own > terms / DOUBT) & (point.room > ACTIVE * point.sizes.fine)
    counts &= left > STATIONARITY * terms
    if not counts.any():
        return np.zeros(len(left))
    allowed = np.maximum(STATIONARITY * terms, FEASIBILITY * point.stiffness(point.sizes.fine))
    return np.where(counts, left / allowed, 0.0)


def _newton_step(point: KKTPoint, active: ActiveSet) -> Floats:
    """Along a valley, a small gradient or the barrier of a far limit is worth a long way."""
    step, free = np.zeros(len(point.x)), active.free
    if active.is_small and len(active.reduced_hessian[0]):
        bends, directions = active.reduced_hessian
        curved = bends > NEGLIGIBLE**2 * max(bends[-1], point.scale)
        forces = point.forces * np.append(point.active, True)[point.pattern.rows]
        gradient = np.bincount(point.pattern.columns, forces, len(step)) * point.sizes.variables
        directions = directions[:, curved]
        step[free] = np.abs(directions @ (gradient[free] @ directions / bends[curved]))
    return step


def _reaches(point: KKTPoint) -> Floats:
    """How many times its typical size each variable is, where no bound lies further out."""
    x, typical = point.x, np.where(np.isnan(point.typical), 1.0, point.typical)
    return np.where(point.problem.bounds.room(x, x) == np.inf, np.abs(x) / typical, 0.0)


def _running_away(point: KKTPoint, columns: Ints) -> list[int]:
    """Those of these variables that are far out, and each do ever better further out."""
    x, problem, found = point.x, point.problem, []
    for k in columns[((point.gradient * x < 0) & (_reaches(point) > _OUTWARDS))[columns]]:
        changes, y = [0.0], x.copy()
        for factor in (3.0, 1e2, 1e5):
            y[k] = factor * x[k]
            changes.append(point.lagrangian(y))
            if problem.limits.residuals(problem.evaluate(y)[1])[~point.active].any():
                changes.append(np.nan)
        if changes[1] < 0 and (np.diff(changes) <= 0).all():
            found.append(k)
    return found


def _on_an_asymptote(point: KKTPoint) -> list[int]:
    """Variables that are far out together, where further out is no worse and further in is."""
    problem, x, reaches = point.problem, point.x, _reaches(point)
    if not ((far := reaches > 1 / NEGLIGIBLE) & problem.in_nonlinear_terms).any():
        return []

    def rise(y: Floats, allowed: float) -> float:
        misses = problem.violations(y)
        holds = (misses <= allowed * problem.term_sizes()[:-1] + point.misses).all()
        return problem.evaluate(y)[0] - point.sizes.values[-1] if holds else np.nan

    noise = 10 * ROUNDING * point.scale
    if not rise(outer := np.where(far, _OUTWARDS * x, x), ACTIVE) <= noise:
        return []
    inner = project(problem, np.where(far, x * _OUTWARDS / reaches[far].min(), x))
    outer = project(problem, outer)
    is_beyond = rise(outer, FEASIBILITY) <= noise and (np.abs(outer) > 2 * np.abs(x))[far].all()
    is_slope = is_beyond and rise(inner, FEASIBILITY) > STATIONARITY * point.scale
    return [*worst(np.where(far, TOLD, 0.0))] if is_slope else []
