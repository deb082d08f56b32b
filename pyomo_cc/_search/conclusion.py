"""Say how a whole search ended, claiming no more than its launches showed."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._local.protocol import LocalResult, Outcome, expired
from .search import Attempt, Candidate, Search

_LIMITS = Outcome.time_limit, Outcome.cpu_time_limit, Outcome.iteration_limit, Outcome.abandoned
_CLEAR = Outcome.locally_infeasible, Outcome.too_few_degrees_of_freedom


@dataclass(frozen=True)
class Conclusion:
    result: LocalResult  # what goes into Pyomo's results
    best: Candidate


def conclude(search: Search) -> Conclusion:
    if winner := _winner(search):
        return Conclusion(winner.result, winner.end)
    best = search.best()
    result = _telling(search, feasible=best.violation <= search.tolerance).result
    if search.plainly_infeasible and result.outcome not in _CLEAR:
        result = LocalResult(Outcome.locally_infeasible, best.x)
    elif result.outcome is Outcome.locally_infeasible and best.violation <= search.tolerance:
        result = LocalResult(Outcome.feasible_only, best.x)
    elif result.outcome in _LIMITS and not search.hit_own_limit(search.attempts[-1]):
        outcome = expired(search.deadline) or result.outcome
        # The multipliers belong to the launch's last iterate.
        multipliers = result.multipliers if best.x is result.x else None
        result = replace(result, outcome=outcome, x=best.x, multipliers=multipliers)
    return Conclusion(result, best)


def _winner(search: Search) -> Attempt | None:
    solved = [attempt for attempt in search.attempts if search.succeeded(attempt)]
    if solved:
        return min(solved, key=lambda attempt: attempt.end.objective)
    # An "acceptable" end with a large violation stands if Ipopt alone would have reported it,
    # or if no launch says otherwise.
    loose = [attempt for attempt in search.attempts if attempt.result.outcome.converged]
    if len(loose) == len(search.attempts) or any(search.is_own(each.start) for each in loose):
        return min(loose, key=lambda attempt: attempt.end.violation)
    return None


def _telling(search: Search, feasible: bool) -> Attempt:
    """The failed launch that says most about the model."""
    attempts = search.attempts
    if search.hit_own_limit(attempts[-1]):
        return attempts[-1]

    def precedence(attempt: Attempt) -> tuple[int, float]:
        outcome, own = attempt.result.outcome, search.is_own(attempt.start)
        if outcome is Outcome.too_few_degrees_of_freedom:
            return 0, 0
        if outcome is Outcome.diverging:  # it suggests an unbounded model only near feasibility
            return (1 if own or attempt.best.violation <= search.tolerance else 6), 0
        if outcome is Outcome.locally_infeasible:
            return (4 if feasible else 2), attempt.end.violation
        if outcome in _LIMITS:
            return (7 if outcome is Outcome.abandoned else 3), _LIMITS.index(outcome)
        return 5, not own

    return min((each for each in attempts if not each.result.outcome.converged), key=precedence)
