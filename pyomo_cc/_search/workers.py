"""Launches as tasks for workers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import Protocol

from .._local.protocol import LocalResult, Outcome
from .._options.declared import Options
from .._process import workers
from .._process.clock import Deadline
from .launcher import Launcher, LaunchRecord, RatedPoint
from .plan import LaunchPlan
from .watch import Watch

Finished = Iterator[tuple[int, LaunchRecord]]
pickled = workers.pickled


class Task(Protocol):
    """A launch with work of its own around it."""

    @property
    def plan(self) -> LaunchPlan: ...

    def run(self, launcher: Launcher, deadline: Deadline) -> LaunchRecord: ...


Job = LaunchPlan | Task
Source = Callable[[], Job | None]


@dataclass(frozen=True)
class _Launch:
    job: Job

    def run(self, launcher: Launcher, deadline: Deadline) -> LaunchRecord:
        if isinstance(self.job, LaunchPlan):
            return launcher.launch(self.job, deadline, Watch())
        return self.job.run(launcher, deadline)

    def lost(self, cause: object) -> LaunchRecord:
        start = self.job if isinstance(self.job, LaunchPlan) else self.job.plan
        nowhere = RatedPoint(start.x, inf, inf)
        return LaunchRecord(
            start, LocalResult(Outcome.error, start.x, message=repr(cause)), nowhere, nowhere, 0.0
        )


class Runner:
    def __init__(self, launcher: Launcher, options: Options) -> None:
        self._workers = workers.runner(launcher, options.workers, options.executor)
        self._may_queue = options.executor is not None

    def stream(self, source: Source, deadline: Deadline) -> Finished:
        """Each launch as it ends, with its place in the order that `source` gave them in."""

        def tasks() -> _Launch | None:
            return None if (job := source()) is None else _Launch(job)

        for index, record in self._workers.stream(tasks, deadline):
            # A launch that waited in a queue until the time was up is no launch.
            if record.result.iterations or not (self._may_queue and deadline.passed):
                yield index, record

    def run(self, starts: Sequence[Job], deadline: Deadline) -> Finished:
        waiting = iter(starts)
        return self.stream(lambda: next(waiting, None), deadline)

    def close(self) -> None:
        self._workers.close()


runner = Runner
