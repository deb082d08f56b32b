"""Read an objective as a weighted sum of squares, term by term as the user wrote it.

The compiled problem will not do for this. It merges equal terms and folds constant ones, and a
variance needs each observation counted.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pyomo_expr
from pyomo.core.expr.compare import compare_expressions

from .._model.constants import number
from .._problem.arrays import Floats
from .active_set import ActiveSet
from .solved import Solved

_RISING = "sqrt", "log", "log10", "exp"

_Term = tuple[float, Any]  # a weight, and what it multiplies


class NoSquares(Exception):
    """Its argument says what the objective has instead."""


@dataclass(frozen=True)
class Squares:
    """The objective gets better as `sum(weights * residuals**2)` falls."""

    weights: Floats
    residuals: list[Any]
    totals: list[int]  # the variables that stand for a part of the sum
    definitions: list[int]  # and their rows, which may be inequalities


def read_squares(solved: Solved, active: ActiveSet) -> Squares:
    compiled = solved.compiled
    if not compiled.objectives:
        raise NoSquares("it has no objective")
    reader = _Reader(solved, active)
    terms = reader.terms(compiled.sign, compiled.objectives[0].expr)
    while len(terms) == 1 and terms[0][0] > 0 and (inner := _under_rising(terms[0][1])) is not None:
        terms = reader.terms(1.0, inner)
    squares = []
    for weight, term in terms:
        if (residual := _root_of(term)) is None or weight < 0:
            shown = " * ".join(map(str, term))
            what = "a term that is no square" if residual is None else "a square that it rewards"
            raise NoSquares(f"its objective has {what}, {shown:.80}{'...' * (len(shown) > 80)}")
        squares.append((weight, residual))
    weights, residuals = np.array([w for w, _ in squares]), [r for _, r in squares]
    return Squares(weights, residuals, reader.totals, [*reader.definitions])


class _Reader:
    def __init__(self, solved: Solved, active: ActiveSet) -> None:
        self._compiled, self._active = solved.compiled, active
        self._columns = {id(each): k for k, each in enumerate(solved.compiled.variables)}
        self._uses = active.at.jacobian[: active.problem.m].tocsc()
        self.definitions: set[int] = set()  # the rows that have defined a variable
        self.totals: list[int] = []

    def terms(self, weight: float, expression: Any) -> list[_Term]:
        """Each is a list of factors. Constants are dropped, but not the square of a fixed Var."""
        pending, found = [(weight, expression, None)], []
        while pending:
            weight, item, defined = pending.pop()
            factor, factors = _factors(item)
            if not (weight := weight * factor) or not factors or factors[0] is defined:
                continue
            if len(factors) == 1 and isinstance(factors[0], pyomo_expr.SumExpression):
                pending += [(weight, each, defined) for each in reversed(factors[0].args)]
            elif len(factors) == 1 and (definition := self._definition(factors[0])):
                pending.append((weight * definition[0], definition[1], factors[0]))
            elif _root_of(factors) is not None or not all(each.is_fixed() for each in factors):
                found.append((weight, factors))
        return found

    def _definition(self, item: Any) -> _Term | None:
        """For a Var that one active row defines, what it equals but for its own term there."""
        column, uses = self._columns.get(id(item)), self._uses
        if column is None or self._active.problem.in_nonlinear_terms[column]:
            return None
        entries = range(uses.indptr[column], uses.indptr[column + 1])
        left = [k for k in entries if uses.indices[k] not in self.definitions]
        left = [k for k in left if self._active.is_tight[uses.indices[k]]]
        if len(left) != 1:
            return None
        self.definitions.add(row := int(uses.indices[left[0]]))
        self.totals.append(column)
        return -1 / uses.data[left[0]], self._compiled.constraints[row].body


def _factors(expression: Any) -> tuple[float, list[Any]]:
    """The constant factor of a product, and the others."""
    constant, factors, pending = 1.0, [], [expression]
    while pending:
        item = pending.pop()
        if item.__class__ in native_types or not item.is_potentially_variable():
            constant *= number(item)
        elif item.is_named_expression_type():
            pending.append(item.expr)
        elif isinstance(item, pyomo_expr.ProductExpression):
            pending += item.args
        elif isinstance(item, pyomo_expr.NegationExpression):
            pending += -1.0, item.args[0]
        elif isinstance(item, pyomo_expr.DivisionExpression) and _is_fixed(item.args[1]):
            pending += 1 / (number(item.args[1]) or np.nan), item.args[0]
        else:
            factors.append(item)
    if len(factors) > 1:
        kept = [each for each in factors if not each.is_fixed()]
        if not kept and _root_of(factors) is None:
            kept = [each for each in factors if _root_of([each]) is not None][:1]
        if kept:
            ids = set(map(id, kept))
            constant *= float(np.prod([number(each) for each in factors if id(each) not in ids]))
            factors = kept
    return constant, factors


def _is_fixed(item: Any) -> bool:
    return item.__class__ in native_types or item.is_fixed()


def _exponent(item: Any) -> float | None:
    is_power = isinstance(item, pyomo_expr.PowExpression) and _is_fixed(item.args[1])
    return number(item.args[1]) if is_power else None


def _root_of(factors: list[Any]) -> Any:
    """What these factors are the square of, or None."""
    if len(factors) == 1 and _exponent(factors[0]) == 2:
        base = factors[0].args[0]
        return base.args[0] if isinstance(base, pyomo_expr.AbsExpression) else base
    if len(factors) == 2 and (factors[0] is factors[1] or compare_expressions(*factors)):
        return factors[0]
    return None


def _under_rising(factors: list[Any]) -> Any:
    """The argument of a function that rises, or None."""
    item = factors[0]
    is_function = isinstance(item, pyomo_expr.UnaryFunctionExpression)
    rises = item.getname() in _RISING if is_function else (_exponent(item) or 0) > 0
    return item.args[0] if rises and len(factors) == 1 and _exponent(item) != 2 else None
