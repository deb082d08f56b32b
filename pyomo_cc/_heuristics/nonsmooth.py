"""Kinks, jumps, powers at a bound and complementarity, where Newton's method stalls."""

from __future__ import annotations

import numpy as np

from .._assessment.tolerances import FAR
from .._forms.form import Form
from .._forms.smoothed import within_branches
from .._launch.history import History
from .._launch.launcher import LaunchRecord
from .._launch.plan import AT_A_SOLUTION, Plan
from .._local.protocol import Outcome
from .._problem.nonsmooth import complementary_rows, has_edges, has_switches
from .defects import beats, leading
from .forms import in_smoothed_form, in_stages, nonsmooth_terms
from .heuristic import Turn


def stalled_by_a_kink(history: History) -> LaunchRecord | None:
    """Iterates that hop over a kink need not end near it, but those at a root's edge do."""
    instance, problem = history.instance, history.instance.problem
    if history.is_solved:
        return _at_a_double_zero(history)
    if has_switches(problem.graph) or len(complementary_rows(problem)):
        return history.launches[0]
    for record in history.launches if has_edges(problem.graph) else ():
        ends = (problem.bounds.clip(each.x) for each in (record.end, record.best))
        if any(len(nonsmooth_terms(instance, x).steep) for x in ends):
            return record
    return None


def _at_a_double_zero(history: History) -> LaunchRecord | None:
    """Where both factors of `x*y == 0` vanish, a huge multiplier can balance any slope."""
    instance, problem = history.instance, history.instance.problem
    if not (
        instance.judge.is_checking and problem.has_objective and problem.graph.named("product")
    ):
        return None
    if any(each.plan.is_smoothed for each in history.launches) or not (record := leading(history)):
        return None
    if not len(complementary_rows(problem)):
        return None
    terms, multipliers = nonsmooth_terms(instance, record.end.x), record.result.multipliers
    rows, swings = terms.complementary
    # With ordinary multipliers the point is strongly stationary, and needs no second look.
    pulls = np.abs(multipliers.constraints[rows]) * swings if multipliers else np.inf * swings
    is_huge = ~(pulls <= 10 * record.end.scale)
    return record if np.isin(rows[is_huge], terms.double_zeros()).any() else None


def smoothed_from_the_best(turn: Turn) -> Plan:
    record = turn.evidence
    x = record.best.x if np.abs(record.best.x).max() < FAR**2 else record.plan.x
    plan = turn.instance.plan("the best point so far, smoothed", x)
    return in_smoothed_form(turn.instance, plan)


def better_but_loose(history: History) -> LaunchRecord | None:
    """A smoothed launch that has beaten the incumbent, at a point that does not quite hold."""
    loose = [each for each in history.launches if each.plan.is_smoothed and not each.succeeded]
    loose = [each for each in loose if each.result.outcome is not Outcome.locally_infeasible]
    if not loose or not (best := history.incumbent) or best.plan.is_smoothed:
        return None
    return next((each for each in loose if beats(each.end, best.end)), None)


def as_written(turn: Turn) -> Plan:
    """Each product has chosen its side by now, and only those at a double zero are still off."""
    plan = turn.instance.plan("the smoothed end, as written", turn.evidence.end.x)
    return plan.hinted(AT_A_SOLUTION)


def stalled_by_a_jump(history: History) -> LaunchRecord | None:
    """It has failed, or has leapt from a better point onto another branch."""
    if not history.instance.problem.graph.named("if"):
        return None
    solution = history.solution
    return None if solution and not beats(history.best_point, solution.end) else history.launches[0]


def within_its_branch(turn: Turn) -> Plan | None:
    """An optimum at a jump is an ordinary one once the condition is a constraint."""
    instance, x = turn.instance, turn.history.best_point.x
    terms = nonsmooth_terms(instance, x)
    if not terms.jumps.any():
        return None
    plan = instance.plan("the best point so far, within its branch", x)
    return in_stages(plan, Form(turn.problem), terms, [within_branches(terms)])
