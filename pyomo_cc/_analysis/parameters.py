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
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.kernel.expression import expression as named_expression
from pyomo.core.kernel.parameter import parameter as kernel_parameter

from .._model.compiler import CompiledModel, compile_model
from .._model.constants import number
from .._problem.arrays import Floats, Ints
from .._problem.graph import Graph, lay_out
from .._problem.problem import Box
from .._process.loading import paused_collector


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
        queue = [part for each in compiled.constraints for part in each.to_bounded_expression()]
        queue += [each.expr for each in compiled.objectives[:1]]
        queue += [bound for each in compiled.variables for bound in (each._lb, each._ub)]
        seen, found = set(), []
        for item in queue:
            if item.__class__ not in native_types and id(item) not in seen:
                seen.add(id(item))
                if _is_compound(item):
                    queue += item.args
                elif is_parameter(item) and isfinite(number(item)):
                    found.append(item)
    return found


def parametrise(
    compiled: CompiledModel, parameters: Sequence[Any], only_affected: bool = False
) -> Parametrised:
    """`only_affected` leaves out the rows, and the objective, in which no parameter stands."""
    scratch = ConcreteModel()
    scratch.stand_in = Var(range(len(parameters)), initialize=lambda _, k: number(parameters[k]))
    scratch.rows, stand_ins = ConstraintList(), list(scratch.stand_in.values())
    substitute = _Substitution(parameters, stand_ins)
    old, origins = compiled.problem, []
    with paused_collector():
        bounds, bound_rows = _bounds(compiled, substitute)
        for origin, row in [*_constraint_rows(compiled, substitute, only_affected), *bound_rows]:
            scratch.rows.add(row)
            origins.append(origin)
        for objective in compiled.objectives[:1]:
            body = substitute(objective.expr)
            if body is not objective.expr or not only_affected:
                scratch.objective = Objective(expr=body, sense=int(compiled.sign))
        new = compile_model(scratch)
    variables = [*compiled.variables, *stand_ins]
    places = {id(each): k for k, each in enumerate(variables)}
    columns = np.array([places.setdefault(id(each), len(places)) for each in new.variables], int)
    woken = np.flatnonzero(columns >= len(variables))
    problem = replace(
        new.problem,
        graph=_with_variables(new.problem.graph, columns, len(places)),
        bounds=Box.stack(
            bounds, Box.full(len(stand_ins), -inf, inf), new.problem.bounds.take(woken)
        ),
    )
    components = [*compiled.constraints, *compiled.variables]
    result = replace(
        new,
        model=compiled.model,
        problem=problem,
        start=np.concatenate(
            [compiled.start, [each.value for each in stand_ins], new.start[woken]]
        ),
        given=np.concatenate([compiled.given, np.ones(len(stand_ins), bool), new.given[woken]]),
        variables=variables + [new.variables[k] for k in woken],
        constraints=[components[k] for k in origins],
        objectives=compiled.objectives[: len(new.objectives)],
        ctypes=compiled.ctypes,
    )
    return Parametrised(
        result, list(parameters), old.n + np.arange(len(stand_ins)), np.array(origins, int)
    )


_Row = tuple[int, tuple[float | None, Any, float | None]]


def _constraint_rows(
    compiled: CompiledModel, substitute: _Substitution, only_affected: bool
) -> Iterator[_Row]:
    later = []
    for k, constraint in enumerate(compiled.constraints):
        lower, old, upper = constraint.to_bounded_expression()
        body = substitute(0.0 if old is None else old)
        low, high = _moving(lower, substitute), _moving(upper, substitute)
        if low is None and high is None:
            if body is not old or not only_affected:
                yield k, (_finite(lower), _as_body(body), _finite(upper))
        elif lower is upper:
            yield k, (0.0, _minus(body, low), 0.0)
        else:
            below = (_finite(lower), body, None) if low is None else (0.0, _minus(body, low), None)
            above = (None, body, _finite(upper)) if high is None else (None, _minus(body, high), 0)
            sides = [(a, _as_body(b), c) for a, b, c in (below, above) if (a, c) != (None, None)]
            yield k, sides[0]
            later += [(k, side) for side in sides[1:]]
    yield from later


def _bounds(compiled: CompiledModel, substitute: _Substitution) -> tuple[Box, list[_Row]]:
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


def _moving(limit: Any, substitute: _Substitution) -> Any:
    """The limit in terms of the stand-ins; None if it has none, or is no limit."""
    if limit.__class__ in native_types:
        return None
    new = substitute(limit)
    return None if new is limit or _finite(limit) is None else new


def _finite(limit: Any) -> float | None:
    return None if limit is None or not isfinite(value := number(limit)) else value


def _minus(left: Any, right: Any) -> Any:
    return pyomo_expr.SumExpression([left, pyomo_expr.NegationExpression((right,))])


def _as_body(body: Any) -> Any:
    """Pyomo would decide a relation between constants on the spot."""
    varies = body.__class__ not in native_types and body.is_potentially_variable()
    return body if varies else pyomo_expr.SumExpression([body])


def _with_variables(graph: Graph, columns: Ints, count: int) -> Graph:
    """The graph over `count` variables, among which its own are at `columns`."""
    nodes = graph.slots - graph.variables
    slots, width = np.append(columns, count + np.arange(nodes)).astype(np.int32), count + nodes
    layout = [[(group.operator, group.count) for group in level.groups] for level in graph.levels]
    arguments, outputs = (
        each.renumbered(slots, width) for each in (graph.arguments, graph.outputs)
    )
    return Graph(count, lay_out(count, layout), arguments, outputs)


def _is_compound(item: Any) -> bool:
    return bool(getattr(item, "is_expression_type", bool)())


class _Substitution:
    """Copies only the nodes above a parameter, each once, and without recursion."""

    def __init__(self, parameters: Sequence[Any], stand_ins: Sequence[Any]) -> None:
        self._new = dict(zip(map(id, parameters), stand_ins, strict=True))
        self._walked: dict[int, Any] = {}  # the nodes are kept, so their `id`s stay their own
        self._compound: dict[type, bool] = dict.fromkeys(native_types, False)

    def __call__(self, root: Any) -> Any:
        new, walked, compound = self._new, self._walked, self._compound
        path: list[tuple[Any, Any, Any]] = [(None, (), iter((root,)))]
        while path:
            for part in path[-1][2]:
                is_compound = compound.get(part.__class__)
                if is_compound is None:
                    is_compound = compound[part.__class__] = _is_compound(part)
                if is_compound and id(part) not in walked:
                    walked[id(part)], parts = part, part.args
                    path.append((part, parts, iter(parts)))
                    break
            else:
                node, parts, _ = path.pop()
                if not new.keys().isdisjoint(map(id, parts)):
                    new[id(node)] = _copy(node, [new.get(id(part), part) for part in parts])
        return new.get(id(root), root)


def _copy(node: Any, parts: list[Any]) -> Any:
    if isinstance(node, pyomo_expr.SumExpression):
        return pyomo_expr.SumExpression(parts)
    if isinstance(node, pyomo_expr.ProductExpression):
        return pyomo_expr.ProductExpression((*parts,))
    if node.is_named_expression_type():
        return named_expression(parts[0])
    if isinstance(node, MaxExpression | MinExpression):  # the compiler takes only constant ones
        best, *others = parts
        for other in others:
            then, otherwise = (other, best) if isinstance(node, MaxExpression) else (best, other)
            best = pyomo_expr.Expr_if(best <= other, then, otherwise)
        return best
    return node.create_node_with_local_data((*parts,))
