"""Points that no step leads to: beyond a pole, or past terms that have gone flat."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._assessment.defect import no_indices
from .._assessment.tolerances import CLEAR_GAIN, FAR, FEASIBILITY, NEGLIGIBLE
from .._launch.history import History
from .._launch.instance import Instance
from .._launch.launcher import LaunchRecord
from .._launch.plan import NEARBY, Plan
from .._problem.arrays import Floats, Ints
from .._problem.nonsmooth import divisors
from .._problem.problem import Box
from .._problem.sizes import Sizes
from .._starts.plateaus import off_the_plateau, saturated
from .._starts.repair import enter_domains
from .._starts.wide_search import better_point, feasible_point, moved_into
from .forms import going_on, in_local_units
from .heuristic import Turn

_ROOM = 0.2  # of the width of a variable's range


def never_feasible(history: History) -> LaunchRecord | None:
    is_lost = not any(each.succeeded or each.best.is_feasible for each in history.launches)
    return history.launches[0] if is_lost else None


def wide_search(turn: Turn) -> Plan | None:
    problem, instance = turn.problem, turn.instance
    centre = problem.bounds.clip(instance.start)
    x = feasible_point(problem, instance.box, centre, turn.random, turn.budget)
    return None if x is None else _fenced(turn, "a feasible point, from a wide search", x)


def within_propagated_bounds(turn: Turn) -> Plan | None:
    """If a violated constraint divides by something, or has a term that has gone flat."""
    problem, first, graph = turn.problem, turn.evidence, turn.problem.graph
    rows = turn.instance.judge.violated(first.best.x)
    flat = graph.owners[saturated(problem, first.best.x)[0]]
    if not (
        len(divisors(graph, rows)) or graph.reached(None, graph.outputs.take(rows))[flat].any()
    ):
        return None
    x = moved_into(turn.instance.box, problem.bounds, first.plan.x)
    is_new = not np.array_equal(x, problem.bounds.clip(first.plan.x))
    return _fenced(turn, "the bounds that the constraints imply", x) if is_new else None


@np.errstate(all="ignore")
def _fenced(turn: Turn, origin: str, x: Floats) -> Plan:
    """With bounds that keep a launch near the feasible set, but that no feasible point touches."""
    instance, box, bounds = turn.instance, turn.instance.box, turn.problem.bounds
    room = _ROOM * (box.upper - box.lower) + FEASIBILITY * np.abs([box.lower, box.upper]).max(
        axis=0
    )
    room = np.where(room > 0, room, np.inf)
    fence = Box(np.fmax(box.lower - room, bounds.lower), np.fmin(box.upper + room, bounds.upper))
    plan = instance.plan(
        origin, enter_domains(turn.problem, x, turn.random, turn.budget), instance.values
    )
    return in_local_units(instance, replace(plan.hinted(NEARBY), fence=fence))


def on_a_plateau(history: History) -> LaunchRecord | None:
    """It converged where some variables hardly matter, because their terms have gone flat."""
    record, earlier = history.incumbent, history.tried(best_of_a_sample.__name__)
    if record is None or len(earlier) > 1 or any(each.plan is None for each in earlier):
        return None
    is_flat = record.end.is_feasible and len(saturated(history.instance.problem, record.end.x)[0])
    return record if is_flat else None


def best_of_a_sample(turn: Turn) -> Plan | None:
    problem, end = turn.problem, turn.evidence.end
    point = turn.instance.judge.kkt_point(problem, turn.evidence.result)
    sizes = point.sizes.variables
    effects = (point.force_sizes + point.stiffness(sizes)) * sizes
    share = point.scale * min(10 / problem.n, 1.0)  # among many, no variable has much effect
    if not (flat := effects <= NEGLIGIBLE * max(share, 1.0 if end.defects else 0.0)).any():
        return None
    x = off_the_plateau(problem, problem.bounds.clip(end.x), flat, turn.random, turn.budget)
    # To follow a runaway further out gains no more than the size of the objective's terms.
    least = (2 if end.find("runaway") else NEGLIGIBLE) * point.scale
    # A fall without measure is no basin, and a launch would find no bottom there.
    most = FAR * max(point.scale, abs(problem.evaluate(turn.evidence.plan.x)[0]), 1.0) ** 2
    if x is None or not least < end.objective - problem.evaluate(x)[0] < most:
        return None
    return replace(going_on(turn, "the best of a sample", x).hinted(NEARBY), parent=None)


@np.errstate(all="ignore")
def idle(instance: Instance, record: LaunchRecord) -> Ints:
    """If the objective's terms have vanished, the variables in it that nothing depends on any more.

    That is how a process looks that has shut down: with no biomass, the dilution does not matter.
    """
    problem, end = instance.problem, record.end
    if not problem.equations.any() or abs(end.objective) > NEGLIGIBLE * end.scale:
        return no_indices()
    sizes, pattern = Sizes.at(problem, end.x, instance.guess.typical), problem.jacobian_plan.outputs
    effects = np.abs(sizes.slopes) * sizes.variables[pattern.columns]
    problem.evaluator.values(end.x)
    if problem.term_sizes()[-1] > NEGLIGIBLE * end.scale:  # they have only cancelled
        return no_indices()
    matters = (effects > NEGLIGIBLE * sizes.rows[pattern.rows]) & (pattern.rows < problem.m)
    is_idle = (
        np.bincount(pattern.columns, np.append(problem.equations, 0)[pattern.rows], problem.n) > 0
    )
    is_idle[pattern.columns[matters]] = False
    is_idle &= problem.in_nonlinear_terms & problem.movable
    # A variable at the bottom of a valley has no slope either.
    changes = problem.evaluator.values(end.x + is_idle * sizes.variables / 2) - sizes.values
    return np.flatnonzero(is_idle & (np.abs(changes) <= CLEAR_GAIN * sizes.rows).all())


def shut_down(history: History) -> LaunchRecord | None:
    record = None if history.tried(wide_search_for_better.__name__) else history.solution
    return record if record and len(idle(history.instance, record)) else None


def wide_search_for_better(turn: Turn) -> Plan | None:
    problem, end, instance = turn.problem, turn.evidence.end, turn.instance
    most = end.objective - max(CLEAR_GAIN * abs(end.objective), end.uncertainty, 1e-30)
    centre = problem.bounds.clip(instance.start)
    if (x := better_point(problem, instance.box, centre, most, turn.random, turn.budget)) is None:
        return None
    return replace(
        going_on(turn, "a better point, from a wide search", x).hinted(NEARBY), parent=None
    )
