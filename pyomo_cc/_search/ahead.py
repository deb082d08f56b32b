"""Make the likely next retries on other workers, while the present one runs.

The search itself goes on as with one worker, and only finds some launches already made.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice

from .._local.protocol import Outcome
from .._process.clock import Deadline
from .launcher import Launcher, LaunchRecord
from .plan import LaunchPlan
from .search import Search
from .watch import Watch
from .workers import Finished, Runner, runner


@dataclass(frozen=True)
class _Retry:
    plan: LaunchPlan
    watch: Watch

    def run(self, launcher: Launcher, deadline: Deadline) -> LaunchRecord:
        text: list[str] = []
        record = launcher.launch(self.plan, deadline, self.watch.until(deadline), text.append)
        return replace(record, log="".join(text))


class Ahead:
    def __init__(self, search: Search) -> None:
        options, self._search = search.options, search
        self._is_wanted = options.workers > 1 or options.executor is not None
        self._workers: Runner | None = None
        self._finished: Finished = iter(())
        self._upcoming: Iterator[LaunchPlan] = iter(())
        self._sent: list[LaunchPlan] = []
        self._made: dict[int, LaunchRecord] = {}  # by place in `_sent`
        self._first = 0  # the place of the present stream's first

    def made(
        self, plan: LaunchPlan, upcoming: Callable[[], Iterator[LaunchPlan]], most: int
    ) -> LaunchRecord | None:
        """None if it must be made here after all. `most` of the `upcoming` ones can follow it."""
        if not (workers := self._runner()) or self._search.with_quick_factors(plan) is not plan:
            return None
        self._upcoming = chain([plan], islice(upcoming(), most))
        for is_new_stream in (False, True):
            if is_new_stream:
                self._first = len(self._sent)
                self._finished = workers.stream(self._next, self._search.deadline)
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
        search = self._search
        if self._is_wanted and search.launcher.solver.takes_forms:
            self._is_wanted = False
            with suppress(ValueError):  # the problem does not pickle
                self._workers = runner(search.launcher, search.options)
        return self._workers

    def _place(self, plan: LaunchPlan) -> int:
        """Beyond the end, if it has not been sent."""
        same = (k for k, each in enumerate(self._sent) if each.repeats(plan))
        return next(same, len(self._sent))

    def _next(self) -> _Retry | None:
        for plan in self._upcoming:
            if self._place(plan) == len(self._sent):
                self._sent.append(plan)
                return _Retry(plan, self._search.watch(plan))
        return None
