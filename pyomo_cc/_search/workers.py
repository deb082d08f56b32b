"""Run multistart launches here, in local processes, or on the user's executor."""

from __future__ import annotations

import logging
import multiprocessing
import os
import pickle
import signal
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future
from concurrent.futures import wait as wait_for
from contextlib import suppress
from itertools import count
from math import inf
from multiprocessing.connection import wait
from typing import Any, Protocol

from .._local.protocol import LocalResult, Outcome
from .._options.declared import Options
from .._process.clock import LONGEST_WAIT, NEVER, Deadline
from .._process.signals import current_guard
from .launcher import Launcher, LaunchRecord, RatedPoint
from .plan import LaunchPlan
from .watch import Watch

logger = logging.getLogger("pyomo_cc")

_GRACE = 1.0  # seconds past the deadline to wait for launches that are stopping

Finished = Iterator[tuple[int, LaunchRecord]]


class Task(Protocol):
    """A launch with work of its own around it."""

    @property
    def plan(self) -> LaunchPlan: ...

    def run(self, launcher: Launcher, deadline: Deadline) -> LaunchRecord: ...


Job = LaunchPlan | Task
Source = Callable[[], Job | None]


class Runner(ABC):
    @abstractmethod
    def stream(self, source: Source, deadline: Deadline) -> Finished:
        """Each launch as it ends, with its place in the order that `source` gave them in.

        `source` is asked whenever a worker is free, until it has nothing and none is busy.
        """

    def run(self, starts: Sequence[Job], deadline: Deadline) -> Finished:
        """Each launch with its index, as it ends. Those that time does not allow are left out."""
        waiting = iter(starts)
        return self.stream(lambda: next(waiting, None), deadline)

    @abstractmethod
    def close(self) -> None: ...


def runner(launcher: Launcher, options: Options) -> Runner:
    if options.executor is not None:
        return _OnExecutor(pickled(launcher), options.executor, options.workers)
    if options.workers > 1 and multiprocessing.current_process().daemon:
        logger.warning("cc_workers is ignored: a worker of a Pool cannot start processes.")
    elif options.workers > 1:
        return _InProcesses(pickled(launcher), options.workers)
    return _Here(launcher)


def pickled(launcher: Launcher) -> bytes:
    try:
        return pickle.dumps(launcher)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ValueError(
            f"cc_workers and cc_executor must pickle the problem, and cannot: {error}. Define each "
            "ExternalFunction callback at the top level of a module, or use cc_workers=1."
        ) from error


def _launch(launcher: Launcher, job: Job, deadline: Deadline) -> LaunchRecord:
    try:
        if isinstance(job, LaunchPlan):
            return launcher.launch(job, deadline, Watch())
        return job.run(launcher, deadline)
    except Exception as error:  # from the user's callbacks or solver
        current_guard().check()
        return _lost(job, error)


def _launch_pickled(payload: bytes, job: Job, deadline: Deadline) -> LaunchRecord:
    return _launch(pickle.loads(payload), job, deadline)


def _lost(job: Job, cause: object) -> LaunchRecord:
    start = job if isinstance(job, LaunchPlan) else job.plan
    nowhere = RatedPoint(start.x, inf, inf)
    return LaunchRecord(
        start, LocalResult(Outcome.error, start.x, message=repr(cause)), nowhere, nowhere, 0.0
    )


def _portable(deadline: Deadline) -> Deadline:
    """Other processes have CPU clocks of their own, so a CPU limit becomes one on the wall."""
    return NEVER.within(deadline.left)


def _patience(deadline: Deadline) -> float | None:
    return None if deadline.left > LONGEST_WAIT else max(deadline.left + _GRACE, 0.0)


class _Here(Runner):
    def __init__(self, launcher: Launcher) -> None:
        self._launcher = launcher

    def stream(self, source: Source, deadline: Deadline) -> Finished:
        for index, job in enumerate(iter(lambda: None if deadline.passed else source(), None)):
            yield index, _launch(self._launcher, job, deadline)

    def close(self) -> None:
        pass


class _InProcesses(Runner):
    """`ProcessPoolExecutor` would lose every launch with one worker, and cannot stop a launch."""

    def __init__(self, payload: bytes, count: int) -> None:
        self._payload, self._count = payload, count
        self._processes: dict[Any, Any] = {}  # by connection
        self._busy: dict[Any, tuple[int, Job]] = {}

    def stream(self, source: Source, deadline: Deadline) -> Finished:
        deadline, indices, busy = _portable(deadline), count(), self._busy
        while True:
            while len(busy) < self._count and not deadline.passed and (job := source()):
                idle = next((c for c in self._processes if c not in busy), None) or self._start()
                busy[idle] = next(indices), job
                with suppress(OSError):  # a dead worker shows when its answer is read
                    idle.send((job, deadline))
            if not busy or not (ready := wait(list(busy), _patience(deadline))):
                return
            for connection in ready:
                index, job = busy.pop(connection)
                yield index, self._receive(connection, job)

    def _start(self) -> Any:
        # Asking for the default context would fix the start method for the whole program.
        method = multiprocessing.get_start_method(allow_none=True)
        context: Any = multiprocessing.get_context(
            method or multiprocessing.get_all_start_methods()[0]
        )
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(self._payload, theirs), daemon=True)
        process.start()
        theirs.close()
        self._processes[ours] = process
        return ours

    def _receive(self, connection: Any, job: Job) -> LaunchRecord:
        try:
            return connection.recv()
        except (EOFError, OSError):
            self._stop(connection)
            logger.warning(
                "A multistart worker died, and its launch is lost. If all do, check that the "
                "script solves under 'if __name__ == \"__main__\":'."
            )
            return _lost(job, "the worker died")

    def _stop(self, connection: Any) -> None:
        process = self._processes.pop(connection)
        process.kill()
        process.join()
        connection.close()

    def close(self) -> None:
        """Idle workers may leave in good order, so that they release their semaphores."""
        idle = [connection for connection in self._processes if connection not in self._busy]
        for connection in idle:
            with suppress(OSError):
                connection.send(None)
        for connection in list(self._processes):
            self._processes[connection].join(_GRACE if connection in idle else 0)
            self._stop(connection)


def _serve(payload: bytes, connection: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C, and stops us
    launcher, parent = pickle.loads(payload), multiprocessing.parent_process()
    assert parent is not None
    while wait([connection, parent.sentinel]) == [connection] and (task := connection.recv()):
        connection.send(_launch(launcher, *task))


class _OnExecutor(Runner):
    def __init__(self, payload: bytes, executor: Any, workers: int) -> None:
        # A Dask client, or its executor, can keep the problem on the cluster.
        client = getattr(executor, "_client", executor)
        on_dask = hasattr(client, "scatter") and hasattr(client, "get_executor")
        self._executor = client.get_executor() if on_dask and client is executor else executor
        self._shared = client.scatter(payload, broadcast=True, hash=False) if on_dask else payload
        self._spare = _InProcesses(payload, 1)
        # `Executor` has no public way to tell its size.
        size = sum(client.nthreads().values()) if on_dask else getattr(executor, "_max_workers", 0)
        self._count = workers if workers > 1 else size or os.cpu_count() or 1

    def stream(self, source: Source, deadline: Deadline) -> Finished:
        deadline, indices = _portable(deadline), count()
        busy: dict[Future[LaunchRecord], tuple[int, Job]] = {}
        try:
            while True:
                while len(busy) < self._count and not deadline.passed and (job := source()):
                    busy[self._submit(job, deadline)] = next(indices), job
                if not busy or not (
                    ready := wait_for(busy, _patience(deadline), FIRST_COMPLETED).done
                ):
                    return
                for future in ready:
                    index, job = busy.pop(future)
                    record = self._receive(future, job, deadline)
                    if record and (record.result.iterations or not deadline.passed):
                        yield index, record
        finally:
            for future in busy:
                future.cancel()

    def _submit(self, job: Job, deadline: Deadline) -> Future[LaunchRecord]:
        try:
            return self._executor.submit(_launch_pickled, self._shared, job, deadline)
        except BrokenExecutor as error:
            refused: Future[LaunchRecord] = Future()
            refused.set_exception(error)
            return refused

    def _receive(
        self, future: Future[LaunchRecord], job: Job, deadline: Deadline
    ) -> LaunchRecord | None:
        try:
            return future.result()
        except (BrokenExecutor, CancelledError):
            # One death breaks some executors for good. Their other launches still deserve to run.
            return dict(self._spare.run([job], deadline)).get(0)
        except Exception as error:
            logger.warning(f"A multistart launch is lost on the executor: {error!r}")
            return _lost(job, error)

    def close(self) -> None:
        self._spare.close()
