"""Lower small Pyomo templates to trees of NumPy calls, and bind those to buffers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyomo.core import expr as pyomo_expr

from .arrays import Call, Floats

# A float, the name of an argument, or (ufunc, operand, ...). Equal trees are computed once.
Formula = Any

ARGUMENTS = ("a", "b", "c")

_NUMPY_NAMES = {
    name: "arc" + name[1:] for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")
}


def lower(template: Any) -> Formula:
    """The formula of a Pyomo expression in Vars named as in `ARGUMENTS`."""
    if isinstance(template, int | float):
        return float(template)
    if template.is_variable_type():
        return template.name
    operands = [lower(argument) for argument in template.args]
    if isinstance(template, pyomo_expr.SumExpression):
        return _sum(operands)
    if isinstance(template, pyomo_expr.ProductExpression):
        return _product(*operands)
    if isinstance(template, pyomo_expr.DivisionExpression):
        return (np.divide, *operands)
    if isinstance(template, pyomo_expr.PowExpression):
        return _power(*operands)
    if isinstance(template, pyomo_expr.NegationExpression):
        return _product(-1.0, operands[0])
    name = template.getname()
    return (getattr(np, _NUMPY_NAMES.get(name, name)), *operands)


def _sum(operands: list[Formula]) -> Formula:
    total = operands[0]
    for operand in operands[1:]:
        total = (np.add, total, operand)
    return total


def _product(left: Formula, right: Formula) -> Formula:
    if isinstance(right, float):
        left, right = right, left
    if not isinstance(left, float):
        return (np.multiply, left, right)
    if isinstance(right, float):
        return left * right
    if isinstance(right, tuple) and right[0] is np.multiply and isinstance(right[1], float):
        return _product(left * right[1], right[2])
    return right if left == 1 else (np.multiply, left, right)


def _power(base: Formula, exponent: Formula) -> Formula:
    """Small whole and half powers as products, which are far cheaper than `np.power`."""
    if not isinstance(exponent, float) or abs(exponent) > 4 or 2 * exponent % 1:
        return (np.power, base, exponent)
    if exponent < 0:
        return (np.divide, 1.0, _power(base, -exponent))
    if exponent <= 1:
        return {0: 1.0, 0.5: (np.sqrt, base), 1: base}[exponent]
    if exponent % 2 == 0:
        return (np.square, _power(base, exponent / 2))
    return (np.multiply, base, _power(base, exponent - 1))


class Binder:
    """Turns formulas into calls on one group's buffers, reusing what earlier ones computed."""

    def __init__(self, arguments: Sequence[Floats]) -> None:
        self._known: dict[Formula, Floats] = dict(zip(ARGUMENTS, arguments, strict=False))
        self._like = arguments[0]

    def bind(self, formulas: Sequence[Formula], outputs: Sequence[Floats]) -> list[Call]:
        calls: list[Call] = []
        for formula, out in zip(formulas, outputs, strict=True):
            if isinstance(formula, float):
                out[...] = formula
            elif formula in self._known:
                calls.append((out.__setitem__, (Ellipsis, self._known[formula])))
            else:
                self._emit(formula, out, calls)
        return calls

    def _emit(self, formula: Formula, out: Floats, calls: list[Call]) -> None:
        function: Callable[..., Any] = formula[0]
        operands = [self._operand(operand, calls) for operand in formula[1:]]
        calls.append((function, (*operands, out)))
        self._known[formula] = out

    def _operand(self, formula: Formula, calls: list[Call]) -> Floats:
        if isinstance(formula, float):
            return np.array(formula)
        if formula not in self._known:
            self._emit(formula, np.empty_like(self._like), calls)
        return self._known[formula]
