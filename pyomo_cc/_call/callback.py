"""`cc_callback`: show the user each iteration."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager

from .._launch.following import Callback, Row
from .._model.compiler import CompiledModel
from .._problem.arrays import Floats
from .._report.iterations import Iterations, LiveIteration
from .setup import CallSetup


class _Raised(BaseException):
    """A multistart takes an `Exception` for one lost launch, and goes on."""


def check_callback(setup: CallSetup) -> None:
    ours = setup.ours
    if ours.callback is not None and setup.other:
        raise ValueError(
            f"cc_callback cannot see the iterations of {setup.other.name}, which runs apart. "
            "Leave out cc_callback, or executable= and cc_local_solver."
        )
    is_spread = ours.multistart != "none" and (ours.workers > 1 or ours.executor is not None)
    if ours.callback is not None and is_spread:
        raise ValueError(
            "cc_callback runs in your process, and this multistart's launches do not. Leave out "
            "cc_callback, or cc_workers and cc_executor."
        )


class watching(AbstractContextManager["Callback | None"]):
    """Gives the launches their callback, and lets the user's exception out as it was raised.

    A generator would not do: it turns `StopIteration` into another error.
    """

    def __init__(self, setup: CallSetup, compiled: CompiledModel, launches: Callable[[], int]):
        """`launches` counts those that have ended."""
        self._users, self._launches = setup.ours.callback, launches
        self._iterations, self._variables = Iterations.of(compiled), compiled.variables

    def __enter__(self) -> Callback | None:
        return None if self._users is None else self._call

    def __exit__(self, kind: object, raised: BaseException | None, trace: object) -> None:
        if isinstance(raised, _Raised):
            context = (error := raised.args[0]).__context__
            try:
                raise error
            finally:
                error.__context__ = context

    def _call(self, row: Row, x: Floats) -> bool:
        live = LiveIteration(*self._iterations.columns(row))
        live.launch, live._variables, live._x = self._launches() + 1, self._variables, x
        try:
            answer = self._users(live)
            return answer is not None and not answer
        except Exception as error:
            raise _Raised(error) from None
