"""Run a function in a forked process, which can be ended in the middle of a factorisation.

A fork needs no pickled problem, second import or `__main__` guard. It is safe only on Linux.
"""

from __future__ import annotations

import ctypes
import gc
import os
import pickle
import re
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any, TypeVar

from .clock import Deadline, continue_from, cpu_time
from .signals import current_guard, held

T = TypeVar("T")
Send = Callable[[Any], None]

_GRACE = 0.3  # seconds past the deadline, in which the work may end by itself
_POLL = 0.1
_DIE_WITH_PARENT = 1  # PR_SET_PDEATHSIG
_MESSAGE, _RESULT, _ERROR = range(3)
# Python warns of a fork beside other threads, but the child never takes their locks.
_OF_THREADS = "ignore", None, DeprecationWarning, re.compile(re.escape(__name__)), 0


class Unavailable(Exception):
    """No process could be started, and none of the work has been done."""


class Ended(Exception):
    """The process was ended before its work was done, or `has_died` by itself."""

    def __init__(self, has_died: bool) -> None:
        self.has_died = has_died


def run_in_subprocess(work: Callable[[Send], T], receive: Send, deadline: Deadline) -> T:
    """What `work` sends is passed to `receive` here. What it returns or raises comes out.

    It is ended at the deadline.
    """
    if sys.platform != "linux":
        raise Unavailable
    ours, theirs = Pipe(duplex=False)
    children, guard = list[int](), current_guard()
    was_holding = guard.holding
    try:
        with theirs:
            held(_fork, work, theirs, children)
        return _follow(children[0], ours, receive, deadline)
    finally:
        guard.holding = True  # so that a second Ctrl-C leaves no process behind
        for child in children:
            with suppress(ProcessLookupError, ChildProcessError):  # SIGCHLD may be ignored
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
        ours.close()
        guard.holding = was_holding


def _fork(work: Callable[[Send], Any], pipe: Any, children: list[int]) -> None:
    reading = cpu_time()
    # `catch_warnings` would swap the filters of every thread, and could put stale ones back.
    filters: Any = warnings.filters
    try:
        filters.insert(0, _OF_THREADS)
        child = os.fork()
    except OSError as error:
        raise Unavailable from error
    finally:
        with suppress(ValueError):
            filters.remove(_OF_THREADS)
    if child:
        children.append(child)
        return
    try:
        continue_from(reading)
        _detach()
        # GNU OpenMP hangs after a fork, but only in a thread that has used it before.
        thread = threading.Thread(target=_serve, args=(work, pipe))
        thread.start()
        thread.join()
    finally:
        os._exit(0)


def _detach() -> None:
    """The user's handlers and finalisers are the parent's business."""
    gc.disable()
    signal.set_wakeup_fd(-1)
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_IGN)
    ctypes.CDLL(None).prctl(_DIE_WITH_PARENT, ctypes.c_ulong(signal.SIGKILL))


def _serve(work: Callable[[Send], Any], pipe: Any) -> None:
    try:
        pipe.send((_RESULT, work(lambda message: pipe.send((_MESSAGE, message)))))
    except BaseException as error:
        with suppress(OSError, pickle.PicklingError, TypeError, AttributeError):
            pipe.send((_ERROR, error))


def _follow(child: int, pipe: Any, receive: Send, deadline: Deadline) -> Any:
    used = 0.0
    while min(deadline.wall_left, deadline.cpu_left - used) > -_GRACE:
        if pipe.poll(_POLL):
            try:
                kind, content = pipe.recv()
            except (EOFError, OSError):
                current_guard().check()
                raise Ended(has_died=True) from None
            if kind == _RESULT:
                return content
            if kind == _ERROR:
                raise content
            receive(content)
        used = _cpu_of(child)
    raise Ended(has_died=False)


def _cpu_of(child: int) -> float:
    try:
        return time.clock_gettime((~child << 3) | 2)  # as clock_getcpuclockid gives it
    except OSError:
        return 0.0
