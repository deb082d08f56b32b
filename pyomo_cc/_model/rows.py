"""Walk the constraints and the objective into the rows of a graph."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pyomo_expr
from pyomo.core.base.constraint import ConstraintData

from .._problem.graph import Graph
from .builder import Builder, Form, NotANumber
from .constants import Reader
from .faults import not_a_number
from .walker import Unsupported, Walker

_TWO_SIDED = pyomo_expr.EqualityExpression, pyomo_expr.InequalityExpression


@dataclass(frozen=True)
class Rows:
    graph: Graph
    variables: list[Any]
    kept: list[int]  # the positions of the constraints that have a bound
    limits: Any  # the lower and the upper one of each in turn
    rounding: Any


def statement(constraint: Any) -> Any:
    """An equation or inequality of two sides, or else the tuple `(lower, body, upper)`."""
    relation = _relation(constraint)
    return relation if relation.__class__ in _TWO_SIDED else (*constraint.to_bounded_expression(),)


def walk_rows(
    constraints: list[Any],
    statements: Iterable[Any],
    objectives: list[Any],
    sign: float,
    builder: Builder,
    reader: Reader,
) -> Rows:
    """A constraint without bounds gets no row, as in an NL file."""
    walker = Walker(builder, reader)
    kept: list[int] = []
    limits: list[float] = []
    rounding: list[float] = []
    form: Form
    try:
        kind = "Constraint"
        for k, stated in enumerate(statements):
            component = constraints[k]
            lower, body, subtracted, upper = _sides(stated, reader)
            if lower == -inf and upper == inf:
                continue
            if lower != lower or upper != upper:
                raise NotANumber
            form, walker.rounding.error = {}, 0.0
            if subtracted is not None:
                walker.add(subtracted, -1.0, form)
            walker.add(body, 1.0, form)
            builder.output(form)
            kept.append(k)
            limits += lower, upper
            rounding.append(walker.rounding.error)
        kind, form = "Objective", {}
        for component in objectives:
            walker.add(component.expr, sign, form)
        builder.output(form)
    except NotANumber:
        parts = [component.expr] if kind == "Objective" else _parts(component)
        raise not_a_number(f"{kind} '{component.name}'", parts) from None
    except Unsupported as error:
        raise ValueError(
            f"{kind} '{component.name}' uses {error}, which Ipopt cannot take. Write it with "
            "Expr_if or abs, or with a further Var and Constraints."
        ) from None
    variables = walker.variables
    walker.close()
    graph = builder.graph()
    used = graph.reached()
    if not used.all():  # terms that cancel, or have the factor 0
        graph = graph.restricted(used)
        variables = [variable for variable, stays in zip(variables, used, strict=False) if stays]
    return Rows(graph, variables, kept, limits, rounding)


def _sides(stated: Any, reader: Reader) -> tuple[float, Any, Any, float]:
    """`lower <= body - subtracted <= upper`. The body's sign is Pyomo's, for the duals."""
    number = reader.number
    if stated.__class__ is tuple:
        low, body, high = stated
        lower, upper = -inf if low is None else number(low), inf if high is None else number(high)
        return lower, 0.0 if body is None else body, None, upper
    equality, (left, right) = stated.__class__ is pyomo_expr.EqualityExpression, stated.args
    if _is_constant(right):
        upper = inf if right is None else number(right)
        return upper if equality else -inf, left, None, upper
    if _is_constant(left):
        lower = -inf if left is None else number(left)
        return lower, right, None, lower if equality else inf
    return 0.0 if equality else -inf, left, right, 0.0


def _relation(constraint: Any) -> Any:
    """None for kernel constraints and the rows of a matrix, which keep only a body and bounds."""
    return getattr(constraint, "expr", None) if isinstance(constraint, ConstraintData) else None


def _parts(constraint: Any) -> list[Any]:
    relation = _relation(constraint)
    parts = constraint.to_bounded_expression() if relation is None else relation.args
    return [part for part in parts if part is not None and not _is_no_bound(part)]


def _is_no_bound(part: Any) -> bool:
    return isinstance(part, float) and abs(part) == inf


def _is_constant(side: Any) -> bool:
    return side.__class__ in native_types or not side.is_potentially_variable()
