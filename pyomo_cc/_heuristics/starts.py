"""Starts that owe nothing to how a launch has failed. Each differs in kind from those before it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import wraps

import numpy as np

from .._assessment.judge import Judge
from .._assessment.tolerances import DOUBT
from .._forms.scaled import row_sizes
from .._launch.history import History
from .._launch.instance import OWN
from .._launch.launcher import Launcher, LaunchRecord
from .._launch.monitor import patience_for
from .._launch.plan import Plan
from .._local.protocol import BREAKDOWNS
from .._problem.arrays import Floats
from .._problem.problem import Box
from .._starts.projection import project
from .._starts.recipe import improved
from .._starts.repair import enter_domains, repair
from .._starts.sampling import WIDE
from .forms import ODD, has_odd_units, in_smoothed_form, start_form
from .heuristic import CHEAP, Turn

Start = Callable[[Turn], Plan | None]


def _in_a_fitting_form(start: Start) -> Start:
    """Scaled if the local solver has taken an infeasible point for a solution. Every other time
    smoothed, if that has led to feasible points.
    """

    @wraps(start)
    def propose(turn: Turn) -> Plan | None:
        instance, launches = turn.instance, turn.history.launches
        ends = (each.end for each in launches if each.converged and not each.plan.forms)
        is_misled = instance.solver.takes_forms and not all(each.is_feasible for each in ends)
        plan = _scaled(turn, start) if is_misled and has_odd_units(instance) else start(turn)
        helps = any(each.plan.is_smoothed and each.best.is_feasible for each in launches)
        if plan and helps and not launches[-1].plan.is_smoothed:
            return in_smoothed_form(instance, replace(plan, origin=f"{plan.origin}, smoothed"))
        return plan

    return propose


def _scaled(turn: Turn, start: Start) -> Plan | None:
    """There, "all ones" and "within 10 of the origin" are in the variables' own sizes."""
    outer, form = turn.instance, start_form(turn.instance)
    judge = Judge(form.problem, outer.guess.typical / form.units, is_checking=False)
    launcher = Launcher(form.problem, outer.solver, judge, outer.launcher.user_options)
    guess = replace(outer.guess, given=np.ones(turn.problem.n, dtype=bool))
    inner = replace(outer, launcher=launcher, values=form.point_in(outer.start), guess=guess)
    plan = start(replace(turn, history=History(inner, attempts=turn.history.attempts)))
    return plan and outer.plan(f"{plan.origin}, scaled", form.point_out(plan.x)).hinted(
        plan.hints
    ).in_form(form)


def led_astray(history: History) -> LaunchRecord | None:
    """The user gave values, and from where consensus took them the end is in doubt."""
    instance, first = history.instance, history.launches[0]
    was_moved = instance.guess.given.any() and first.plan.x is not instance.values
    return first if was_moved and first.end.is_feasible and first.end.doubts else None


def unchanged(turn: Turn) -> Plan:
    """Consensus can spoil a start that the local solver would have done well from.

    With Ipopt's own linear solver, which is slower, only if ours has broken down there.
    """
    instance, first = turn.instance, turn.history.launches[0]
    is_broken = first.plan.x is instance.values and first.result.outcome in BREAKDOWNS
    return instance.own if is_broken and turn.history.owes_own_run else instance.from_values


@_in_a_fitting_form
def projected_adaptive(turn: Turn) -> Plan:
    return _adaptive(turn, _projected(turn, OWN, turn.instance.start))


@_in_a_fitting_form
def projected_ones(turn: Turn) -> Plan:
    """Products, quotients and powers are at their tamest at 1."""
    return _projected(turn, "all ones", turn.problem.bounds.push_inside(np.ones(turn.problem.n)))


@_in_a_fitting_form
def positive_adaptive(turn: Turn) -> Plan:
    return _adaptive(turn, _by_consensus(turn, "a positive random point", _positive(turn)))


@_in_a_fitting_form
def projected_random(turn: Turn) -> Plan:
    bounds, near = turn.problem.bounds, _near_origin(turn)
    ends = np.where(
        bounds.upper - bounds.lower < WIDE, [bounds.lower, bounds.upper], [near.lower, near.upper]
    )
    return _projected(turn, "a random point", turn.random.uniform(ends[0], ends[1]))


@_in_a_fitting_form
def feasibility_first(turn: Turn) -> Plan | None:
    """Solve without the objective, whose pull can lead away from every feasible point."""
    instance, problem = turn.instance, turn.problem
    if not (
        instance.solver.takes_forms
        and instance.solver.takes_hints
        and problem.m
        and problem.has_objective
    ):
        return None
    start, part = (
        _by_consensus(turn, "feasibility first", _positive(turn)),
        problem.without_objective(),
    )
    launcher = Launcher(
        part, instance.solver, replace(instance.judge, problem=part, is_checking=False)
    )
    found = launcher.launch(
        replace(start, patience=patience_for(part, instance.judge.is_exact)), instance.deadline
    ).best.x
    x = enter_domains(problem, found, turn.random, instance.deadline)
    return replace(instance.plan(start.origin, x), violation_before=start.violation_before)


def misled_by_units(history: History) -> LaunchRecord | None:
    """The first launch failed, was far off or was led astray, so where it ended says little."""
    instance, first = history.instance, history.launches[0]
    if not first.converged or instance.is_simulation:
        return first if not history.is_solved and has_odd_units(instance) else None
    sizes = np.fmax(np.abs(first.end.x), instance.guess.typical_or_one)
    solutions = (each.end.x for each in history.launches if each.succeeded)
    was_near = any((np.abs(x - first.end.x) <= sizes / DOUBT).all() for x in solutions)
    is_far_off = not was_near and first.end.severity > 10 * DOUBT
    return first if is_far_off or _left_a_tiny_start(history) else None


def _left_a_tiny_start(history: History) -> bool:
    """Ipopt's barrier swamps small quantities, and can carry them to another optimum."""
    instance, end = history.instance, history.launches[0].end
    problem, guess, x = instance.problem, instance.guess, instance.values
    if problem.n > CHEAP or not (end.scale and problem.has_freedom and guess.given.all()):
        return False
    if not ((np.abs(end.x - x) > guess.typical / 2).any() and problem.nonlinear.any()):
        return False
    sizes = np.append(row_sizes(problem, x, guess.typical_or_one), guess.typical)
    return bool(((sizes > 0) & (sizes < 1 / ODD)).any())


def scaled_values(turn: Turn) -> Plan | None:
    instance, form = turn.instance, start_form(turn.instance)
    if not instance.solver.takes_forms:
        return None
    x = enter_domains(form.problem, form.point_in(instance.start), turn.random, turn.budget)
    return instance.plan(f"{OWN}, scaled", form.point_out(x)).in_form(form)


@_in_a_fitting_form
def best_so_far(turn: Turn) -> Plan:
    return _projected(turn, "the best point so far", turn.history.best_point.x)


@_in_a_fitting_form
def larger_random(turn: Turn) -> Plan:
    """Each time it is used, it looks ten times further out."""
    box = _near_origin(turn, 10.0 ** (1 + len(turn.history.tried("larger_random")) % 4))
    return _by_consensus(turn, "a larger random point", turn.random.uniform(box.lower, box.upper))


@_in_a_fitting_form
def as_drawn(turn: Turn) -> Plan:
    """Consensus and projection can carry every point to the same place."""
    box = _near_origin(turn, 10.0 ** turn.random.integers(1, 5))
    x = enter_domains(
        turn.problem, turn.random.uniform(box.lower, box.upper), turn.random, turn.budget
    )
    return turn.instance.plan("a random point, as drawn", x)


def _near_origin(turn: Turn, radius: float = 1.0) -> Box:
    return turn.problem.bounds.around(np.zeros(turn.problem.n), radius)


def _positive(turn: Turn) -> Floats:
    box = _near_origin(turn)
    return turn.random.uniform(np.where(box.upper > 0, box.lower.clip(0), box.lower), box.upper)


def _by_consensus(turn: Turn, origin: str, x: Floats) -> Plan:
    moved = improved(turn.problem, x, turn.instance.options, turn.random, turn.budget)
    return turn.instance.plan(origin, moved, x)


@np.errstate(over="ignore")
def _projected(turn: Turn, origin: str, x: Floats) -> Plan:
    """With nothing to optimise, these steps are the solve, and go on while they gain."""
    problem, budget, miss = turn.problem, turn.budget, np.inf
    moved = project(problem, repair(problem, x, turn.random, budget), deadline=budget)
    while (
        turn.instance.is_simulation
        and (now := np.linalg.norm(problem.violations(moved))) < 0.8 * miss
    ):
        moved, miss = project(problem, moved, deadline=budget), float(now)
    return turn.instance.plan(
        f"{origin}, projected", enter_domains(problem, moved, turn.random, budget), x
    )


def _adaptive(turn: Turn, plan: Plan) -> Plan:
    if not turn.instance.solver.takes_hints or "mu_strategy" in turn.instance.launcher.user_options:
        return plan
    return replace(
        plan.hinted({"mu_strategy": "adaptive"}), origin=f"{plan.origin}, adaptive barrier"
    )
