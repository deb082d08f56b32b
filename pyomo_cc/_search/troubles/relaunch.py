"""What remedies share: settings and scaled forms for a start that is near a solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._forms.form import Composed, Form
from ..._forms.scaled import Scaled, row_sizes, scaled
from ..._forms.smoothed import smoothed
from ..._forms.substituted import substituted
from ..._problem.arrays import Floats
from ..._problem.nonsmooth import NonsmoothTerms, complementary_rows
from ..._problem.problem import Problem
from ..._problem.sizes import Sizes, start_sizes
from ..._verify.end import End
from ..launcher import LaunchRecord
from ..plan import LaunchPlan, plan_at
from ..search import Search

_MOST_MENDS = 3  # launches in a row that go on from each other's ends
_STEEP = 100.0  # a slope that Ipopt leaves alone; a steep objective is solved more exactly
_WIDTHS = 1e-1, 3e-3, 1e-4, 3e-6, 1e-7, 3e-9
_OPTIONAL = 2  # of the last widths, at which rounding can keep Ipopt from converging
_SMOOTH_SHARE = 1e-3
_FAR = 1e9
BETTER = 1e-3  # a clear gain, relative to the objective's size
EXACT_BOUNDS = {"honor_original_bounds": "yes", "bound_relax_factor": 1e-10}
AT_A_ROOT = {"mu_init": 1e-8, "bound_push": 1e-10, "bound_frac": 1e-10}
NEARBY = {"mu_init": 1e-3, "bound_push": 1e-5, "bound_frac": 1e-5}
# The watchdog's steps would ignore the limit on the violation.
_NEAR_FEASIBILITY = {"theta_max_fact": 1.0, "watchdog_shortened_iter_trigger": 0}


def leading(search: Search) -> LaunchRecord | None:
    """The best converged launch, unless mending it has gone on long enough."""
    record = last = search.best_of([each for each in search.records if search.converged(each)])
    for _ in range(_MOST_MENDS):
        if last is None or last.plan.mends is None:
            return record
        last = search.records[last.plan.mends]
    return None


def ran_off(x: Floats, solution: LaunchRecord) -> bool:
    """A better objective so far out says nothing against the solution."""
    return bool(np.abs(x).max() > _FAR * (1 + np.abs(solution.end.x).max()))


def going_on(search: Search, record: LaunchRecord, origin: str, x: Floats) -> LaunchPlan:
    number = next(k for k, each in enumerate(search.records) if each is record)
    x, given = search.problem.bounds.clip(x), record.result.multipliers
    plan = plan_at(search.problem, search.options, origin.format(number + 1), x)
    if not search.launcher.solver.takes_forms:
        return replace(plan, mends=number)
    if record.plan.is_smoothed:
        return replace(without_corners(search, plan, _WIDTHS[1:]), mends=number)
    form = end_form(search, x, given.constraints if given and search.converged(record) else None)
    return replace(plan, forms=(form,), hints={**plan.hints, **EXACT_BOUNDS}, mends=number)


def start_form(search: Search) -> Scaled:
    """Scaled by the model's values, bounds and scaling factors."""
    problem, clues = search.problem, search.clues
    x = problem.bounds.clip(search.start)
    if not np.isfinite(problem.evaluator.values(x)).all() or not clues.given.any():
        x = search.records[0].plan.x
    units = start_sizes(problem, x, clues.typical)
    sizes = row_sizes(problem, x, units)
    if clues.row_sizes is not None:
        sizes = np.where(np.isnan(clues.row_sizes), sizes, clues.row_sizes)
    return scaled(problem, units, sizes)


def end_form(search: Search, x: Floats, multipliers: Floats | None = None) -> Scaled:
    """Scaled by the sizes at a point near a solution."""
    problem, verifier = search.problem, search.launcher.verifier
    weights = np.zeros(problem.m) if multipliers is None else np.nan_to_num(multipliers)
    end = End(problem, x, weights, search.clues.typical, verifier is None or verifier.exact)
    units = end.sizes.variables
    with np.errstate(all="ignore"):  # at its minimum, only curvature tells a variable's size
        bent = np.sqrt(_STEEP * end.scale * units / end.stiffness(units))
    units = np.where(bent > 0, np.minimum(units, np.maximum(np.abs(x), bent)), units)
    sizes = row_sizes(problem, x, units)
    sizes[:-1] = np.where(sizes[:-1] > 0, sizes[:-1], end.sizes.rows[:-1])
    sizes[-1] = max(sizes[-1], (end.stiffness(units) * units).max() / _STEEP) / _STEEP
    return scaled(problem.with_bounds(search.fence or problem.bounds), units, sizes)


def corners_at(search: Search, x: Floats, form: Form | None = None) -> NonsmoothTerms:
    form = form or Form(search.problem)
    sizes = Sizes.at(search.problem, x, search.clues.typical)
    return NonsmoothTerms(
        form.problem, form.point_in(x), _with_factors_freed(search.problem, sizes)
    )


@np.errstate(all="ignore")
def _with_factors_freed(problem: Problem, sizes: Sizes) -> Floats:
    """A variable that complementarity holds at 0 has the size at which its other rows notice."""
    pattern, reach = problem.jacobian_plan.outputs, np.full(problem.n, np.nan)
    is_held = np.isin(pattern.rows, complementary_rows(problem))
    others = ~is_held & (pattern.rows < problem.m) & (sizes.slopes != 0)
    reaches = sizes.rows[pattern.rows] / np.abs(sizes.slopes)
    np.fmin.at(reach, pattern.columns[others], reaches[others])
    reach = np.minimum(reach, problem.bounds.upper - problem.bounds.lower)
    is_factor = np.bincount(pattern.columns[is_held], minlength=problem.n) > 0
    return np.where(is_factor, np.fmax(sizes.variables, reach), sizes.variables)


def without_corners(
    search: Search, plan: LaunchPlan, widths: tuple[float, ...] = _WIDTHS
) -> LaunchPlan:
    """The same start in the smoothed form, which is tightened in steps."""
    direct = substituted(search.problem)
    corners, forms = corners_at(search, plan.x, direct), list[Composed]()
    for width in widths:
        soft = smoothed(corners, width)
        if not forms:  # later ones are steep at their corners, which says nothing of their size
            sizes = row_sizes(soft.problem, soft.point_in(corners.x), soft.sizes)
            sizes[-1] = max(sizes[-1], corners.objective_swing * _SMOOTH_SHARE)
            products, swings = corners.complementary  # they have no slope at a double zero
            sizes[products] = np.maximum(sizes[products], swings)
        second = scaled(soft.problem, soft.sizes, sizes)
        forms.append(Composed(second.problem, Composed(soft.problem, direct, soft), second))
        if soft.is_exact:
            break
    hints = {**plan.hints, **EXACT_BOUNDS, "bound_relax_factor": 0.0, **_NEAR_FEASIBILITY}
    optional = 0 if soft.is_exact else _OPTIONAL
    return replace(plan, forms=(*forms,), optional_forms=optional, hints=hints, multipliers=None)
