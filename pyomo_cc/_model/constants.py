"""The values of a model's constant parts."""

from __future__ import annotations

from typing import Any

from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.numeric_types import native_numeric_types, value

from .builder import NotANumber

_FIXED_TOLERANCE = 1e-8  # how far Pyomo's NL writer lets a fixed Var lie outside its bounds


def number(item: Any) -> float:
    """The value of a constant: a number, a Param, a unit, or an expression in those."""
    if item.__class__ in native_numeric_types:
        return float(item)
    try:
        return float(value(item, exception=False))
    except (ArithmeticError, TypeError, ValueError) as error:
        raise NotANumber from error


def fixed_value(variable: Any) -> float:
    fixed = number(variable.value)
    lower, upper = variable.bounds
    if (lower is not None and fixed < lower - _FIXED_TOLERANCE) or (
        upper is not None and fixed > upper + _FIXED_TOLERANCE
    ):
        raise InfeasibleConstraintException(
            f"Var '{variable.name}' is fixed at {fixed:g}, outside its bounds ({lower}, {upper}). "
            "Fix it inside them, or widen them."
        )
    return fixed
