"""Models that are mostly equations, which can be solved block by block."""

from __future__ import annotations

from .._launch.history import History
from .._launch.launcher import LaunchRecord
from .._launch.plan import AT_A_SOLUTION, NEARBY, Plan
from .._starts.blocks.sweep import Swept
from .._starts.repair import enter_domains
from .forms import in_local_units
from .heuristic import PLAIN_STARTS, Turn

_NEARLY = 0.95  # of a model's rows or variables are equations


def root_is_missed(history: History) -> LaunchRecord | None:
    """Or it is far from the given values or pressed against bounds, and there may be another."""
    first, roots = history.launches[0], history.instance.roots
    if roots is None or (first.shows_dependence and history.instance.problem.has_objective):
        return None  # there is freedom after all
    if not first.succeeded:
        return first
    odd = roots.far(first.end.x) | roots.pressed(first.end.x)
    return first if (odd & history.instance.problem.in_nonlinear_terms).any() else None


def few_decisions(history: History) -> LaunchRecord | None:
    """As in a flowsheet with some Vars freed, whose values say where to begin."""
    is_open = _share_of_equations(history) >= _NEARLY and history.incumbent is None
    return history.launches[0] if is_open and history.instance.guess.given.any() else None


def mostly_equations(history: History) -> LaunchRecord | None:
    """As in a dynamic model with controls."""
    is_due = history.instance.guess.given.any() or len(history.launches) >= PLAIN_STARTS
    is_open = _share_of_equations(history) >= 0.5 and not history.is_solved
    return history.launches[0] if is_due and is_open else None


def _share_of_equations(history: History) -> float:
    problem = history.instance.problem
    return problem.has_freedom * problem.equations.sum() / max(problem.m, problem.n)


def swept(history: History) -> Swept:
    """With the full effort only where the sweep is the whole solve."""
    is_all = not (history.launches[0].succeeded or history.instance.problem.has_freedom)
    return history.instance.swept(1 + is_all)


def block_by_block(turn: Turn) -> Plan | None:
    """The local solver then finishes, gives the duals, and optimises if there is freedom."""
    plan = simulate_then_optimise(turn)
    return plan and in_local_units(turn.instance, plan)


def simulate_then_optimise(turn: Turn) -> Plan | None:
    """In the model's units: an optimum can be far from the simulation, whose sizes then mislead."""
    instance, has_freedom, found = turn.instance, turn.problem.has_freedom, swept(turn.history)
    x, unsolved = found.x, found.unsolved.mean()
    if instance.roots and turn.history.is_solved:
        if unsolved or not instance.roots.differ(x, turn.evidence.end.x).any():
            return None
    elif unsolved > (1 - _NEARLY if has_freedom else _NEARLY):  # a held value can break a bound
        return None
    x = enter_domains(turn.problem, x, turn.random, turn.budget) if unsolved else x
    plan = instance.plan("the equations, block by block", x, instance.values)
    return plan.hinted(NEARBY if has_freedom else {} if unsolved else AT_A_SOLUTION)
