"""Scaled and smoothed forms for a plan, and plans that go on from a launch."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._assessment.point import KKTPoint
from .._forms.form import Composed, Form
from .._forms.scaled import Scaled, row_sizes, scaled
from .._forms.smoothed import Smoothed, smoothed
from .._forms.substituted import substituted
from .._launch.instance import Instance
from .._launch.plan import EXACT_BOUNDS, Plan
from .._problem.arrays import Floats
from .._problem.nonsmooth import NonsmoothTerms, complementary_rows
from .._problem.sizes import Sizes, start_sizes
from .heuristic import Turn

ODD = 1e4  # how far from 1 a size must be for Ipopt's absolute tolerances to mislead it
_STEEP = 100.0  # a slope that Ipopt leaves alone; a steep objective is solved more exactly
_WIDTHS = (
    1e-1,
    3e-3,
    1e-4,
    3e-6,
    1e-7,
    3e-9,
)  # at the last two, rounding can keep Ipopt from converging
# The watchdog's steps would ignore the limit on the violation.
_NEAR_FEASIBILITY = {"theta_max_fact": 1.0, "watchdog_shortened_iter_trigger": 0}


def going_on(turn: Turn, origin: str, x: Floats) -> Plan:
    """From a point that the evidence has led to, in the form that suits that point."""
    instance, record, number = turn.instance, turn.evidence, turn.history.index(turn.evidence)
    plan = instance.plan(origin.format(number + 1), turn.problem.bounds.clip(x))
    confirms = record.end.objective if record.converged and instance.solver.takes_forms else None
    plan = replace(plan, parent=number, confirms=confirms, fence=record.plan.fence)
    if record.plan.is_smoothed:
        return in_smoothed_form(instance, plan, _WIDTHS[1:])
    given = record.result.multipliers if record.converged else None
    return in_local_units(instance, plan, given.constraints if given else 0.0)


def in_local_units(
    instance: Instance, plan: Plan, multipliers: Floats | float | None = 0.0
) -> Plan:
    """Scaled by the sizes at its start, which is near a solution. None estimates multipliers."""
    if not instance.solver.takes_forms:
        return plan
    problem, x = instance.problem, plan.x
    weights = None if multipliers is None else np.nan_to_num(np.zeros(problem.m) + multipliers)
    point = KKTPoint(problem, x, weights, instance.guess.typical, instance.judge.is_exact)
    units = point.sizes.variables
    with np.errstate(all="ignore"):  # at its minimum, only curvature tells a variable's size
        bent = np.sqrt(_STEEP * point.scale * units / point.stiffness(units))
    units = np.where(bent > 0, np.minimum(units, np.maximum(np.abs(x), bent)), units)
    sizes = row_sizes(problem, x, units)
    sizes[:-1] = np.where(sizes[:-1] > 0, sizes[:-1], point.sizes.rows[:-1])
    sizes[-1] = max(sizes[-1], (point.stiffness(units) * units).max() / _STEEP) / _STEEP
    return plan.in_form(scaled(problem.with_bounds(plan.fence or problem.bounds), units, sizes))


def start_form(instance: Instance) -> Scaled:
    """Scaled by the model's values, bounds and scaling factors."""
    problem, guess = instance.problem, instance.guess
    x = problem.bounds.clip(instance.start)
    if not np.isfinite(problem.evaluator.values(x)).all() or not guess.given.any():
        x = instance.first.x
    units = start_sizes(problem, x, guess.typical)
    sizes = row_sizes(problem, x, units)
    if guess.row_sizes is not None:
        sizes = np.where(np.isnan(guess.row_sizes), sizes, guess.row_sizes)
    return scaled(problem, units, sizes)


def has_odd_units(instance: Instance) -> bool:
    guess = instance.guess
    if guess.row_sizes is not None:
        return True
    if not (guess.given.any() or (guess.typical < 1 / ODD).any()):
        return False  # nothing says what the sizes are
    # Steep rows are left out, as Ipopt scales those down by itself.
    units, factors = start_form(instance).scaling
    return bool(units.min() < 1 / ODD or units.max() > 10 * ODD or factors.max() > ODD)


@np.errstate(all="ignore")
def nonsmooth_terms(instance: Instance, x: Floats, form: Form | None = None) -> NonsmoothTerms:
    """A variable that complementarity holds at 0 has the size at which its other rows notice."""
    problem, sizes = instance.problem, Sizes.at(instance.problem, x, instance.guess.typical)
    pattern, reach = problem.jacobian_plan.outputs, np.full(problem.n, np.nan)
    is_held = np.isin(pattern.rows, complementary_rows(problem))
    others = ~is_held & (pattern.rows < problem.m) & (sizes.slopes != 0)
    reaches = sizes.rows[pattern.rows] / np.abs(sizes.slopes)
    np.fmin.at(reach, pattern.columns[others], reaches[others])
    reach = np.minimum(reach, problem.bounds.upper - problem.bounds.lower)
    is_factor = np.bincount(pattern.columns[is_held], minlength=problem.n) > 0
    units = np.where(is_factor, np.fmax(sizes.variables, reach), sizes.variables)
    form = form or Form(problem)
    return NonsmoothTerms(form.problem, form.point_in(x), units)


def in_smoothed_form(instance: Instance, plan: Plan, widths: tuple[float, ...] = _WIDTHS) -> Plan:
    """The same start in the smoothed form, which is tightened in steps."""
    direct = substituted(instance.problem)
    terms = nonsmooth_terms(instance, plan.x, direct)
    stages = [smoothed(terms, widths[0])]
    if not stages[0].is_exact:
        stages += [smoothed(terms, width) for width in widths[1:]]
    return replace(in_stages(plan, direct, terms, stages), optional_forms=2 * (len(stages) > 1))


def in_stages(plan: Plan, outer: Form, terms: NonsmoothTerms, stages: list[Smoothed]) -> Plan:
    """All are scaled as the first. Later ones are steep at their kinks, whatever their size."""
    sizes = row_sizes(stages[0].problem, stages[0].point_in(terms.x), stages[0].sizes)
    sizes[-1] = max(sizes[-1], terms.objective_swing / 1000)
    products, swings = terms.complementary  # they have no slope at a double zero
    sizes[products] = np.maximum(sizes[products], swings)
    pairs = [(each, scaled(each.problem, each.sizes, sizes)) for each in stages]
    forms = (
        Composed(last.problem, Composed(each.problem, outer, each), last) for each, last in pairs
    )
    plan = plan.hinted(EXACT_BOUNDS, {"bound_relax_factor": 0.0}, _NEAR_FEASIBILITY)
    return replace(plan, forms=(*forms,), multipliers=None)
