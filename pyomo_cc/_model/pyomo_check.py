"""Evaluate constraints with Pyomo's own operators, at a point that is never put in the model."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf, isfinite, nan
from typing import Any

from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.numeric_types import native_types, value
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor, identify_variables

from .._process.loading import paused_collector
from .constants import number as constant
from .externals import operation


def violations(constraints: Sequence[Any], point: ComponentMap) -> list[float]:
    """Infinite where undefined. Free Vars that `point` lacks are added to it."""
    return [
        max(lower - body, body - upper, 0.0) if isfinite(body) else inf
        for lower, body, upper in sides_at(constraints, point)
    ]


def sides_at(constraints: Sequence[Any], point: ComponentMap) -> list[tuple[float, float, float]]:
    """Each one's lower limit, body and upper limit. An undefined body is NaN."""
    with paused_collector():
        return list(map(_Evaluation(point).sides, constraints))


def fixed_variables(constraints: Sequence[Any]) -> list[Any]:
    used = (v for constraint in constraints for v in identify_variables(constraint.expr))
    return list(ComponentSet(variable for variable in used if variable.fixed))


class _Evaluation(StreamBasedExpressionVisitor):
    def __init__(self, point: ComponentMap) -> None:
        super().__init__()
        self._point = point
        self._known = {id(variable): number for variable, number in point.items()}

    def sides(self, constraint: Any) -> tuple[float, float, float]:
        lower, body, upper = constraint.to_bounded_expression()
        return (
            -inf if lower is None else constant(lower),
            0.0 if body is None else self.walk_expression(body),
            inf if upper is None else constant(upper),
        )

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, parent: Any, child: Any, index: int) -> tuple[bool, Any]:
        if child.__class__ in native_types:
            return False, child
        if (known := self._known.get(id(child))) is not None:
            return False, known
        if child.is_expression_type():
            return True, None
        if child.is_variable_type() and not child.fixed:  # its terms cancel, so any value will do
            lower, upper = child.bounds
            number = max(child.value or 0.0, -inf if lower is None else lower)
            number = min(number, inf if upper is None else upper)
            self._point[child] = self._known[id(child)] = number
            return False, number
        number = value(child, exception=False)
        return False, nan if number is None else number

    def exitNode(self, node: Any, operands: list[Any]) -> Any:
        # NaN in place of an error lets `Expr_if` drop the branch that it does not take.
        try:
            result = operation(node, operands)
        except (ArithmeticError, ValueError):
            result = nan
        result = nan if isinstance(result, complex) else result
        if node.is_named_expression_type():
            self._known[id(node)] = result
        return result
