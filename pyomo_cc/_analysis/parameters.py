"""Find a model's parameters, which are its mutable Params and fixed Vars, and make them vary.

The model is only read. Expressions that hold a parameter are copied, with a stand-in for it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import ConcreteModel, ConstraintList, Objective, Var
from pyomo.core import expr as pyomo_expr
from pyomo.core.kernel.parameter import parameter as kernel_parameter

from .._model.compiler import CompiledModel, compile_model
from .._model.constants import number
from .._problem.arrays import Floats, Ints
from .._problem.graph import Graph, lay_out
from .._problem.problem import Box, Problem
from .._process.loading import paused_collector
from .substitution import Forest, Substitution


@dataclass(frozen=True)
class Parametrised:
    """A compiled model in which some parameters are variables, without bounds.

    Variables: the old ones in their order, then a stand-in for each parameter, then any Var that a
    parameter's value, such as a factor of 0, had kept out of the problem.

    Rows: the old ones in their order and with their signs, then one for the upper limit of each
    range with a parameter in a limit, then one for each Var's bound with a parameter in it. A limit
    or bound with a parameter is subtracted from the body, and a Var keeps only its domain there.
    """

    compiled: CompiledModel  # its `constraints` hold the Var itself for a bound's row
    parameters: list[Any]
    columns: Ints  # of the parameters
    origins: Ints  # of each row: the old row, or the number of those plus the Var's position

    def point(self, x: Floats) -> Floats:
        """A point of the old problem, with the present values of the other variables."""
        return np.append(x, self.compiled.start[len(x) :])


def is_parameter(item: Any) -> bool:
    if getattr(item, "is_variable_type", bool)():
        return bool(item.fixed)
    is_param = getattr(item, "is_parameter_type", bool)() or isinstance(item, kernel_parameter)
    return is_param and not item.is_constant()


def used_parameters(compiled: CompiledModel) -> list[Any]:
    """Those with a finite value in the rows, limits, objective and bounds, outermost first."""
    with paused_collector():
        parts = Forest(_roots(compiled, [*map(_stated, compiled.constraints)])).parts
        distinct = {id(each): each for each in parts if each.__class__ not in native_types}
    return [each for each in distinct.values() if is_parameter(each) and isfinite(number(each))]


def parametrise(
    compiled: CompiledModel, parameters: Sequence[Any], only_affected: bool = False
) -> Parametrised:
    """With `only_affected` it serves only for derivatives by the parameters, and is quicker.

    Then rows without a parameter are left out, as are the outer terms without one of the other
    constraints and the objective.
    """
    scratch = ConcreteModel()
    # They get no values: setting one can make Pyomo mark every other Var as stale.
    scratch.stand_in = Var(range(len(parameters)))
    scratch.rows, stand_ins = ConstraintList(), list(scratch.stand_in.values())
    old, origins = compiled.problem, []
    with paused_collector():
        statements = [*map(_stated, compiled.constraints)]
        substitute = Substitution(_roots(compiled, statements), parameters, stand_ins)
        bounds, bound_rows = _bounds(compiled, substitute)
        for origin, row in [*_constraint_rows(statements, substitute, only_affected), *bound_rows]:
            scratch.rows.add(_relation(*row))
            origins.append(origin)
        for objective in compiled.objectives[:1]:
            if substitute.changes(objective.expr) or not only_affected:
                body = (substitute.changing_terms if only_affected else substitute)(objective.expr)
                scratch.objective = Objective(expr=body, sense=int(compiled.sign))
        new = compile_model(scratch, infinite=compiled.infinite)
    variables = [*compiled.variables, *stand_ins]
    columns, count = _columns(new, variables)
    woken = np.flatnonzero(columns >= len(variables))
    problem = replace(
        new.problem,
        graph=_with_variables(new.problem.graph, columns, count),
        bounds=Box.stack(
            bounds, Box.full(len(stand_ins), -inf, inf), new.problem.bounds.take(woken)
        ),
    )
    components = [*compiled.constraints, *compiled.variables]
    result = replace(
        new,
        model=compiled.model,
        problem=problem,
        start=np.concatenate([compiled.start, [*map(number, parameters)], new.start[woken]]),
        given=np.concatenate([compiled.given, np.ones(len(stand_ins), bool), new.given[woken]]),
        variables=variables + [new.variables[k] for k in woken],
        constraints=[components[k] for k in origins],
        objectives=compiled.objectives[: len(new.objectives)],
        ctypes=compiled.ctypes,
        is_reversed=compiled.is_reversed,
    )
    return Parametrised(
        result, list(parameters), old.n + np.arange(len(stand_ins)), np.array(origins, int)
    )


def compile_expressions(compiled: CompiledModel, expressions: Sequence[Any]) -> Problem:
    """Parts of the model's functions, as the constraint bodies of a problem in the same variables.

    Any Var that cancels out of the model comes after those, fixed at its value by its bounds.
    """
    scratch = ConcreteModel()
    scratch.rows = ConstraintList()
    with paused_collector():
        for each in expressions:
            scratch.rows.add(_relation(0.0, each, 0.0))
        new = compile_model(scratch)
    columns, count = _columns(new, compiled.variables)
    others = new.start[columns >= compiled.problem.n]
    graph = _with_variables(new.problem.graph, columns, count)
    # The compiler has moved each constant into the limits.
    outputs = graph.outputs.plus(np.append(-new.problem.limits.lower, 0.0))
    bounds = Box.stack(compiled.problem.bounds, Box(others, others))
    return Problem(replace(graph, outputs=outputs), bounds, Box.full(len(expressions), 0, 0))


def _columns(new: CompiledModel, variables: list[Any]) -> tuple[Ints, int]:
    """Where its Vars are among these, with any others after them; and how many that makes."""
    places = {id(each): k for k, each in enumerate(variables)}
    columns = [places.setdefault(id(each), len(places)) for each in new.variables]
    return np.array(columns, int), len(places)


_Row = tuple[int, tuple[float | None, Any, float | None]]


def _stated(constraint: Any) -> Any:
    """Its relation. A kernel constraint, or a row of a matrix, has only a body and limits."""
    relation = getattr(constraint, "_expr", None)
    return (*constraint.to_bounded_expression(),) if relation is None else relation


def _roots(compiled: CompiledModel, statements: list[Any]) -> list[Any]:
    bounds = [bound for each in compiled.variables for bound in (each._lb, each._ub)]
    bounds = [each for each in bounds if each.__class__ not in native_types]
    return [*statements, *(each.expr for each in compiled.objectives[:1]), *bounds]


def _sides(stated: Any) -> tuple[Any, Any, Any, Any]:
    """`lower <= body - subtracted <= upper`, with Pyomo's sign for the body."""
    parts = stated if stated.__class__ is tuple else stated.args
    if len(parts) == 3:
        return parts[0], 0.0 if parts[1] is None else parts[1], None, parts[2]
    (left, right), is_equation = parts, isinstance(stated, pyomo_expr.EqualityExpression)
    if not _may_vary(right):
        return right if is_equation else None, left, None, right
    if not _may_vary(left):
        return left, right, None, left if is_equation else None
    return 0.0 if is_equation else None, left, right, 0.0


def _constraint_rows(
    statements: list[Any], substitute: Substitution, only_affected: bool
) -> Iterator[_Row]:
    later = []
    for k, stated in enumerate(statements):
        if only_affected and not substitute.changes(stated):
            continue
        lower, body, subtracted, upper = _sides(stated)
        if only_affected:
            body = substitute.changing_terms(body, subtracted)
        else:
            body = substitute(body)
            body = body if subtracted is None else _minus(body, substitute(subtracted))
        low, high = _moving(lower, substitute), _moving(upper, substitute)
        if low is None and high is None:
            yield k, (_finite(lower), body, _finite(upper))
        elif lower is upper:
            yield k, (0.0, _minus(body, low), 0.0)
        else:
            below = (_finite(lower), body, None) if low is None else (0.0, _minus(body, low), None)
            above = (None, body, _finite(upper)) if high is None else (None, _minus(body, high), 0)
            sides = [each for each in (below, above) if each[::2] != (None, None)]
            yield k, sides[0]
            later += [(k, side) for side in sides[1:]]
    yield from later


def _bounds(compiled: CompiledModel, substitute: Substitution) -> tuple[Box, list[_Row]]:
    problem, rows = compiled.problem, list[_Row]()
    lower, upper = problem.bounds.lower.copy(), problem.bounds.upper.copy()
    for k, variable in enumerate(compiled.variables):
        if (low := _moving(variable._lb, substitute)) is not None:
            rows.append((problem.m + k, (0.0, _minus(variable, low), None)))
            lower[k] = _domain(variable)[0]
        if (high := _moving(variable._ub, substitute)) is not None:
            rows.append((problem.m + k, (None, _minus(variable, high), 0.0)))
            upper[k] = _domain(variable)[1]
    return Box(lower, upper), rows


def _domain(variable: Any) -> tuple[float, float]:
    """A kernel Var has none."""
    lower, upper = variable.domain.bounds() if hasattr(variable, "_domain") else (None, None)
    return -inf if lower is None else lower, inf if upper is None else upper


def _moving(limit: Any, substitute: Substitution) -> Any:
    """The limit in terms of the stand-ins; None if it has none, or is no limit."""
    return substitute(limit) if substitute.changes(limit) and _finite(limit) is not None else None


def _finite(limit: Any) -> float | None:
    return None if limit is None or not isfinite(value := number(limit)) else value


def _minus(left: Any, right: Any) -> Any:
    return pyomo_expr.SumExpression([left, pyomo_expr.NegationExpression((right,))])


def _relation(lower: float | None, body: Any, upper: float | None) -> Any:
    if lower == upper:  # the quicker to compile
        return pyomo_expr.EqualityExpression((body, upper))
    return pyomo_expr.RangedExpression((lower, body, upper), (False, False))


def _may_vary(item: Any) -> bool:
    return item.__class__ not in native_types and item.is_potentially_variable()


def _with_variables(graph: Graph, columns: Ints, count: int) -> Graph:
    """The graph over `count` variables, among which its own are at `columns`."""
    nodes = graph.slots - graph.variables
    slots, width = np.append(columns, count + np.arange(nodes)).astype(np.int32), count + nodes
    layout = [[(group.operator, group.count) for group in level.groups] for level in graph.levels]
    arguments, outputs = (
        each.renumbered(slots, width) for each in (graph.arguments, graph.outputs)
    )
    return Graph(count, lay_out(count, layout), arguments, outputs)
