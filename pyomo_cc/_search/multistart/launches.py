"""Look for better local optima from many starts (Smith, Chinneck and Aitken, 2011)."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass

from ..._process.clock import NEVER
from ..._starts.repair import enter_domains
from ..plan import plan_at
from ..retries import solve_with_retries
from ..search import Search
from ..workers import Runner, pickled, runner
from .cluster_search import ClusterSearch, Observer
from .clusters import Clustering
from .optima import Tally
from .proposals import Proposals
from .space import Space
from .survey import Survey

_RETRY_SHARE = 0.4  # of a time limit, after which the starts of `cluster` serve as the retries
_SURVEY_SHARE = 0.25  # of the time left


@dataclass(frozen=True)
class Course:
    """How a multistart went."""

    tally: Tally
    clustering: Clustering | None = None


def multistart(search: Search, observer: Observer | None = None) -> Course:
    """The plain solve comes first, so the result is never worse than that."""
    options = search.options
    if options.workers > 1 or options.executor is not None:
        pickled(search.launcher)  # refuse what cannot travel before any work is done
    is_cluster = options.multistart == "cluster" and options.launches > 1
    solve_with_retries(search, search.deadline.share(_RETRY_SHARE) if is_cluster else NEVER)
    tally = Tally(search)
    if search.proof or search.deadline.passed or options.max_launches == 1:
        return Course(tally)
    space = Space.of(search)
    found = space.survey(search, search.deadline.share(_SURVEY_SHARE))
    with closing(runner(search.launcher, options)) as workers:
        if found.clustering is None:
            _launch_each(search, found, workers, observer)
        else:
            ClusterSearch(search, Proposals(search, space, found), tally, observer).run(workers)
    tally.catch_up()
    return Course(tally, found.clustering)


def _launch_each(search: Search, found: Survey, workers: Runner, observer: Observer | None) -> None:
    problem, starts, finished = search.problem, [], {}
    for number, column in enumerate(found.promise[: search.options.launches - 1], 1):
        if not search.deadline.passed:
            x = enter_domains(problem, found.ends[:, column], search.random, search.deadline)
            source = found.samples[:, column]
            starts.append(plan_at(problem, search.options, f"sample {number}", x, source))
    for index, record in workers.run(starts, search.deadline):
        finished[index] = record
        if observer:
            observer(record, 1 + len(finished), 1 + len(starts))
    search.records += [finished[index] for index in sorted(finished)]
