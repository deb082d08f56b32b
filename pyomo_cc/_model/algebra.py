"""Nonlinear operations on affine forms: each folds to a constant or makes a node."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from pyomo.core import expr as pyomo_expr

from .builder import ONE, Builder, Form
from .tape import one_step

POWERS = {2: "square", 3: "cube", 4: "fourth", 0.5: "sqrt", -1: "reciprocal"}
_NARROW = 8  # terms up to which a shared nonlinear Expression is copied into each use

_SCALAR: dict[str, Callable[[float], float]] = {
    "square": lambda a: a**2,
    "cube": lambda a: a**3,
    "fourth": lambda a: a**4,
    "reciprocal": lambda a: 1 / a,
    "abs": abs,
    "positive": lambda a: a > 0,
    "nonnegative": lambda a: a >= 0,
    "zero": lambda a: a == 0,
}


class Algebra:
    def __init__(self, builder: Builder) -> None:
        self._builder = builder

    def node(self, operator: Any, *arguments: Form) -> Form:
        builder = self._builder
        return {builder.node((operator, *map(builder.argument, arguments))): 1.0}

    def share(self, form: Form) -> Form:
        depths = self._builder.depths
        if len(form) > _NARROW and any(depths[term] for term in form):
            return self.node("identity", form)
        return form

    def call(self, name: str, operand: Form) -> Form:
        if len(operand) > (ONE in operand):
            return {self._builder.node((name, self._builder.argument(operand))): 1.0}
        return {ONE: fold(_SCALAR.get(name) or getattr(math, name), operand.get(ONE, 0.0))}

    def multiply(self, left: Form, right: Form) -> Form:
        first, second = constant_of(left), constant_of(right)
        if first == 0 or second == 0:  # as in an NL file, whatever the other factor is
            return {}
        if first is not None:
            return _scaled(right, first)
        if second is not None:
            return _scaled(left, second)
        (a, first), (b, second) = self._factor(left), self._factor(right)
        return {self._builder.node(product_key(a, b)): first * second}

    def _factor(self, form: Form) -> tuple[int, float]:
        """Pull out a lone coefficient, so that `2*x*y` and `3*x*y` share their node."""
        if len(form) == 1:
            (only,) = form.items()
            return only
        return self._builder.argument(form), 1.0

    def divide(self, numerator: Form, denominator: Form) -> Form:
        top, bottom = constant_of(numerator), constant_of(denominator)
        if top is None and bottom is None:
            return self.node("divide", numerator, denominator)
        inverse = self.call("reciprocal", denominator)
        if top == 0:  # it is no less undefined where the divisor is 0
            return self.vanishing(inverse) if bottom is None else {ONE: 0 * inverse[ONE]}
        return self.multiply(numerator, inverse)

    def vanishing(self, form: Form) -> Form:
        """Zero wherever the form is defined."""
        is_linear = not any(map(self._builder.depths.__getitem__, form))
        return {} if is_linear else self.node("vanishing", form)

    def power(self, base: Form, exponent: Form) -> Form:
        radix, power = constant_of(base), constant_of(exponent)
        if power is None:
            if radix is not None and radix >= 0:
                return self.node("exponential" if radix else "power_of_zero", exponent, base)
            return self.node("power", base, exponent)
        if radix is not None:
            return {ONE: fold(math.pow, radix, power)}
        for special, name in POWERS.items():  # a look-up would tie a tape to this very power
            if power == special:
                return self.call(name, base)
        if power in (0, 1):
            return base if power else {ONE: 1.0, **self.vanishing(base)}
        return self.node("fixed_power", base, {ONE: power})

    def choose(self, condition: Form, then: Form, otherwise: Form) -> Form:
        return self.node("if", condition, then, otherwise)

    def compare(self, expression: Any, *sides: Form) -> Form:
        if isinstance(expression, pyomo_expr.EqualityExpression):
            tests = ["zero"]
        else:
            strict = expression.strict if len(sides) == 3 else [expression.strict]
            tests = ["positive" if each else "nonnegative" for each in strict]
        results = []
        for test, smaller, larger in zip(tests, sides, sides[1:], strict=False):
            gap = dict(larger)
            accumulate(smaller, -1.0, gap)
            results.append(self.call(test, gap))
        return results[0] if len(results) == 1 else self.multiply(*results)


@one_step
def fold(function: Callable[..., float], *constants: float) -> float:
    """NaN where undefined. That is an error only if no zero factor removes it."""
    try:
        return float(function(*constants)) if math.isfinite(sum(constants)) else math.nan
    except (ArithmeticError, ValueError):
        return math.nan


def constant_of(form: Form) -> float | None:
    return None if len(form) > (ONE in form) else form.get(ONE, 0.0)


def product_key(a: int, b: int) -> tuple[Any, ...]:
    if a == b:
        return "square", a
    return ("product", a, b) if a < b else ("product", b, a)


def _scaled(form: Form, factor: float) -> Form:
    return {term: factor * coefficient for term, coefficient in form.items()} if factor else {}


def accumulate(source: Form, scale: float, target: Form) -> None:
    for term, coefficient in source.items():
        target[term] = target.get(term, 0.0) + scale * coefficient
