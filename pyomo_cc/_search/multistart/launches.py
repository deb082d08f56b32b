"""Look for better local optima from many starts (Smith, Chinneck and Aitken, 2011)."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass, replace
from itertools import starmap

import numpy as np

from ..._launch.history import History
from ..._launch.monitor import PATIENCE
from ..._process.clock import NEVER
from ..._process.workers import Runner, pickled, runner
from ..._starts.repair import enter_domains
from ..controller import search
from ..parallel import Job, stream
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


def multistart(history: History, observer: Observer | None = None) -> Course:
    """The plain solve comes first, so the result is never worse than that."""
    options, deadline = history.instance.options, history.instance.deadline
    if options.workers > 1 or options.executor is not None:
        pickled(history.instance.launcher)  # refuse what cannot travel before any work is done
    is_cluster = options.multistart == "cluster" and options.launches > 1
    search(history, deadline.share(_RETRY_SHARE) if is_cluster else NEVER)
    tally, instance = Tally(history), history.instance
    if history.proof or history.is_over or options.max_launches == 1:
        return Course(tally)
    space = Space.of(instance)
    found = space.survey(instance, deadline.share(_SURVEY_SHARE))
    with closing(runner(instance.launcher, options.workers, options.executor)) as workers:
        if found.clustering is None:
            _launch_each(history, found, workers, observer)
        else:
            ClusterSearch(history, Proposals(history, space, found), tally, observer).run(workers)
    tally.catch_up()
    return Course(tally, found.clustering)


def _launch_each(
    history: History, found: Survey, workers: Runner, observer: Observer | None
) -> None:
    """The launches are recorded in the order of their starts, whichever ends first."""
    instance, before, finished = history.instance, len(history.launches), {}
    random = np.random.default_rng(instance.options.seed)

    def job(number: int, column: int) -> Job:
        x = enter_domains(instance.problem, found.ends[:, column], random, instance.deadline)
        plan = instance.plan(f"sample {number}", x, found.samples[:, column])
        return Job(replace(plan, patience=PATIENCE, dependence=dependence))

    columns, dependence = found.promise[: instance.options.launches - 1], history.dependence
    jobs = starmap(job, enumerate(columns, 1))
    for count, (index, record) in enumerate(stream(history, workers, lambda: next(jobs, None)), 2):
        finished[index] = record
        while (due := len(history.launches) - before) in finished:
            history.launches.append(finished.pop(due))
        if observer:
            observer(record, count, 1 + len(columns))
    history.launches += [finished[index] for index in sorted(finished)]
