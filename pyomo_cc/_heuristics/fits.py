"""Sums of squares in a few parameters."""

from __future__ import annotations

from .._assessment.assessment import Assessment
from .._assessment.tolerances import FEASIBILITY, ROUNDING
from .._launch.history import History
from .._launch.instance import OWN
from .._launch.launcher import LaunchRecord
from .._launch.plan import AT_A_SOLUTION, Plan
from .._local.protocol import Outcome
from .._problem.problem import Problem
from .._starts.fitting.reduced import Explicit
from .._starts.fitting.refine import (
    Estimate,
    falls_short,
    is_exact,
    is_poor,
    promises_better,
    refined,
    sampled,
)
from .forms import in_local_units
from .heuristic import PLAIN_STARTS, Turn

_DEAR = 1000  # variables, from which the simulations cost more than a few launches
_LARGEST = 10_000  # variables, up to which a converged fit is worth hundreds of simulations


def fit_is_doubtful(history: History) -> LaunchRecord | None:
    """Its optima are many and its valleys long, so even an end that holds up may not be the fit."""
    instance, first = history.instance, history.launches[0]
    if not first.succeeded:
        # Least squares knows nothing of inequalities.
        is_stuck = first.result.outcome is Outcome.locally_infeasible
        is_blocked = is_stuck and instance.problem.has_inequalities
        if is_blocked or not instance.fit:
            return None
        # With no values to hold, the plain starts go before large simulations.
        is_dear = not (isinstance(instance.fit, Explicit) or instance.problem.n <= _DEAR)
        may_wait = history.is_solved or len(history.launches) < PLAIN_STARTS
        return None if is_dear and may_wait and not instance.guess.given.any() else first
    if first.end.is_isolated and _is_the_least(instance.problem, first.end):
        return None
    if not (instance.judge.is_checking and (fit := instance.fit) and fit.is_free_at(first.end.x)):
        return None
    if not isinstance(fit, Explicit) and instance.problem.n > _LARGEST:
        return None
    reached = Estimate.at(fit, fit.start_from(first.end.x, instance.deadline))
    if not isinstance(fit, Explicit):
        return first if is_poor(fit, reached) else None
    # Ipopt squares the condition number, which a polynomial in calendar years cannot afford.
    is_open = fit.direct.nonlinear.any() and not is_exact(fit, reached)
    return first if is_open or falls_short(fit, reached.p) else None


def _is_the_least(problem: Problem, end: Assessment) -> bool:
    """Its objective is nil; or the problem is a quadratic program, with no other minimum."""
    is_quadratic = len(problem.graph.levels) == 1 and all(
        g.operator.name == "square" for g in problem.graph.groups
    )
    return abs(end.objective) <= ROUNDING * end.scale or (
        is_quadratic and not problem.nonlinear[:-1].any()
    )


def least_squares(turn: Turn) -> Plan | None:
    """From the user's values. Without them, or if that ends on a plateau, from a sample too."""
    instance, record, budget, fit = turn.instance, turn.evidence, turn.budget, turn.instance.fit
    assert fit is not None
    reached = Estimate.at(fit, fit.start_from(record.best.x, budget))
    given = fit.start_from(instance.start, budget)
    best, origin = refined(fit, given, budget), OWN
    if _is_lower(reached, best):
        best, origin = refined(fit, reached.p, budget), "the end of launch 1"
    is_guided = best.is_finished and instance.guess.given[fit.parameters].all()
    if not is_guided or is_poor(fit, best):
        # Where both methods take the user's values to one minimum, a glance elsewhere will do.
        is_agreed = is_guided and record.succeeded and not _is_lower(best, reached)
        if is_agreed and not promises_better(fit, given, best, turn.random, budget):
            return None
        found = sampled(fit, given, turn.random, budget)
        best, origin = (found, "a sample") if _is_lower(found, best) else (best, origin)
    if best.cost == float("inf") or (record.succeeded and not _is_lower(best, reached)):
        return None
    plan = instance.plan(f"{origin}, by least squares", fit.point(best.p), instance.values)
    return in_local_units(instance, plan.hinted(AT_A_SOLUTION), None)


def _is_lower(one: Estimate, other: Estimate) -> bool:
    return one.cost < (1 - FEASIBILITY) * other.cost
