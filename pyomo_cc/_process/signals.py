"""Carry an exception from a signal handler out of a call, whatever it strikes.

Ctrl-C and timeouts raise between any two bytecodes. In a callback from C that can crash the
interpreter, and an `except` clause, ours or a library's, can swallow it. So during a call each
Python handler is wrapped: its exception is kept, held back while C is calling us, and raised again
if it was lost.
"""

from __future__ import annotations

import ctypes
import signal
import sys
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache, partial, wraps
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_NUMBERS = sorted(map(int, signal.valid_signals()))
_ACTION_SIZE = 512  # bytes; more than any system's `struct sigaction`


class Guard:
    def __init__(self) -> None:
        self.error: BaseException | None = None
        self.holding = False
        self.undo: list[Callable[[], None]] = []
        self._open = True
        self._wrapped: list[tuple[int, Any, Any]] = []

    def wrap_handlers(self) -> None:
        if _runs_handlers():
            for number in _NUMBERS:
                if callable(handler := _raw.getsignal(number)):
                    wrapper = partial(self._handle, handler)
                    self._wrapped.append((number, handler, wrapper))
                    _replace_handler(number, wrapper)

    def _handle(self, handler: Any, number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            self.error = self.error or error
            if not (self.holding and self._open):
                raise

    def close(self) -> None:
        """A handler that is back in place may raise at once, and the others must still follow."""
        try:
            while self._wrapped:
                number, handler, wrapper = self._wrapped[-1]
                if _raw.getsignal(number) is wrapper:  # a handler may have put another in its place
                    _replace_handler(number, handler)
                self._wrapped.pop()
        finally:
            if self._wrapped and self._open:
                self._open = False
                self.close()

    def check(self) -> None:
        if self.error is not None:
            raise self.error


# The public functions convert enums, slowly and inside an `except ValueError`.
_raw: Any = getattr(signal, "_signal", signal)
_current: ContextVar[Guard | None] = ContextVar("pyomo_cc_guard", default=None)


def _runs_handlers() -> bool:
    """Whether this is Python's main thread. `threading` may take another for it.

    Python refuses any other thread before it looks at the handler, which here it must refuse too.
    """
    try:
        _raw.signal(_raw.SIGINT, "no handler")
    except (TypeError, ValueError) as error:
        if error.__traceback__ and error.__traceback__.tb_next:  # from a handler
            raise
        return isinstance(error, TypeError)
    return True


def _replace_handler(number: int, handler: Any) -> None:
    """Python's handler alone. `signal.signal` would also drop the handler and flags that C set."""
    if sys.platform == "win32":
        get, put = _c_library()
        restore = partial(put, number, get(number))
    else:
        sigaction, action = _c_library(), ctypes.create_string_buffer(_ACTION_SIZE)
        sigaction(number, None, action)
        restore = partial(sigaction, number, action, None)
    try:
        _raw.signal(number, handler)
    finally:
        restore()


@cache
def _c_library() -> Any:
    if sys.platform != "win32":
        return ctypes.PyDLL(None).sigaction
    get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)
    put = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)
    return get(("PyOS_getsig", ctypes.pythonapi)), put(("PyOS_setsig", ctypes.pythonapi))


def guarded(function: Callable[P, T]) -> Callable[P, T]:
    """For an entry point. It is no context manager, as a signal can strike between their halves."""

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        guard, outer = Guard(), _current.get()
        if outer is not None:
            outer.check()
        try:
            try:
                _current.set(guard)
                guard.wrap_handlers()
                result = function(*arguments, **keywords)
            finally:
                guard.holding = True
                _current.set(outer)
                guard.close()
            guard.check()
            return result
        except BaseException as error:
            for undo in reversed(guard.undo):
                undo()
            if guard.error is None or guard.error is error:
                raise
            raise guard.error from None

    return call


def current_guard() -> Guard:
    """Outside a guarded call, one that guards nothing."""
    return _current.get() or Guard()


def held(function: Callable[..., T], *arguments: Any) -> T:
    """Call it to its end, and only then raise what a handler has raised."""
    guard = _current.get()
    if guard is None:
        return guarded(held)(function, *arguments)
    guard.check()
    before = guard.holding
    try:
        guard.holding = True
        result = function(*arguments)
    finally:
        guard.holding = before
    guard.check()
    return result


def undo_if_interrupted(undo: Callable[[], None]) -> None:
    """Run it if the guarded call ends in an exception, however late that comes."""
    current_guard().undo.append(undo)
