"""Run tasks that share one payload: here, in local processes, or on the user's executor."""

from __future__ import annotations

import logging
import multiprocessing
import multiprocessing.util
import os
import pickle
import signal
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future
from concurrent.futures import wait as wait_for
from contextlib import contextmanager, nullcontext, suppress
from enum import Enum, auto
from itertools import count
from multiprocessing.connection import wait
from types import ModuleType
from typing import Any, Protocol

from .clock import LONGEST_WAIT, NEVER, Deadline
from .signals import current_guard

logger = logging.getLogger("pyomo_cc")

_GRACE = 1.0  # seconds past the deadline to wait for tasks that are stopping
_NAME = "pyomo_cc worker"
_MAIN_LOCK = threading.Lock()

Finished = Iterator[tuple[int, Any]]


class Task(Protocol):
    """It and its results must pickle."""

    def run(self, payload: Any, deadline: Deadline) -> Any: ...

    def lost(self, cause: object) -> Any:
        """The result to give if `run` raises, or its worker dies."""


Source = Callable[[], Task | None]


class Runner(ABC):
    @abstractmethod
    def stream(self, source: Source, deadline: Deadline) -> Finished:
        """Each result as it comes, with its task's place in the order that `source` gave them in.

        `source` is asked whenever a worker is free, until it has nothing and none is busy.
        """

    def run(self, tasks: Sequence[Task], deadline: Deadline) -> Finished:
        """Each result with its index, as it comes. Those that time does not allow are left out."""
        waiting = iter(tasks)
        return self.stream(lambda: next(waiting, None), deadline)

    @abstractmethod
    def close(self) -> None: ...


def runner(payload: Any, workers: int, executor: Any = None) -> Runner:
    if executor is not None:
        return _OnExecutor(payload, executor, workers)
    if workers > 1 and multiprocessing.current_process().daemon:
        logger.warning("cc_workers is ignored: a worker of a Pool cannot start processes.")
    elif workers > 1:
        return _InProcesses(payload, pickled(payload), workers)
    return _Here(payload)


def pickled(payload: Any) -> bytes:
    try:
        return pickle.dumps(payload)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ValueError(
            f"cc_workers and cc_executor must pickle the problem, and cannot: {error}. Define each "
            "ExternalFunction callback at the top level of a module, or use cc_workers=1."
        ) from error


def leave_if_script_is_rerun() -> None:
    """A worker that imports a script with no `__main__` guard must not repeat its solves."""
    process = multiprocessing.current_process()
    if process.name == _NAME and multiprocessing.parent_process() is None:
        raise SystemExit(1)


def _run(payload: Any, task: Task, deadline: Deadline) -> Any:
    try:
        return task.run(payload, deadline)
    except Exception as error:  # from the user's callbacks or solver
        current_guard().check()
        return task.lost(error)


def _run_pickled(data: bytes, task: Task, deadline: Deadline) -> Any:
    return _run(pickle.loads(data), task, deadline)


def _portable(deadline: Deadline) -> Deadline:
    """Other processes have CPU clocks of their own, so a CPU limit becomes one on the wall."""
    return NEVER.within(deadline.left)


def _patience(deadline: Deadline) -> float | None:
    return None if deadline.left > LONGEST_WAIT else max(deadline.left + _GRACE, 0.0)


class _Here(Runner):
    def __init__(self, payload: Any) -> None:
        self._payload = payload

    def stream(self, source: Source, deadline: Deadline) -> Finished:
        for index, task in enumerate(iter(lambda: None if deadline.passed else source(), None)):
            yield index, _run(self._payload, task, deadline)

    def close(self) -> None:
        pass


class _Status(Enum):
    """What a worker has to say, other than a result."""

    started = auto()
    cannot_load = auto()
    dead = auto()


class _InProcesses(Runner):
    """`ProcessPoolExecutor` would lose every task with one worker, and cannot stop a task."""

    def __init__(self, payload: Any, data: bytes, count: int) -> None:
        self._payload, self._data, self._count = payload, data, count
        self._processes: dict[Any, Any] = {}  # by connection
        self._starting: set[Any] = set()
        self._busy: dict[Any, tuple[int, Task]] = {}
        self._can_start = True

    def stream(self, source: Source, deadline: Deadline) -> Finished:
        deadline, indices, busy = _portable(deadline), count(), self._busy
        while True:
            while len(busy) < self._count and not deadline.passed and (task := source()):
                if not self._can_start:
                    yield next(indices), _run(self._payload, task, deadline)
                    continue
                idle = next((c for c in self._processes if c not in busy), None) or self._start()
                busy[idle] = next(indices), task
                if idle not in self._starting:
                    self._send(idle, (task, deadline))
            if not busy or not (ready := self._ready(deadline)):
                return
            for connection in ready:
                index, task = busy[connection]
                if (answer := self._receive(connection)) is _Status.started:
                    # Not sooner: a write to a worker that never starts can block for good.
                    self._starting.remove(connection)
                    self._send(connection, self._data, (task, deadline))
                    continue
                del busy[connection]
                if isinstance(answer, _Status):
                    answer = self._make_up_for(connection, answer, task, deadline)
                yield index, answer

    def _start(self) -> Any:
        leave_if_script_is_rerun()
        chosen = multiprocessing.get_start_method(allow_none=True)
        is_forked = (chosen or multiprocessing.get_all_start_methods()[0]) == "fork"
        # A fork server would import the script, and has nothing loaded that we need.
        context: Any = multiprocessing.get_context("fork" if is_forked else "spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, name=_NAME, args=(theirs,), daemon=True)
        with theirs, nullcontext() if is_forked or b"__main__" in self._data else _script_hidden():
            process.start()
        if chosen is None:  # spawning fixes the method for the whole program
            multiprocessing.set_start_method(None, force=True)
        self._processes[ours] = process
        self._starting.add(ours)
        return ours

    def _ready(self, deadline: Deadline) -> list[Any]:
        """On Windows a pipe stays open if its worker dies before it has taken its end."""
        ends = {self._processes[each].sentinel: each for each in self._busy}
        ready = wait([*self._busy, *ends], _patience(deadline))
        return list(dict.fromkeys(ends.get(each, each) for each in ready))

    def _send(self, connection: Any, *messages: Any) -> None:
        with suppress(OSError):  # a dead worker shows when its answer is read
            for message in messages:
                connection.send(message)

    def _receive(self, connection: Any) -> Any:
        with suppress(EOFError, OSError):
            if connection.poll():
                return connection.recv()
        return _Status.cannot_load if connection in self._starting else _Status.dead

    def _make_up_for(self, connection: Any, status: _Status, task: Task, deadline: Deadline) -> Any:
        self._stop(connection)
        if status is _Status.dead:
            logger.warning("A worker died, and its launch is lost.")
            return task.lost("the worker died")
        if self._can_start:
            self._can_start = False
            logger.warning(
                "cc_workers is ignored: the workers cannot import the problem's functions. Put "
                "the script's work under 'if __name__ == \"__main__\":' and its functions above "
                "that line, or move the functions to a module."
            )
        return _run(self._payload, task, deadline)

    def _stop(self, connection: Any, patience: float = _GRACE) -> None:
        process = self._processes.pop(connection)
        process.join(patience)
        process.kill()
        process.join()
        connection.close()

    def close(self) -> None:
        """Workers without a task may leave in good order, so that they release what they hold."""
        at_work = self._busy.keys() - self._starting
        for connection in self._processes.keys() - at_work:
            self._send(connection, None)
        for connection in list(self._processes):
            self._stop(connection, 0 if connection in at_work else _GRACE)


@contextmanager
def _script_hidden() -> Iterator[None]:
    """A process that is spawned meanwhile does not run the user's script again.

    Other threads still find the script's names.
    """
    with _MAIN_LOCK:
        main, fileless = sys.modules["__main__"], ModuleType("__main__")
        vars(fileless).update(vars(main), __spec__=None, __file__=None)
        try:
            sys.modules["__main__"] = fileless
            yield
        finally:
            sys.modules["__main__"] = main


def _serve(connection: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C, and stops us
    parent = multiprocessing.parent_process()
    assert parent is not None

    def receive() -> Any:
        return connection.recv() if wait([connection, parent.sentinel]) == [connection] else None

    # Importing Pyomo makes a named semaphore, which would be reported as leaked if we are killed.
    getattr(multiprocessing.util, "_run_finalizers", id)(0)
    connection.send(_Status.started)
    if (data := receive()) is None:
        return
    order = receive()
    try:
        payload = pickle.loads(data)
    except Exception:  # as for a function from a notebook's cell
        connection.send(_Status.cannot_load)
        return
    while order:
        connection.send(_run(payload, *order))
        order = receive()


class _OnExecutor(Runner):
    def __init__(self, payload: Any, executor: Any, workers: int) -> None:
        data = pickled(payload)
        # A Dask client, or its executor, can keep the problem on the cluster.
        client = getattr(executor, "_client", executor)
        on_dask = hasattr(client, "scatter") and hasattr(client, "get_executor")
        # `Executor` has no public way to tell its size.
        size = sum(client.nthreads().values()) if on_dask else getattr(executor, "_max_workers", 0)
        self._executor = client.get_executor() if on_dask and client is executor else executor
        self._shared = _put_on_cluster(client, data, size) if on_dask else data
        self._spare = _InProcesses(payload, data, 1)
        self._count = workers if workers > 1 else size or os.cpu_count() or 1

    def stream(self, source: Source, deadline: Deadline) -> Finished:
        deadline, indices = _portable(deadline), count()
        busy: dict[Future[Any], tuple[int, Task]] = {}
        try:
            while True:
                while len(busy) < self._count and not deadline.passed and (task := source()):
                    busy[self._submit(task, deadline)] = next(indices), task
                if not busy or not (
                    ready := wait_for(busy, _patience(deadline), FIRST_COMPLETED).done
                ):
                    return
                for future in ready:
                    index, task = busy.pop(future)
                    for result in self._receive(future, task, deadline):
                        yield index, result
        finally:
            for future in busy:
                future.cancel()

    def _submit(self, task: Task, deadline: Deadline) -> Future[Any]:
        try:
            return self._executor.submit(_run_pickled, self._shared, task, deadline)
        except BrokenExecutor as error:
            refused: Future[Any] = Future()
            refused.set_exception(error)
            return refused

    def _receive(self, future: Future[Any], task: Task, deadline: Deadline) -> list[Any]:
        """The result, or none if time does not allow one."""
        try:
            return [future.result()]
        except (BrokenExecutor, CancelledError):
            # One death breaks some executors for good. Their other tasks still deserve to run.
            return [result for _, result in self._spare.run([task], deadline)]
        except Exception as error:
            logger.warning(f"A launch is lost on the executor: {error!r}")
            return [task.lost(error)]

    def close(self) -> None:
        self._spare.close()


def _put_on_cluster(client: Any, data: bytes, threads: int) -> Any:
    if threads:
        return client.scatter(data, broadcast=True, hash=False)
    # `scatter` waits for a worker, and an adaptive cluster starts one only for a task.
    if getattr(client.cluster, "_adaptive", None) is None:
        logger.warning("The cluster of cc_executor has no workers yet. The launches wait for one.")
    return client.submit(bytes, data, pure=False)
