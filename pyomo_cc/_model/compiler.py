"""Compile a Pyomo model, and keep the link from the arrays back to its components."""

from __future__ import annotations

import gc
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import inf, nan
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.errors import InfeasibleConstraintException, InvalidValueError
from pyomo.common.numeric_types import native_types
from pyomo.core import Constraint, Objective, minimize
from pyomo.core import expr as pyomo_expr
from pyomo.core.base.constraint import ConstraintData

from .._problem.arrays import Floats
from .._problem.graph import Affine
from .._problem.problem import Box, Problem
from .builder import Builder, Form, NotANumber
from .checks import check_model, not_a_number, some_names
from .constants import number
from .walker import Unsupported, Walker

logger = logging.getLogger("pyomo_cc")

_INFINITE = 1e19  # Ipopt takes a bound this large for none
_ROUNDING = 1e-9  # bounds crossed by less than this, relatively, count as equal


class CrossedBounds(InfeasibleConstraintException, ValueError):
    """A lower bound above its upper bound. Meta-solvers catch the first base class."""


@dataclass(frozen=True)
class CompiledModel:
    model: Any
    problem: Problem  # minimises `sign` times the objective
    start: Floats  # the Vars' values, with 0 for none
    variables: list[Any]  # the free Vars that the active rows use
    constraints: list[Any]
    objectives: list[Any]  # all that are active; the problem has the first
    sign: float

    def point(self, x: Floats) -> ComponentMap:
        return ComponentMap(zip(self.variables, x.tolist(), strict=True))

    def load(self, x: Floats) -> None:
        load_point(self.point(x))

    def check_bounds(self) -> None:
        problem = self.problem
        for kind, components, box in (
            ("Var", self.variables, problem.bounds),
            ("Constraint", self.constraints, problem.limits),
        ):
            for k in np.flatnonzero(box.lower > box.upper):
                crossed = components[k]
                raise CrossedBounds(
                    f"{kind} '{crossed.name}' has its lower bound {crossed.lb} above its upper "
                    f"bound {crossed.ub}, so no point is feasible. Correct one of them."
                )

    def warn_of_integers(self) -> None:
        continuous: dict[int, bool] = {}
        relaxed = []
        for variable in self.variables:
            # Asking each Var is slow, and Vars share their domains. Kernel Vars have none.
            key = id(getattr(variable, "_domain", variable))
            if key not in continuous:
                continuous[key] = variable.is_continuous()
            if not continuous[key]:
                relaxed.append(variable)
        if relaxed:
            logger.warning(f"Integer Vars are relaxed to continuous ones: {some_names(relaxed)}.")


def load_point(point: ComponentMap) -> None:
    """Set the Vars, all of them or, if interrupted, none."""
    before = [variable.value for variable in point]
    try:
        for variable, new in point.items():
            variable.set_value(new, skip_validation=True)
    except BaseException:
        for variable, old in zip(point, before, strict=True):
            variable.set_value(old, skip_validation=True)
        raise


def compile_model(model: Any, objective: bool = True) -> CompiledModel:
    """Compile the active constraints and, unless told not to, the objective."""
    check_model(model)
    with paused_collector():
        constraints = list(model.component_data_objects(Constraint, active=True))
        objectives = list(model.component_data_objects(Objective, active=True)) if objective else []
        sign = -1.0 if objectives and objectives[0].sense != minimize else 1.0
        builder = Builder()
        walker = Walker(builder)
        limits = _add_rows(builder, walker, constraints, objectives[:1], sign)
        graph, variables = builder.graph(), walker.variables
        used = graph.reached()
        if not used.all():  # terms that cancel, or have the factor 0
            graph = graph.restricted(used)
            variables = [variable for variable, kept in zip(variables, used, strict=False) if kept]
        # Constants move into the limits, as in an NL file, so Ipopt sees the same problem.
        shift = graph.outputs.offsets[:-1]
        offsets = np.append(np.zeros(len(shift)), graph.outputs.offsets[-1])
        graph = replace(graph, outputs=Affine(graph.outputs.matrix, offsets))
        bounds, start = _bounds_and_start(variables)
    problem = Problem(graph, bounds, Box(limits.lower - shift, limits.upper - shift))
    return CompiledModel(model, problem, start, variables, constraints, objectives, sign)


@contextmanager
def paused_collector() -> Iterator[None]:
    """Many small objects would make the collector scan the whole model again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _add_rows(
    builder: Builder, walker: Walker, constraints: list[Any], objectives: list[Any], sign: float
) -> Box:
    limits: list[float] = []
    form: Form
    try:
        kind = "Constraint"
        for component in constraints:
            limits += _add_constraint(walker, component, form := {})
            builder.output(form)
        kind, form = "Objective", {}
        for component in objectives:
            walker.add(component.expr, sign, form)
        builder.output(form)
    except NotANumber:
        raise not_a_number(f"{kind} '{component.name}'", component.expr) from None
    except Unsupported as error:
        raise ValueError(
            f"{kind} '{component.name}' uses {error}, which Ipopt cannot take. Write it with "
            "Expr_if or abs, or with a further Var and Constraints."
        ) from None
    return _box(limits, "Constraint", constraints)


def _add_constraint(walker: Walker, constraint: Any, form: Form) -> tuple[float, float]:
    """Add the body to the form; return the limits. The body's sign is Pyomo's, for the duals."""
    relation = constraint.expr if isinstance(constraint, ConstraintData) else None
    equality = relation.__class__ is pyomo_expr.EqualityExpression
    if equality or relation.__class__ is pyomo_expr.InequalityExpression:
        left, right = relation.args  # type: ignore[union-attr]
        if _is_constant(right):
            body, upper = left, number(right)
        elif _is_constant(left):
            lower = number(left)
            walker.add(right, 1.0, form)
            return lower, lower if equality else inf
        else:
            body, upper = left, 0.0
            walker.add(right, -1.0, form)
        walker.add(body, 1.0, form)
        return upper if equality else -inf, upper
    low, body, high = constraint.to_bounded_expression()
    walker.add(0.0 if body is None else body, 1.0, form)
    return -inf if low is None else number(low), inf if high is None else number(high)


def _is_constant(side: Any) -> bool:
    return side.__class__ in native_types or not side.is_potentially_variable()


def _bounds_and_start(variables: list[Any]) -> tuple[Box, Floats]:
    bounds: list[float] = []
    for variable in variables:
        try:
            lower, upper = variable.bounds
        except ValueError as error:
            raise InvalidValueError(
                f"Var '{variable.name}' has a bound that is no number ({error}). "
                "Give it a finite value, or None."
            ) from None
        bounds += -inf if lower is None else lower, inf if upper is None else upper
    start = np.array([nan if v.value is None else v.value for v in variables], dtype=float)
    start[~np.isfinite(start)] = 0.0
    return _box(bounds, "Var", variables), start


def _box(pairs: list[float], kind: str, components: list[Any]) -> Box:
    lower, upper = np.array(pairs, dtype=float).reshape(-1, 2).T.copy()
    for k in np.flatnonzero(~((lower < inf) & (upper > -inf))):
        raise InvalidValueError(
            f"{kind} '{components[k].name}' has the bounds ({lower[k]}, {upper[k]}). Check the "
            "data that they were built from."
        )
    lower[lower <= -_INFINITE], upper[upper >= _INFINITE] = -inf, inf
    touching = (lower > upper) & (lower - upper <= _ROUNDING * np.maximum(1, np.abs(upper)))
    lower[touching] = upper[touching]
    return Box(lower, upper)
