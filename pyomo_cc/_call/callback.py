"""`cc_callback`: show the user each iteration."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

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


@contextmanager
def watching(
    setup: CallSetup, compiled: CompiledModel, launches: Callable[[], int]
) -> Iterator[Callback | None]:
    """`launches` counts those that have ended."""
    iterations = Iterations.of(compiled)

    def callback(row: Row, x: Floats) -> bool:
        live = LiveIteration(*iterations.columns(row))
        live.launch, live._variables, live._x = launches() + 1, compiled.variables, x
        try:
            answer = setup.ours.callback(live)
            return answer is not None and not answer
        except Exception as error:
            raise _Raised(error) from None

    try:
        yield None if setup.ours.callback is None else callback
        return
    except _Raised as raised:
        error = raised.args[0]
    raise error
