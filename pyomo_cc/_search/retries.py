"""The first launch, which is the 2012 paper's recipe, and the retries after a failure."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle

from .._local.protocol import Outcome
from .._problem.problem import Box
from . import strategies
from .linear import linear_part_infeasible
from .search import Attempt, Search
from .starts import Start, improved, start_at
from .watch import Watch

logger = logging.getLogger("pyomo_cc")

_CONSENSUS_SHARE = 0.2  # of the time left, under a limit
_LAUNCH_SHARE = 0.4
_LINEAR_SHARE = 0.05
_SLACK = 1e-9  # that turns an equation into a range
_FINAL = Outcome.invalid_option, Outcome.invalid_problem, Outcome.time_limit, Outcome.cpu_time_limit


def first_start(search: Search) -> Start:
    own, options = search.own, search.options
    if options.variant is None or own.multipliers is not None:
        return own
    deadline = search.deadline.share(_CONSENSUS_SHARE)
    x = improved(search.problem, own.x, options, search.random, deadline)
    if (x == search.problem.bounds.clip(own.x)).all():
        return own
    start = start_at(search.problem, options, "the model's values, improved", x)
    return replace(start, violation_before=own.violation_before)


def solve_with_retries(search: Search) -> None:
    """Launch until one launch succeeds. The attempts gather in `search`."""
    retries = search.options.retries
    attempt = search.launch(first_start(search), _watch(search) if retries else None)
    if not retries or _is_over(search, attempt):
        return
    deadline = search.deadline.share(_LINEAR_SHARE)
    search.plainly_infeasible = linear_part_infeasible(search.problem, search.tolerance, deadline)
    if attempt.result.outcome is Outcome.too_few_degrees_of_freedom:
        _loosen_equations(search)
    if search.plainly_infeasible:
        if attempt.result.outcome is Outcome.abandoned:
            search.launch(search.own)
        return
    starts = _further_starts(search)
    for left in reversed(range(retries)):
        # The local solver's own run, to its end, is owed: what it solves, we solve.
        start = search.own if not left and not _ran_own(search) else next(starts)
        if _is_over(search, search.launch(start, _watch(search) if left else None)):
            return


def _further_starts(search: Search) -> Iterator[Start]:
    for strategy in cycle(strategies.STRATEGIES):
        start = strategy(search)
        if start is not None and not any(_same(start, each.start) for each in search.attempts):
            yield start


def _same(start: Start, other: Start) -> bool:
    return start.hints == other.hints and bool((start.x == other.x).all())


def _ran_own(search: Search) -> bool:
    return any(
        search.is_own(attempt.start) and attempt.result.outcome is not Outcome.abandoned
        for attempt in search.attempts
    )


def _is_over(search: Search, attempt: Attempt) -> bool:
    return (
        search.succeeded(attempt)
        or search.hit_own_limit(attempt)
        or attempt.result.outcome in _FINAL
    )


def _watch(search: Search) -> Watch:
    return Watch(search.deadline.share(_LAUNCH_SHARE), search.tolerance)


def _loosen_equations(search: Search) -> None:
    """Ipopt refuses more equations than variables, but not as many narrow ranges."""
    problem = search.problem
    equality = problem.limits.lower == problem.limits.upper
    logger.warning(
        f"The model's {equality.sum()} equations outnumber its {problem.n} free variables, so "
        "some are redundant or in conflict. Solving it as it stands; duals may not be unique."
    )
    slack = (
        equality
        * min(_SLACK, search.tolerance / 10)
        * (1 + abs(problem.limits.upper.clip(-1e4, 1e4)))
    )
    limits = Box(problem.limits.lower - slack, problem.limits.upper + slack)
    search.launcher = replace(search.launcher, problem=problem.with_limits(limits))
