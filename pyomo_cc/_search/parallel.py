"""Launches on other workers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from math import inf

from .._assessment.assessment import Assessment
from .._launch.history import History
from .._launch.launcher import Launcher, LaunchRecord
from .._launch.plan import Plan
from .._local.protocol import LocalResult, Outcome
from .._process.clock import Deadline
from .._process.workers import Finished, Runner, runner


@dataclass(frozen=True)
class Job:
    plan: Plan

    def run(self, launcher: Launcher, deadline: Deadline) -> LaunchRecord:
        return launcher.launch(self.plan, deadline)

    def lost(self, cause: object) -> LaunchRecord:
        nowhere = Assessment(self.plan.x, inf, inf, False)
        result = LocalResult(Outcome.error, self.plan.x, message=repr(cause))
        return LaunchRecord(self.plan, result, nowhere, nowhere)


def stream(history: History, workers: Runner, jobs: Callable[[], Job | None]) -> Finished:
    """A launch that waited in an executor's queue until the time was up is no launch."""
    deadline, may_queue = history.instance.deadline, history.instance.options.executor is not None
    for index, record in workers.stream(lambda: None if history.is_over else jobs(), deadline):
        if record.result.iterations or not (may_queue and deadline.passed):
            yield index, record


class _Logged(Job):
    def run(self, launcher: Launcher, deadline: Deadline) -> LaunchRecord:
        text: list[str] = []
        return replace(launcher.launch(self.plan, deadline, text.append), log="".join(text))


class Speculation:
    """Makes the likely next retries while the present one runs.

    The search goes on as with one worker, and only finds some launches already made.
    """

    def __init__(self, history: History) -> None:
        options, self._history = history.instance.options, history
        self._is_wanted = options.workers > 1 or options.executor is not None
        self._workers: Runner | None = None
        self._finished: Finished = iter(())
        self._upcoming: Iterator[Plan] = iter(())
        self._sent: list[Plan] = []
        self._made: dict[int, LaunchRecord] = {}  # by place in `_sent`
        self._first = 0  # the place of the present stream's first

    def made(self, plan: Plan, upcoming: Iterator[Plan]) -> LaunchRecord | None:
        """None if it must be made here after all, as a remedy's is."""
        if plan.parent is not None or self._history.is_solved or not (workers := self._runner()):
            return None
        self._upcoming = chain([plan], upcoming)
        for is_new_stream in (False, True):
            if is_new_stream:
                self._first = len(self._sent)
                self._finished = stream(self._history, workers, self._next)
            while (place := self._place(plan)) not in self._made:
                if (finished := next(self._finished, None)) is None:
                    break
                self._made[self._first + finished[0]] = finished[1]
            else:
                # An exception from the user's own function is to come out here.
                record = self._made[place]
                return None if record.result.outcome is Outcome.error else record
        return None

    def close(self) -> None:
        if self._workers:
            self._finished = iter(())  # which closes the stream, and cancels what waits in it
            self._workers.close()

    def _runner(self) -> Runner | None:
        instance, options = self._history.instance, self._history.instance.options
        if self._is_wanted and instance.solver.takes_forms and not instance.launcher.callback:
            self._is_wanted = False
            with suppress(ValueError):  # the problem does not pickle
                self._workers = runner(instance.launcher, options.workers, options.executor)
        return self._workers

    def _place(self, plan: Plan) -> int:
        """Beyond the end, if it has not been sent."""
        same = (each.repeats(plan) and each.patience == plan.patience for each in self._sent)
        return next((k for k, is_same in enumerate(same) if is_same), len(self._sent))

    def _next(self) -> Job | None:
        for plan in self._upcoming:
            if self._place(plan) == len(self._sent):
                self._sent.append(plan)
                return _Logged(plan)
        return None
