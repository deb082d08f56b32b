"""Look for better local optima from many starts (Smith, Chinneck and Aitken, 2011)."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing

import numpy as np

from .._consensus.repair import enter_domains
from .retries import solve_with_retries
from .search import Attempt, Search
from .starts import Start, start_at
from .survey import Survey, survey
from .workers import Runner, pickled, runner

_SURVEY_SHARE = 0.25  # of the time left, under a limit
_WAVE = 4  # further launches that are judged together, whatever the number of workers
_IDLE = 8  # launches without a better optimum, after which a large region gets no more
_BETTER = 1e-4  # relative gain in the objective that counts
_SAME = 1e-4  # relative distance within which two optima are one

# Told of each launch, with the numbers done and planned.
Observer = Callable[[Attempt, int, int], None]


def multistart(search: Search, observer: Observer | None = None) -> Survey | None:
    """The plain solve comes first, so the result is never worse than that."""
    options = search.options
    if options.workers > 1 or options.executor is not None:
        pickled(search.launcher)  # refuse what cannot travel before any work is done
    solve_with_retries(search)
    if search.plainly_infeasible or search.deadline.passed or options.max_launches == 1:
        return None
    deadline = search.deadline.share(_SURVEY_SHARE)
    found = survey(search.problem, search.own.x, options, search.tolerance, deadline)
    with closing(runner(search.launcher, options)) as workers:
        launches = _Launches(search, found, workers, observer)
        if found.clustering is None:
            launches.run(found.promise, "sample")
            return found
        leaders = [members[0] for members in found.clustering.members(found.promise)]
        launches.run(leaders, "cluster")
        further = found.spread(leaders)
        while further and launches.budget and _is_paying(search):
            launches.run(further[:_WAVE], "sample")
            del further[:_WAVE]
    return found


class _Launches:
    def __init__(
        self, search: Search, found: Survey, workers: Runner, observer: Observer | None
    ) -> None:
        self.budget = search.options.max_launches - 1
        self._search, self._found, self._workers, self._observer = search, found, workers, observer

    def run(self, columns: list[int], kind: str) -> None:
        search, first = self._search, self._search.options.max_launches - self.budget
        starts = [
            self._start(column, f"{kind} {first + k}")
            for k, column in enumerate(columns[: self.budget])
            if not search.deadline.passed
        ]
        self.budget -= len(starts)
        finished = {}
        for index, attempt in self._workers.run(starts, search.deadline):
            finished[index] = attempt
            if self._observer:
                self._observer(attempt, first + len(finished), first + len(starts))
        search.attempts += [finished[index] for index in sorted(finished)]

    def _start(self, column: int, origin: str) -> Start:
        search, found = self._search, self._found
        x = enter_domains(search.problem, found.ends[:, column], search.random, search.deadline)
        return start_at(search.problem, search.options, origin, x, found.samples[:, column])


def _is_paying(search: Search) -> bool:
    best, idle = np.inf, 0
    for attempt in search.attempts:
        objective = attempt.end.objective
        if search.succeeded(attempt) and objective + _BETTER * max(1, abs(objective)) < best:
            best, idle = objective, 0
        else:
            idle += 1
    return (idle < _IDLE or best == np.inf) and not search.deadline.passed


def distinct_optima(search: Search) -> list[int]:
    """The positions in `search.attempts` of the different solutions, best first."""
    attempts, kept = search.attempts, list[int]()
    solved = [k for k, attempt in enumerate(attempts) if search.succeeded(attempt)]
    for k in sorted(solved, key=lambda k: attempts[k].end.objective):
        x = attempts[k].end.x
        if not any(np.allclose(x, attempts[j].end.x, _SAME, _SAME * 10) for j in kept):
            kept.append(k)
    return kept
