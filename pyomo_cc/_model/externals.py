"""Turn calls of `ExternalFunction` components into graph operators."""

from __future__ import annotations

import os
from math import isfinite, nan
from numbers import Integral, Real
from typing import Any

from pyomo.common.fileutils import find_library
from pyomo.core.base.external import PythonCallbackFunction
from pyomo.core.expr import ExternalFunctionExpression
from pyomo.core.expr.numvalue import NonNumericValue

from .._options.parsers import suggestion
from .._problem import ampl_library
from .._problem.external import Compiled, External, Python


class Externals:
    """One operator for each function and way of calling it."""

    def __init__(self) -> None:
        self._operators: dict[Any, External] = {}

    def numeric_arguments(self, call: Any) -> list[Any]:
        return [argument for argument in _arguments(call) if _is_number(_kind(argument))]

    def operator(self, call: Any, varying: tuple[int, ...]) -> External:
        component, signature = call._fcn, tuple(map(_kind, _arguments(call)))
        kinds = (kind if isinstance(kind, str) else id(kind) for kind in signature)
        key = id(component), varying, *kinds
        if key not in self._operators:
            name = f"ExternalFunction '{component.name}'"
            function = _function(name, component, signature)
            self._operators[key] = External(name, function, signature, varying)
        return self._operators[key]


def operation(node: Any, operands: list[Any]) -> Any:
    """Pyomo's own arithmetic for one node, but our way of calling an external function."""
    if not isinstance(node, ExternalFunctionExpression):
        return node._apply_operation(operands)
    externals = Externals()
    numeric = set(map(id, externals.numeric_arguments(node)))
    numbers = [each for each, of in zip(operands, node.args, strict=True) if id(of) in numeric]
    return externals.operator(node, ()).value(*numbers) if isfinite(sum(numbers)) else nan


def _arguments(call: Any) -> list[Any]:
    """The user's arguments, without the number that Pyomo appends for a Python callback."""
    return list(call.args[:-1] if isinstance(call._fcn, PythonCallbackFunction) else call.args)


def _kind(argument: Any) -> Any:
    """`float` or `int` for a number, else the thing to pass as it is."""
    if isinstance(argument, NonNumericValue):
        return argument.value
    if getattr(argument, "is_parameter_type", bool)():
        argument = argument(exception=False)
        if argument is None:
            return float
    if isinstance(argument, Integral):
        return int
    return float if isinstance(argument, Real) or hasattr(argument, "is_fixed") else argument


def _is_number(kind: Any) -> bool:
    return kind is float or kind is int


def _function(name: str, component: Any, signature: tuple[Any, ...]) -> Compiled | Python:
    if isinstance(component, PythonCallbackFunction):
        return Python(component._fcn, component._grad, component._hess, component._fgh)
    function = _find(name, component._library, component._function)
    try:
        if not all(_is_number(kind) or isinstance(kind, str) for kind in signature):
            raise ValueError("takes only numbers and strings")
        has_text = not all(map(_is_number, signature))
        ampl_library.load(function.library).check_call(function.name, len(signature), has_text)
    except ValueError as error:
        raise ValueError(f"{name} {error}. Correct the call.") from None
    return function


def _find(name: str, library: Any, function: str) -> Compiled:
    """Look in the component's library, then in those of AMPLFUNC, as an AMPL solver does."""
    faults = []
    for given in filter(None, [library, *os.environ.get("AMPLFUNC", "").splitlines()]):
        path = str(given if os.path.isfile(given) else find_library(given) or given)
        path = os.path.abspath(path) if os.path.isfile(path) else path
        try:
            names = ampl_library.load(path).names
        except (OSError, AttributeError) as error:
            faults.append(f"'{given}' does not load as an AMPL library ({error}).")
            continue
        if function in names:
            return Compiled(path, function)
        faults.append(f"'{given}' lacks it.{suggestion(str(function), names)}")
    raise ValueError(
        f"{name} needs the compiled function '{function}'. {' '.join(faults)} "
        "Give the path of its library as library=..., and its name there as function=..."
    )
