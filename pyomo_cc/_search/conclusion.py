"""Say how a whole search ended, claiming no more than its launches showed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._assessment.assessment import Assessment
from .._assessment.defect import Defect
from .._assessment.tolerances import FAR, FEASIBILITY
from .._launch.history import History
from .._launch.instance import Instance
from .._launch.launcher import LaunchRecord
from .._local.protocol import LocalResult, Outcome, expired
from .._starts.projection import project
from .remarks import remarks

_LIMITS = Outcome.time_limit, Outcome.cpu_time_limit, Outcome.iteration_limit, Outcome.abandoned
_CLEAR = Outcome.locally_infeasible, Outcome.too_few_degrees_of_freedom


@dataclass(frozen=True)
class Conclusion:
    result: LocalResult  # what goes into Pyomo's results
    best: Assessment
    doubts: tuple[Defect, ...] = ()
    winner: LaunchRecord | None = None


def conclude(history: History) -> Conclusion:
    record = winner(history)
    general = tuple(remarks(history, record))
    if record:
        return Conclusion(record.result, record.end, record.end.doubts + general, record)
    doubtful, best = history.incumbent, history.best_point
    doubts = (doubtful.end.doubts if doubtful else ()) + general
    if doubtful and doubtful.end.is_feasible and not _is_interrupted(history):
        return Conclusion(LocalResult(Outcome.feasible_only, doubtful.end.x), doubtful.end, doubts)
    return Conclusion(_failure(history, best), best, doubts)


def winner(history: History) -> LaunchRecord | None:
    """The best converged end. If every one is in doubt, it is called optimal only where the local
    solver alone would have done so.
    """
    own, launches = history.own_run, history.launches
    if not (
        history.is_solved
        or (own and own.result.outcome.converged)
        or not history.instance.options.retries
    ):
        return None
    converged = [each for each in launches if each.converged]
    # Following a runaway further makes nothing better.
    if not history.is_solved and converged and converged[0].end.find("runaway"):
        return converged[0]
    best = history.best_of(each for each in converged if not each.end.find("runaway"))
    loose = (each for each in launches if each.result.outcome.converged)
    return best or min(loose, key=lambda each: each.end.violation, default=None)


@np.errstate(all="ignore")
def shows_unbounded(instance: Instance, record: LaunchRecord) -> bool:
    """Iterates show it only if they pass better, feasible points far out."""
    if record.result.outcome is not Outcome.diverging:
        return False
    problem, reach = instance.problem, FAR * (1 + np.abs(record.plan.x).max())
    at_first = np.nan_to_num(problem.evaluate(problem.bounds.clip(record.plan.x))[0])
    for x in (record.best.x, record.end.x, project(problem, record.end.x, 5)):
        misses, terms = problem.violations(x), problem.term_sizes()[:-1]
        holds = (
            misses <= np.maximum(FEASIBILITY * terms, instance.judge.tolerances.absolute)
        ).all()
        if holds and np.abs(x).max() > reach and problem.evaluate(x)[0] < at_first:
            return True
    return False


def _is_interrupted(history: History) -> bool:
    return any(each.result.outcome is Outcome.interrupted for each in history.launches)


def _failure(history: History, best: Assessment) -> LocalResult:
    instance, telling = history.instance, _telling(history, best.is_feasible)
    result = telling.result if telling else LocalResult(Outcome.abandoned, best.x)
    if _is_interrupted(history):
        return LocalResult(Outcome.interrupted, best.x)
    if history.proof and result.outcome not in _CLEAR:
        return LocalResult(Outcome.locally_infeasible, best.x)
    is_astray = result.outcome is Outcome.diverging and instance.options.retries
    is_astray = is_astray and not (telling and shows_unbounded(instance, telling))
    if best.is_feasible and (is_astray or result.outcome is Outcome.locally_infeasible):
        return LocalResult(Outcome.feasible_only, best.x)
    if is_astray:
        result = LocalResult(Outcome.abandoned, best.x)
    if result.outcome in _LIMITS and not (history.launches and history.hit_users_limit):
        # The multipliers belong to the launch's last iterate.
        multipliers = result.multipliers if np.array_equal(best.x, result.x) else None
        outcome = expired(instance.deadline) or result.outcome
        return replace(result, outcome=outcome, x=best.x, multipliers=multipliers)
    return result


def _telling(history: History, is_feasible: bool) -> LaunchRecord | None:
    """The failed launch that says most about the model."""
    if history.launches and history.hit_users_limit:
        return history.launches[-1]

    def precedence(record: LaunchRecord) -> tuple[int, float]:
        outcome = record.result.outcome
        if outcome is Outcome.diverging:
            return (1 if shows_unbounded(history.instance, record) else 6), 0
        if outcome is Outcome.locally_infeasible:
            return (4 if is_feasible else 2), record.end.violation
        if outcome in _LIMITS:
            return (7 if outcome is Outcome.abandoned else 3), _LIMITS.index(outcome)
        return 5, not record.plan.is_plain

    failed = (each for each in history.launches if not each.result.outcome.converged)
    return min(failed, key=precedence, default=None)
