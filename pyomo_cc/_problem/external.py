"""An operator that calls an `ExternalFunction`, compiled or Python, one node at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import ampl_library
from .arrays import Call, Floats

# Near the cube and fourth roots of the machine precision, for first and second differences.
_STEPS = {1: 6e-6, 2: 1e-4}
_UNDEFINED = ArithmeticError, ValueError  # how `math` says "undefined here"


@dataclass(frozen=True)
class Compiled:
    library: str
    name: str
    order = 2  # of the derivatives that it supplies
    counts_text = False  # whether text arguments have a place among the derivatives

    def __call__(self, arguments: list[Any], fixed: list[bool], order: int) -> Any:
        return ampl_library.load(self.library).call(self.name, arguments, fixed, order)[order]


@dataclass(frozen=True)
class Python:
    """The callbacks of a Python `ExternalFunction`: `fgh`, or the first one to three others."""

    function: Any
    gradient: Any
    hessian: Any
    fgh: Any
    counts_text = True

    @property
    def order(self) -> int:
        return 2 if self.fgh or (self.gradient and self.hessian) else int(bool(self.gradient))

    def __call__(self, arguments: list[Any], fixed: list[bool], order: int) -> Any:
        if self.fgh:
            return self.fgh(arguments, order, fixed)[order]
        if not order:
            return self.function(*arguments)
        return (self.gradient if order == 1 else self.hessian)(arguments, fixed)


@dataclass(frozen=True, eq=False)
class External:
    """It holds what defines the function, not the model's component, so that it pickles."""

    name: str
    function: Compiled | Python  # finite differences give the derivatives that it lacks
    signature: tuple[Any, ...]  # `float` or `int` for each number, else the thing to pass
    varying: tuple[int, ...]  # among the numbers

    @property
    def arity(self) -> int:
        return len(self._numbers)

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

    def value(self, *numbers: float) -> float:
        """NaN where the function is undefined."""
        return float(self._value(np.array(numbers))[0])

    def _value(self, point: Floats) -> Floats:
        return self._call(point, 0, [0])

    def _gradient(self, point: Floats) -> Floats:
        if self.function.order < 1:
            return np.concatenate([_difference(self._value, point, k, 1) for k in self.varying])
        return self._call(point, 1, [self._places[k] for k in self.varying])

    def _hessian(self, point: Floats) -> Floats:
        if (order := self.function.order) < 2:
            rows = [_difference(self._gradient, point, k, 2 - order) for k in self.varying]
            return np.array(rows)[np.tril_indices(len(rows))]
        at = self._places
        return self._call(point, 2, [at[i] + at[j] * (at[j] + 1) // 2 for i, j in self.pairs])

    def _call(self, point: Floats, order: int, entries: list[int]) -> Floats:
        arguments = list(self.signature)
        for place, number in zip(self._numbers, point.tolist(), strict=True):
            arguments[place] = arguments[place](number)
        try:
            result = self.function(arguments, list(self._fixed), order)
        except _UNDEFINED:
            return np.full(len(entries), np.nan)
        size = len(self._fixed)
        expected = (1, size, size * (size + 1) // 2)[order]
        numbers = list(np.ravel(np.array(result, dtype=object)))
        if len(numbers) != expected or result is None:
            what = ("value", "gradient", "Hessian's upper triangle")[order]
            raise TypeError(
                f"{self.name} gave {result!r} as its {what}. Return {expected} numbers."
            )
        chosen = np.array([numbers[k] for k in entries], dtype=complex)
        return np.where(chosen.imag == 0, chosen.real, np.nan)  # Python's (-1) ** 0.5 is complex

    @cached_property
    def _numbers(self) -> list[int]:
        return [place for place, kind in enumerate(self.signature) if kind is float or kind is int]

    @cached_property
    def _places(self) -> Sequence[int]:
        """Where each number stands among the function's derivatives."""
        return self._numbers if self.function.counts_text else range(self.arity)

    @cached_property
    def _fixed(self) -> list[bool]:
        varying = {self._places[k] for k in self.varying}
        size = len(self.signature) if self.function.counts_text else self.arity
        return [place not in varying for place in range(size)]


def _apply(
    function: Callable[[Floats], Floats], arguments: Sequence[Floats], outputs: Sequence[Floats]
) -> None:
    points = np.stack(arguments, axis=-1).reshape(-1, len(arguments))
    results = np.full((len(points), len(outputs)), np.nan)
    for k in np.flatnonzero(np.isfinite(points).all(axis=1)):
        results[k] = function(points[k])
    for out, column in zip(outputs, results.T, strict=True):
        out[...] = column.reshape(out.shape)


def _difference(function: Callable[[Floats], Floats], point: Floats, k: int, order: int) -> Floats:
    """A central difference. At the edge of the domain, a shorter one, or else a one-sided one."""
    size = abs(point[k])
    usual = _STEPS[order] * max(1.0, size)
    short = _STEPS[order] * size or usual
    for ahead, behind in ((usual, usual), (short, short), (usual, 0.0), (0.0, usual)):
        high, low = point.copy(), point.copy()
        high[k] += ahead
        low[k] -= behind
        slope = (function(high) - function(low)) / (ahead + behind)
        if np.isfinite(slope).all():
            break
    return slope
