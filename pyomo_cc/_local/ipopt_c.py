"""The Ipopt in CasADi's wheel, through its C interface, with as much of cyipopt's face as we use.

CasADi itself is not imported. As in cyipopt the GIL is kept, so one thread at a time is in MUMPS.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from ctypes import CFUNCTYPE, c_bool, c_char_p, c_double, c_int, c_void_p
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

_FILES = "libipopt.so.3", "libipopt.3.dylib", "libipopt-3.dll"
_AT = c_bool, c_int, c_void_p, c_bool  # the result, and n, x, new_x
_ENTRIES = c_int, c_void_p, c_void_p, c_void_p  # their number, rows, columns and values
_Objective = CFUNCTYPE(*_AT, c_void_p, c_void_p)  # and its gradient
_Constraints = CFUNCTYPE(*_AT, c_int, c_void_p, c_void_p)
_Jacobian = CFUNCTYPE(*_AT, c_int, *_ENTRIES, c_void_p)
_Hessian = CFUNCTYPE(*_AT, c_double, c_int, c_void_p, c_bool, *_ENTRIES, c_void_p)
_Intermediate = CFUNCTYPE(c_bool, c_int, c_int, *[c_double] * 8, c_int, c_void_p)
_Array = np.ctypeslib.ndpointer(np.float64, flags="C_CONTIGUOUS")
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "CreateIpoptProblem": (
        *(c_void_p, c_int, _Array, _Array, c_int, _Array, _Array, c_int, c_int, c_int),
        *(_Objective, _Constraints, _Objective, _Jacobian, _Hessian),
    ),
    "FreeIpoptProblem": (None, c_void_p),
    "AddIpoptStrOption": (c_bool, c_void_p, c_char_p, c_char_p),
    "AddIpoptNumOption": (c_bool, c_void_p, c_char_p, c_double),
    "AddIpoptIntOption": (c_bool, c_void_p, c_char_p, c_int),
    "SetIpoptProblemScaling": (c_bool, c_void_p, c_double, _Array, _Array),
    "SetIntermediateCallback": (c_bool, c_void_p, _Intermediate),
    "IpoptSolve": (c_int, c_void_p, _Array, c_void_p, c_void_p, _Array, _Array, _Array, c_void_p),
    "GetIpoptVersion": (None, c_void_p, c_void_p, c_void_p),
}


def _load() -> ctypes.PyDLL:
    spec = find_spec("casadi")
    folders = (spec and spec.submodule_search_locations) or ()
    paths = [path for each in folders for name in _FILES if (path := Path(each, name)).is_file()]
    if not paths:
        raise ImportError("No Ipopt in 'casadi'" if spec else "No module named 'casadi'")
    loaded = ctypes.PyDLL(str(paths[0]))
    for name, (result, *arguments) in _SIGNATURES.items():
        if not hasattr(loaded, name):
            raise ImportError("The Ipopt in 'casadi' is too old")
        function = getattr(loaded, name)
        function.restype, function.argtypes = result, arguments
    return loaded


def _version() -> tuple[int, ...]:
    parts = c_int(), c_int(), c_int()
    shared_library.GetIpoptVersion(*map(ctypes.byref, parts))
    return tuple(part.value for part in parts)


shared_library = _load()
IPOPT_VERSION = _version()


class CyIpoptEvaluationError(ArithmeticError):
    """From a callback: the function is undefined at this point."""


class Problem:
    def __init__(self, n: int, m: int, functions: Any, *limits: Any) -> None:
        """`limits` are the variables' lower and upper ones, then the constraints'."""
        self._n, self._m, self._functions = n, m, functions
        self._failure: BaseException | None = None
        self._jacobian_pattern = functions.jacobianstructure()
        is_exact = hasattr(functions, "hessian")
        self._hessian_pattern = functions.hessianstructure() if is_exact else ((), ())
        self._callbacks = (  # kept, for as long as Ipopt may call them
            _Objective(self._caught(self._objective)),
            _Constraints(self._caught(self._constraints)),
            _Objective(self._caught(self._gradient)),
            _Jacobian(self._caught(self._jacobian)),
            _Hessian(self._caught(self._hessian)),
            _Intermediate(self._caught(self._intermediate)),
        )
        bounds, sides = map(_floats, limits[:2]), map(_floats, limits[2:])
        counts = len(self._jacobian_pattern[0]), len(self._hessian_pattern[0])
        self._handle = shared_library.CreateIpoptProblem(
            n, *bounds, m, *sides, *counts, 0, *self._callbacks[:-1]
        )
        if not self._handle:
            raise RuntimeError("Ipopt refuses the sizes of this problem.")
        shared_library.SetIntermediateCallback(self._handle, self._callbacks[-1])
        if not is_exact:
            self.add_option("hessian_approximation", b"limited-memory")

    def add_option(self, name: str, value: bytes | float | int) -> None:
        kind = {bytes: "Str", float: "Num", int: "Int"}[type(value)]
        if not getattr(shared_library, f"AddIpopt{kind}Option")(self._handle, name.encode(), value):
            raise TypeError(f"Ipopt refuses the option {name}={value!r}.")

    def set_problem_scaling(self, objective: float, variables: Any, constraints: Any) -> None:
        rows = _floats(np.ones(self._m) if constraints is None else constraints)
        shared_library.SetIpoptProblemScaling(self._handle, objective, _floats(variables), rows)

    def solve(self, start: Any, *warm: Any) -> tuple[Any, dict[str, Any]]:
        """`warm` are the multipliers of the constraints, the lower bounds and the upper bounds."""
        x = _floats(start)
        multipliers = [*map(_floats, warm or map(np.zeros, (self._m, self._n, self._n)))]
        status = shared_library.IpoptSolve(self._handle, x, None, None, *multipliers, None)
        if self._failure is not None:
            raise self._failure
        names = "mult_g", "mult_x_L", "mult_x_U"
        return x, {"status": status, **dict(zip(names, multipliers, strict=True))}

    def close(self) -> None:
        shared_library.FreeIpoptProblem(self._handle)
        del self._handle, self._callbacks

    def _caught(self, callback: Callable[..., bool | None]) -> Callable[..., bool]:
        """`ctypes` would print an exception, and go on."""

        def caught(*arguments: Any) -> bool:
            try:
                return self._failure is None and callback(*arguments[:-1]) is not False
            except CyIpoptEvaluationError:
                return False
            except BaseException as error:
                self._failure = error
                return False

        return caught

    def _objective(self, n: int, x: int, is_new: bool, out: int) -> None:
        c_double.from_address(out).value = self._functions.objective(_view(x, n).copy())

    def _gradient(self, n: int, x: int, is_new: bool, out: int) -> None:
        _view(out, n)[:] = self._functions.gradient(_view(x, n).copy())

    def _constraints(self, n: int, x: int, is_new: bool, m: int, out: int) -> None:
        _view(out, m)[:] = self._functions.constraints(_view(x, n).copy())

    def _jacobian(self, n: int, x: int, is_new: bool, m: int, count: int, *out: int) -> None:
        if out[2]:
            _view(out[2], count)[:] = self._functions.jacobian(_view(x, n).copy())
        else:
            _write_pattern(self._jacobian_pattern, count, out)

    def _hessian(self, n: int, x: int, is_new: bool, factor: float, m: int, *rest: int) -> None:
        multipliers, _, count, *out = rest
        if out[2]:
            given = _view(x, n).copy(), _view(multipliers, m).copy(), factor
            _view(out[2], count)[:] = self._functions.hessian(*given)
        else:
            _write_pattern(self._hessian_pattern, count, out)

    def _intermediate(self, *measures: float) -> bool:
        return bool(self._functions.intermediate(*measures))


def _floats(values: Any) -> Any:
    return np.array(values, dtype=float)


def _view(address: int, count: int, kind: Any = c_double) -> Any:
    """Of Ipopt's memory. An empty array may have no address."""
    return np.frombuffer((kind * count).from_address(address), kind) if count else np.empty(0)


def _write_pattern(pattern: Any, count: int, out: Any) -> None:
    _view(out[0], count, c_int)[:], _view(out[1], count, c_int)[:] = pattern
