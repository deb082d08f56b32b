"""Go on from an end that has a defect, or from a better point that is known."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._assessment.assessment import Assessment, gain
from .._assessment.dependence import dependent_at
from .._assessment.tolerances import CLEAR_GAIN, DOUBT, FAR
from .._launch.history import History
from .._launch.launcher import LaunchRecord
from .._launch.plan import NEARBY, WARM, Dependence, Plan
from .._local.protocol import Outcome
from .._problem.nonsmooth import divisors, has_switches
from .._starts.projection import project
from .._starts.repair import enter_domains
from .forms import going_on, in_smoothed_form
from .heuristic import CHEAP, Turn

_GENERATIONS = 3  # launches in a row that go on from each other's ends
_LARGE = 5000  # variables, from which the barrier's gaps alone add up to a slight defect
_POLISH = 40  # iterations for an end that should be nearly right


def leading(history: History) -> LaunchRecord | None:
    """The incumbent, unless going on from it has lasted long enough."""
    record = ancestor = history.incumbent
    for _ in range(_GENERATIONS):
        if ancestor is None or ancestor.plan.parent is None:
            return record
        ancestor = history.launches[ancestor.plan.parent]
    return None


def having(kind: str) -> Callable[[History], LaunchRecord | None]:
    """The incumbent, or an end that went on from that and was no better, if it has this defect."""

    def applies(history: History) -> LaunchRecord | None:
        best, last = leading(history), history.launches[-1]
        follows = best and last.plan.parent == history.index(best) and last.end.is_feasible
        ends = (best, last) if follows else (best,)
        return next((each for each in ends if each and each.end.find(kind)), None)

    return applies


def step_downhill(turn: Turn) -> Plan:
    saddle = turn.evidence.end.find("saddle")
    assert saddle is not None and saddle.better is not None
    return going_on(turn, "a step downhill from launch {}", saddle.better).hinted(NEARBY)


def misled_by_tolerances(history: History) -> LaunchRecord | None:
    """A residual or the gradient is small only because its terms are; or huge terms have hidden
    the tolerance, so that the steps fell to nothing at a feasible point.
    """
    record, last = leading(history), history.launches[-1]
    if not any(each.converged for each in history.launches):
        is_stopped = last.result.outcome is Outcome.tiny_step and not last.plan.forms
        return last if is_stopped and last.end.is_feasible else None
    if record is None or not record.end.defects or record.end.find("saddle"):
        return None
    # A slight defect of the gradient is worth one look, where that is cheap.
    is_new = record.plan.parent is None and history.instance.problem.n <= _LARGE
    return record if record.end.doubts or record.end.find("residual") or is_new else None


def scaled_from_the_end(turn: Turn) -> Plan:
    record = turn.evidence
    plan = going_on(turn, "the end of launch {}, scaled", record.best.x)
    if not record.end.doubts:
        plan = replace(plan, most_iterations=_POLISH)
    if record.converged and record.end.severity <= 10 * DOUBT:
        return replace(plan.hinted(WARM), multipliers=record.result.multipliers)
    return plan.hinted(NEARBY)


def beyond_a_bound(history: History) -> LaunchRecord | None:
    """Ipopt relaxes each limit a little. That can add up, and out there a root has no value."""
    if (record := leading(history)) and [each.kind for each in record.end.defects[:1]] == [
        "relaxed"
    ]:
        return record
    for record in () if history.is_solved else history.launches:
        x, bounds = record.result.undefined_at, history.instance.problem.bounds
        if x is not None and np.isfinite(x).all() and bounds.residuals(x).any():
            return record
    return None


def exact_bounds(turn: Turn) -> Plan | None:
    record, plan = turn.evidence, turn.evidence.plan
    if plan.hints.get("bound_relax_factor") == 0:
        return None
    if record.converged:
        number = turn.history.index(record)
        near = turn.instance.plan(f"the end of launch {number + 1}", record.end.x)
        near = near.hinted(WARM, {"mu_init": 1e-9})
        plan = replace(near, forms=plan.forms, parent=number, multipliers=record.result.multipliers)
    plan = plan.hinted({"bound_relax_factor": 0.0})
    return replace(plan, origin=f"{plan.origin}, with exact bounds")


def lacks_rank(history: History) -> LaunchRecord | None:
    """Dependent equations can show as a failure or a doubt."""
    if any(len(each.aside) for each in history.launches):
        return None
    record = history.incumbent or history.launches[0]
    problem = history.instance.problem
    is_open = problem.equations.any() and not history.is_solved
    is_open = is_open and record.result.outcome is not Outcome.diverging
    return record if is_open and (record.best.is_feasible or problem.n <= CHEAP) else None


def independent_equations(turn: Turn) -> Plan | None:
    x = project(turn.problem, turn.evidence.best.x, deadline=turn.budget)
    is_met = turn.problem.violations(x) <= turn.instance.judge.allowed(x)
    if not is_met[turn.problem.equations].all() or not len(dependent_at(turn.problem, x)):
        return None
    origin = (
        f"the end of launch {turn.history.index(turn.evidence) + 1}, without dependent equations"
    )
    return replace(turn.instance.plan(origin, x), dependence=Dependence.set_aside)


def lost_its_equations(history: History) -> LaunchRecord | None:
    """Those that the first launch set aside have not held."""
    first = history.launches[0]
    return first if len(first.aside) and not first.end.is_feasible else None


def with_every_equation(turn: Turn) -> Plan:
    plan = turn.evidence.plan
    return replace(plan, origin=f"{plan.origin}, with every equation", dependence=Dependence.padded)


def beyond_the_pole(turn: Turn) -> Plan | None:
    """A quotient that runs off one way comes back from the other."""
    problem, end, runaway = turn.problem, turn.evidence.end, turn.evidence.end.find("runaway")
    if runaway is None or turn.history.tried(beyond_the_pole.__name__):
        return None
    x, far, typical = end.x.copy(), runaway.columns, turn.instance.guess.typical_or_one
    x[far] *= -DOUBT * (typical[far] / np.abs(x[far])).max()
    if problem.bounds.residuals(x)[far].any() or not len(
        divisors(problem.graph, np.arange(problem.m + 1))
    ):
        return None
    x = enter_domains(problem, project(problem, x, deadline=turn.budget), turn.random, turn.budget)
    return turn.instance.plan("the far side of the pole", x).hinted(NEARBY)


def beats(point: Assessment, solution: Assessment) -> bool:
    """Clearly, and not from so far out that it says nothing against the solution."""
    is_near = np.abs(point.x).max() <= FAR * (1 + np.abs(solution.x).max())
    return bool(is_near and gain(point, solution) > CLEAR_GAIN * solution.scale)


def beaten(history: History) -> LaunchRecord | None:
    """The failed launch that passed the best feasible point, if that beats the solution."""
    if len(history.launches) < 2 or not (best := history.solution and history.incumbent):
        return None
    # With no multipliers to price its violations, a point must be about as exact as the solution.
    most = max(best.end.violation, history.instance.judge.tolerances.absolute / DOUBT)
    failed = (each for each in history.launches if not each.result.outcome.converged)
    exact = (each for each in failed if each.best.is_feasible and each.best.violation <= most)
    found = (each for each in exact if beats(each.best, best.end))
    return min(found, key=lambda each: each.best.objective, default=None)


def from_its_best(turn: Turn) -> Plan:
    plan = going_on(turn, "the best point of launch {}", turn.evidence.best.x)
    plan, instance = replace(plan, parent=None), turn.instance
    is_rough = has_switches(turn.problem.graph) and instance.solver.takes_forms
    return (
        in_smoothed_form(instance, plan)
        if is_rough and not plan.is_smoothed
        else plan.hinted(NEARBY)
    )


def given_up(history: History) -> LaunchRecord | None:
    """The abandoned launch that had got furthest."""
    ends = (each for each in history.launches if each.result.outcome is Outcome.abandoned)
    return None if history.is_solved else history.best_of(ends)


def taken_up_again(turn: Turn) -> Plan:
    record, origin = turn.evidence, f"the end of launch {turn.history.index(turn.evidence) + 1}"
    plan = turn.instance.plan(origin, turn.problem.bounds.clip(record.end.x))
    return replace(
        plan.hinted(NEARBY), forms=record.plan.forms, optional_forms=record.plan.optional_forms
    )
