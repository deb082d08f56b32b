"""Turn calls of `ExternalFunction` components into graph operators."""

from __future__ import annotations

from typing import Any

from pyomo.core.base.external import PythonCallbackFunction
from pyomo.core.expr.numvalue import NonNumericValue

from .._problem.external import External


class Externals:
    """One operator for each function and way of calling it."""

    def __init__(self) -> None:
        self._operators: dict[Any, External] = {}

    def numeric_arguments(self, call: Any) -> list[Any]:
        return [argument for argument in _arguments(call) if _text(argument) is None]

    def operator(self, call: Any, varying: tuple[int, ...]) -> External:
        function, signature = call._fcn, tuple(map(_text, _arguments(call)))
        key = id(function), signature, varying
        if key not in self._operators:
            name = f"ExternalFunction '{function.name}'"
            self._operators[key] = External(name, *_definition(function), signature, varying)
        return self._operators[key]


def _arguments(call: Any) -> list[Any]:
    """The user's arguments, without the number that Pyomo appends for a Python callback."""
    return list(call.args[:-1] if isinstance(call._fcn, PythonCallbackFunction) else call.args)


def _text(argument: Any) -> Any:
    if isinstance(argument, NonNumericValue):
        return argument.value
    if isinstance(argument, str):
        return argument
    is_parameter = getattr(argument, "is_parameter_type", bool)()
    return argument.value if is_parameter and isinstance(argument(exception=False), str) else None


def _definition(function: Any) -> tuple[dict[str, Any], int]:
    """Keywords that make the function again, and the order of the derivatives that it gives."""
    if not isinstance(function, PythonCallbackFunction):
        return {"library": function._library, "function": function._function}, 2
    if function._fgh is not None:
        return {"fgh": function._fgh}, 2
    callbacks = {"function": function._fcn, "gradient": function._grad, "hessian": function._hess}
    return callbacks, 0 if function._grad is None else 1 if function._hess is None else 2
