"""An operator that calls an `ExternalFunction`, compiled or Python, one node at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import ExternalFunction

from .arrays import Call, Floats

# Near the cube and fourth roots of the machine precision, for first and second differences.
_STEPS = {1: 6e-6, 2: 1e-4}


@dataclass(frozen=True, eq=False)
class External:
    """It holds what defines the function, not the model's component, so that it pickles."""

    name: str
    definition: dict[str, Any]  # the keywords of `ExternalFunction`
    order: int  # the derivatives that it supplies; finite differences give the rest
    signature: tuple[Any, ...]  # None for each numeric argument, else the text to pass
    varying: tuple[int, ...]

    @property
    def arity(self) -> int:
        return self.signature.count(None)

    @property
    def pairs(self) -> tuple[tuple[int, int], ...]:
        return tuple((i, j) for j in self.varying for i in self.varying if i <= j)

    def bind(
        self,
        arguments: Sequence[Floats],
        value: Floats,
        first: Sequence[Floats],
        second: Sequence[Floats],
    ) -> tuple[list[Call], list[Call], list[Call]]:
        return (
            [(_apply, (self._value, arguments, [value]))],
            [(_apply, (self._gradient, arguments, first))],
            [(_apply, (self._hessian, arguments, second))],
        )

    def _value(self, point: Floats) -> Floats:
        return np.array([self._call(point, 0)[0]], dtype=float)

    def _gradient(self, point: Floats) -> Floats:
        if self.order < 1:
            return np.concatenate([_difference(self._value, point, k, 1) for k in self.varying])
        gradient = self._call(point, 1)[1]
        return np.array([gradient[self._places[k]] for k in self.varying], dtype=float)

    def _hessian(self, point: Floats) -> Floats:
        if self.order < 2:
            rows = [_difference(self._gradient, point, k, 2 - self.order) for k in self.varying]
            return np.array(rows)[np.tril_indices(len(rows))]
        packed, at = self._call(point, 2)[2], self._places
        return np.array([packed[at[i] + at[j] * (at[j] + 1) // 2] for i, j in self.pairs], float)

    def _call(self, point: Floats, order: int) -> tuple[Any, Any, Any]:
        arguments = list(self.signature)
        for place, number in zip(self._places, point.tolist(), strict=True):
            arguments[place] = number
        arguments += self._hidden_arguments
        fixed = [True] * len(arguments)
        for k in self.varying:
            fixed[self._places[k]] = False
        return self._function.evaluate_fgh(arguments, fixed, order)

    @cached_property
    def _places(self) -> list[int]:
        return [place for place, text in enumerate(self.signature) if text is None]

    @cached_property
    def _function(self) -> Any:
        return ExternalFunction(**self.definition)

    @cached_property
    def _hidden_arguments(self) -> list[Any]:
        """Pyomo appends a Python callback's registration number to every call."""
        return [argument.value for argument in self._function().args]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}


def _apply(
    function: Callable[[Floats], Floats], arguments: Sequence[Floats], outputs: Sequence[Floats]
) -> None:
    points = np.stack(arguments, axis=-1).reshape(-1, len(arguments))
    results = np.full((len(points), len(outputs)), np.nan)
    for k in np.flatnonzero(np.isfinite(points).all(axis=1)):
        try:
            results[k] = function(points[k])
        except (ArithmeticError, ValueError):  # how `math` says "undefined here"
            continue
    for out, column in zip(outputs, results.T, strict=True):
        out[...] = column.reshape(out.shape)


def _difference(function: Callable[[Floats], Floats], point: Floats, k: int, order: int) -> Floats:
    step = np.zeros(len(point))
    step[k] = _STEPS[order] * max(1.0, abs(point[k]))
    return (function(point + step) - function(point - step)) / (2 * step[k])
