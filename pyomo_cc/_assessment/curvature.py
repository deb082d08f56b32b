"""Look for a better point beside a stationary one, where its curvature is negative or nil.

Only a point that is found counts, so an optimum that is merely not unique raises nothing.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from .._forms.scaled import scaled
from .._problem.arrays import Bools, Floats
from .._problem.definiteness import definiteness_test
from .._problem.least_norm import least_norm_solver
from .._problem.parts import holding
from .._problem.problem import Box, Problem
from .._problem.sizes import Sizes
from .._starts.projection import project
from .active_set import ActiveSet
from .defect import Defect, worst
from .point import KKTPoint
from .tolerances import DOUBT, FEASIBILITY, NEGLIGIBLE, SAME_VALUE

_DENSE = 300  # free variables
_MOST_ENTRIES = 1_000_000  # in a matrix: beyond, a factorisation could cost more than the solve
_RADII = 0.5, 0.1, 1e-2, 1e-3  # in the variables' sizes
_TRIALS = 4  # random directions; and points that are brought back onto the constraints
_KRYLOV = 40


def shows_no_saddle(point: KKTPoint, active: ActiveSet, start: Floats | None, bent: bool) -> bool:
    """Without a look. Ipopt regularises where the Hessian is `bent` downwards, but not where it
    is nil, or along variables that never move.
    """
    if not (len(active.free) and point.problem.nonlinear.any()):
        return True
    return not (active.is_small or bent or _unmoved(point, start)[active.free].any())


def is_affordable(active: ActiveSet) -> bool:
    return len(active.jacobian[0]) <= _MOST_ENTRIES // 4


def _unmoved(point: KKTPoint, start: Floats | None) -> Bools:
    relaxed = point.resting & (point.problem.bounds.residuals(point.x) != 0)
    return relaxed | ((point.x == start) & point.problem.in_nonlinear_terms)


@np.errstate(all="ignore")
def saddle(point: KKTPoint, active: ActiveSet, start: Floats | None) -> list[Defect]:
    free, trials = active.free, []
    if len(free) <= _DENSE and point.hessian is not None:
        directions, radii = _weakest(point, active)
    else:
        directions, radii = _lowest(point, active, _unmoved(point, start)[free]), _RADII
    for direction, radius, sign in product(directions, radii, (1, -1)):
        if (length := np.abs(direction).max()) > FEASIBILITY:
            x = point.x.copy()
            x[free] += sign * radius / length * direction * point.sizes.variables[free]
            x = point.problem.bounds.clip(x)
            # What is left of the gradient is the stationarity check's business.
            change = point.lagrangian(x) - min(float(point.gradient @ (x - point.x)), 0.0)
            if change < -SAME_VALUE * point.scale:
                trials.append((change, x))
    trials.sort(key=lambda trial: trial[0])
    spread = [x for _, x in trials[:: -(-len(trials) // _TRIALS) or 1]]
    return [*_confirmed(point, spread)] if spread else []


def _weakest(point: KKTPoint, active: ActiveSet) -> tuple[list[Floats], tuple[float, ...]]:
    """Where several directions are weak, a product may fall only along all at once."""
    bends, vectors = active.reduced_hessian
    weak = vectors[:, bends <= NEGLIGIBLE * np.abs(bends).max(initial=DOUBT * point.scale)]
    if not weak.size:  # beside an inflection the curvature is positive, but only just
        return [*vectors.T[:1]], _RADII[2:3]
    count = weak.shape[1]
    mixtures = weak @ np.random.default_rng(0).normal(size=(count, _TRIALS * (count > 1)))
    flipped = [np.where(np.abs(each) == np.abs(each).max(), -each, each) for each in mixtures.T]
    return [weak[:, 0], *mixtures.T, *(weak @ (weak.T @ each) for each in flipped[:1])], _RADII


def _lowest(point: KKTPoint, active: ActiveSet, unmoved: Bools) -> list[Floats]:
    """The lowest Ritz vector of the reduced Hessian, and mixtures of the unmoved variables."""
    (data, rows, columns, shape), free = active.jacobian, active.free
    jacobian, units = sparse.csr_array((data, (rows, columns)), shape), point.sizes.variables[free]
    solve = least_norm_solver(jacobian, 1e-10)
    # Distinct eigenvalues keep ARPACK from restarting at random.
    spread = SAME_VALUE * point.scale * np.linspace(1, 2, len(free))

    def along(v: Floats) -> Floats:
        return v - solve(jacobian @ v) if len(data) else v

    def bent(v: Floats) -> Floats:
        direction = np.zeros(len(point.x))
        direction[free] = along(v) * units
        return along(point.times_hessian(direction)[free] * units) + spread * v

    first, *noise = np.random.default_rng(0).normal(size=(1 + _TRIALS, len(free)))
    directions = [along(each * unmoved) for each in noise] if unmoved.any() else []
    if len(free) < 3:  # too few for ARPACK
        return [*map(along, np.eye(len(free))), *directions, along(first)]
    with suppress(ArpackError):
        hessian, size = LinearOperator((len(free),) * 2, bent, dtype=float), min(_KRYLOV, len(free))
        lowest = eigsh(hessian, 1, which="SA", v0=along(first), ncv=size, tol=1e100)[1]
        directions.append(along(lowest[:, 0]))
    return directions


def _confirmed(point: KKTPoint, trials: list[Floats]) -> Iterator[Defect]:
    """Bring each back onto the constraints, and see whether it is still better."""
    problem, sizes, active = point.problem, point.sizes, np.flatnonzero(point.active)
    limits = problem.limits.spliced(active, Box(sizes.values[active], sizes.values[active]))
    # The shortest way back may undo a move off a bound, so that is also tried with the move held.
    holds = [point.held, point.held | point.resting][
        : 1 + (point.resting.any() and active.size > 0)
    ]
    for held, trial in product(holds, trials):
        face = holding(problem, np.flatnonzero(held), np.where(point.held, point.x, trial))
        form = scaled(face.with_limits(limits), sizes.variables, sizes.rows)
        x = form.point_out(project(form.problem, form.point_in(trial), 10))
        there = Sizes.at(problem, x, point.typical)
        misses = np.abs(limits.residuals(there.values[:-1]))
        gain = sizes.values[-1] - there.values[-1] - 2 * np.abs(point.weights[:-1]) @ misses
        gain -= max(float(point.gradient @ (point.x - x)), 0.0)
        if (misses <= FEASIBILITY * there.rows[:-1]).all() and gain > SAME_VALUE * point.scale:
            moved = np.abs(x - point.x) / sizes.variables
            yield Defect("saddle", columns=worst(DOUBT * moved / moved.max()), error=gain, better=x)
            return


def can_tell_convexity(problem: Problem) -> bool:
    """At a cost that is small beside a launch."""
    lengths = problem.row_lengths[problem.equations]
    return bool(lengths @ lengths <= _MOST_ENTRIES and problem.hessian_plan)


@np.errstate(all="ignore")
def is_convex_along_equations(point: KKTPoint) -> bool:
    """If not, only bounds and inequalities keep the optimum from a slope, and a launch from
    nearby, which first moves away from those, need not come back.
    """
    problem, plan = point.problem, point.problem.hessian_plan
    if plan is None or point.hessian is None:
        return False
    units = point.sizes.variables * problem.movable
    bends = point.hessian * units[plan.rows] * units[plan.columns]
    if not bends.any():
        return True
    bends *= np.where(plan.rows == plan.columns, 0.5, 1.0) / np.abs(bends).max()
    half = sparse.csr_array((bends, (plan.rows, plan.columns)), (problem.n, problem.n))
    data, rows, columns = point.unit_rows(problem.equations, problem.movable)
    jacobian = sparse.csr_array((data, (rows, columns)), (problem.m, problem.n))
    test = definiteness_test(half + half.T, sparse.csr_array(jacobian.T @ jacobian))
    return test(1 / FEASIBILITY, np.full(problem.n, SAME_VALUE))
