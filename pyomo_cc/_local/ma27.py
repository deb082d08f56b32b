"""Give Ipopt our linear solver, behind the four routines by which it calls MA27."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np

from .kkt_solver import KktSolver
from .mumps import MumpsError
from .symbol_library import library_of

T = TypeVar("T")

# Ipopt raises `ma27_pivtol` from 1e-8 to 1e-6, 3e-5 and 1e-4: three steps, as it takes for MUMPS.
_LEVELS = 1e-7, 1e-5, 5e-5
_SINGULAR, _FAILED = 3, -1  # INFO(1)
_INFO_SIZE, _NEGATIVE = 20, 14


class _Routines:
    """They take addresses, and MA27's names for its arguments."""

    def __init__(self, solver: KktSolver) -> None:
        self.failure: BaseException | None = None
        self._solver, self._size, self._entries = solver, 0, 0

    def ma27id(self, icntl: int, cntl: int) -> None:
        """We have no settings."""

    def ma27ad(self, n: int, nz: int, irn: int, icn: int, *others: int) -> None:
        nsteps, info = others[4], _integers(others[8], _INFO_SIZE)
        info[:], info[0] = 0, _FAILED
        # Ipopt sets work space aside by these, and we use none of it.
        _integers(nsteps, 1)[0] = info[4] = info[5] = 1
        self._size, self._entries = int(_integers(n, 1)[0]), int(_integers(nz, 1)[0])
        self._solver.analyse(
            self._size, _integers(irn, self._entries), _integers(icn, self._entries)
        )
        info[0] = 0

    def ma27bd(self, n: int, nz: int, irn: int, icn: int, a: int, *others: int) -> None:
        maxfrt, cntl, info = others[5], others[8], _integers(others[9], _INFO_SIZE)
        info[:], info[0] = 0, _FAILED
        ctypes.c_int.from_address(maxfrt).value = 1
        if self.failure is None:
            tolerance = ctypes.c_double.from_address(cntl).value
            level = sum(tolerance > each for each in _LEVELS)
            negative = self._solver.factorise(_reals(a, self._entries), level)
            info[0], info[_NEGATIVE] = (_SINGULAR, 0) if negative is None else (0, negative)

    def ma27cd(self, *arguments: int) -> None:
        """It has no way to report a failure but a step that Ipopt will refuse."""
        right = _reals(arguments[7], self._size)
        try:
            self._solver.solve(right)
        except BaseException:
            right[:] = 0.0
            raise


_ARITIES = {"ma27id": 2, "ma27ad": 14, "ma27bd": 15, "ma27cd": 12}
_serving: ContextVar[_Routines] = ContextVar("pyomo_cc_ma27")


def serve(solver: KktSolver, run_ipopt: Callable[[dict[str, Any]], T]) -> T:
    """`run_ipopt` gets the options that lead Ipopt to this solver. It must hold signals."""
    options = {"linear_solver": "ma27", "hsllib": _library(), "linear_system_scaling": "none"}
    token = _serving.set(routines := _Routines(solver))
    try:
        result = run_ipopt(options)
    finally:
        _serving.reset(token)
    if routines.failure:
        raise routines.failure
    return result


@cache
def _library() -> str:
    pointers = {name: ctypes.cast(each, ctypes.c_void_p) for name, each in _CALLBACKS.items()}
    return library_of({name: each.value or 0 for name, each in pointers.items()})


def _callback(name: str, arity: int) -> Any:
    method = getattr(_Routines, name)

    def call(*addresses: int) -> None:
        routines = _serving.get()
        try:
            method(routines, *addresses)
        except MumpsError:  # Ipopt goes on as it does when its own call fails
            pass
        except BaseException as error:  # ctypes would print it, and let Ipopt go on
            routines.failure = routines.failure or error

    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arity)(call)


# Made once and kept for good, however many threads ask for the library at the same time.
_CALLBACKS = {name: _callback(name, arity) for name, arity in _ARITIES.items()}
# Ctypes keeps every array type that is made, so this stands for all lengths.
_BYTES: Any = ctypes.c_char * (1 << 40)


def _integers(address: int, count: int) -> Any:
    return np.frombuffer(_BYTES.from_address(address), np.int32, count)


def _reals(address: int, count: int) -> Any:
    return np.frombuffer(_BYTES.from_address(address), np.float64, count)
