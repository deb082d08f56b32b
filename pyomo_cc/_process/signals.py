"""Carry an exception from a signal handler out of a call, whatever it strikes.

Ctrl-C and timeouts raise between any two bytecodes. In a callback from C that can crash the
interpreter, and an `except` clause, ours or a library's, can swallow it. So during a call each
Python handler is wrapped: its exception is kept, held back while C is calling us, and raised again
if it was lost.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_NUMBERS = sorted(map(int, signal.valid_signals()))


class Guard:
    def __init__(self) -> None:
        self.error: BaseException | None = None
        self.holding = False
        self.undo: list[Callable[[], None]] = []
        self._open = True
        self._wrapped: list[tuple[int, Any, Any]] = []

    def wrap_handlers(self) -> None:
        if threading.current_thread() is threading.main_thread():  # the only one that runs them
            for number in _NUMBERS:
                if callable(handler := _raw.getsignal(number)):
                    wrapper = partial(self._handle, handler)
                    self._wrapped.append((number, handler, wrapper))
                    _raw.signal(number, wrapper)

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
                    _raw.signal(number, handler)
                self._wrapped.pop()
        finally:
            if self._wrapped and self._open:
                self._open = False
                self.close()

    def check(self) -> None:
        if self.error is not None:
            raise self.error


# The public functions convert enums, slowly and inside an `except ValueError`.
_raw = getattr(signal, "_signal", signal)
_current: ContextVar[Guard | None] = ContextVar("pyomo_cc_guard", default=None)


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
