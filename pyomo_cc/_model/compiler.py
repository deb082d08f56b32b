"""Compile a Pyomo model, and keep the link from the arrays back to its components."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.errors import InfeasibleConstraintException, InvalidValueError
from pyomo.core import Constraint, Objective, minimize
from pyomo.core.base.var import VarData

from .._problem.arrays import Bools, Floats
from .._problem.graph import Affine
from .._problem.problem import TERM_ERROR, Box, Problem
from .._process.loading import paused_collector
from .checks import check_model, is_sos, some_names
from .recording import Recorder
from .rounding import CANCELS
from .values import remember, set_values

logger = logging.getLogger("pyomo_cc")

INFINITE = -1e19, 1e19  # Ipopt takes a bound beyond these for none
_TOUCHING = 1e-9  # bounds crossed by less than this, relatively, count as equal


class CrossedBounds(InfeasibleConstraintException, ValueError):
    """A lower bound above its upper bound. Meta-solvers catch the first base class."""


@dataclass(frozen=True)
class CompiledModel:
    model: Any
    problem: Problem  # minimises `sign` times the objective
    start: Floats  # the Vars' values, with 0 for none
    variables: list[Any]  # the free Vars that the active rows use
    constraints: list[Any]  # the active ones that have a bound
    objectives: list[Any]  # all that are active; the problem has the first
    sign: float
    given: Bools  # the Vars that have a value
    ctypes: frozenset[Any]  # of the model's components, active or not
    written_limits: Box | None = None  # if Ipopt takes some of them for none
    infinite: tuple[float, float] = INFINITE
    is_reversed: bool = False

    def reversed(self) -> CompiledModel:
        """With the objective's sense turned round, as a negative scaling factor asks."""
        graph = self.problem.graph
        outputs = graph.outputs.scaled(np.append(np.ones(self.problem.m), -1.0))
        problem = replace(self.problem, graph=replace(graph, outputs=outputs))
        return replace(self, problem=problem, sign=-self.sign, is_reversed=not self.is_reversed)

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
                note = " (its domain counts as a bound)" if kind == "Var" else ""
                raise CrossedBounds(
                    f"{kind} '{crossed.name}' has its lower bound {crossed.lb} above its upper "
                    f"bound {crossed.ub}, so no point is feasible. Correct one of them{note}."
                )

    @cached_property
    def integers(self) -> list[int]:
        """The positions of the Vars that are not continuous."""
        continuous: dict[int, bool] = {}
        found = []
        for k, variable in enumerate(self.variables):
            # Asking each Var is slow, and Vars share their domains. Kernel Vars have none.
            key = id(getattr(variable, "_domain", variable))
            if key not in continuous:
                continuous[key] = variable.is_continuous()
            if not continuous[key]:
                found.append(k)
        return found

    @property
    def has_sos(self) -> bool:
        return any(map(is_sos, self.ctypes))

    def warn_of_integers(self) -> None:
        if relaxed := [self.variables[k] for k in self.integers]:
            logger.warning(f"Integer Vars are relaxed to continuous ones: {some_names(relaxed)}.")


def load_point(point: ComponentMap) -> None:
    """Set the Vars, all of them or, if interrupted, none."""
    restore = remember(list(point))
    try:
        set_values(point, point.values())
    except BaseException:
        restore()
        raise


def compile_model(
    model: Any,
    objective: bool = True,
    infinite: tuple[float, float] = INFINITE,
    recorder: Recorder | None = None,
) -> CompiledModel:
    """Compile the active constraints and, unless told not to, the objective."""
    ctypes = check_model(model)
    with paused_collector():
        constraints = list(model.component_data_objects(Constraint, active=True))
        objectives = list(model.component_data_objects(Objective, active=True)) if objective else []
        sign = -1.0 if objectives and objectives[0].sense != minimize else 1.0
        rows = (recorder or Recorder()).rows(constraints, objectives[:1], sign)
        graph, variables = rows.graph, rows.variables
        constraints = [constraints[k] for k in rows.kept]
        limits = _box(rows.limits, "Constraint", constraints)
        rounding = np.array(rows.rounding, float)
        # Constants move into the limits, as in an NL file, so Ipopt sees the same problem.
        shift = graph.outputs.offsets[:-1]
        offsets = np.append(np.zeros(len(shift)), graph.outputs.offsets[-1])
        graph = replace(graph, outputs=Affine(graph.outputs.matrix, offsets))
        bounds, start = _bounds_and_start(variables)
    shifted = limits.shifted(shift)
    cancelled = np.minimum(np.abs(shifted.lower), np.abs(shifted.upper)) < CANCELS * np.abs(shift)
    rounding += cancelled * TERM_ERROR * np.abs(shift)
    bounds, limits = _as_ipopt_reads(bounds, infinite), _as_ipopt_reads(shifted, infinite)
    problem = Problem(graph, bounds, limits, rounding if rounding.any() else None)
    given = np.isfinite(start)
    is_whole = np.array_equal([limits.lower, limits.upper], [shifted.lower, shifted.upper])
    return CompiledModel(
        model,
        problem,
        np.where(given, start, 0.0),
        variables,
        constraints,
        objectives,
        sign,
        given,
        ctypes,
        None if is_whole else shifted,
        infinite,
    )


def _bounds_and_start(variables: list[Any]) -> tuple[Box, Floats]:
    bounds: list[float] = []
    last: tuple[Any, ...] = None, None, None
    for variable in variables:
        # Asking is slow, and neighbours mostly hold the very same objects as bounds and domain.
        if variable.__class__ is not VarData:
            pair, last = _bounds(variable), (None, None, None)
        elif not (
            variable._lb is last[0] and variable._ub is last[1] and variable._domain is last[2]
        ):
            pair, last = _bounds(variable), (variable._lb, variable._ub, variable._domain)
        bounds += pair
    start = np.array([variable.value for variable in variables], dtype=float)  # None gives NaN
    return _box(bounds, "Var", variables), start


def _bounds(variable: Any) -> tuple[float, float]:
    try:
        lower, upper = variable.bounds
    except ValueError as error:
        raise InvalidValueError(
            f"Var '{variable.name}' has a bound that is no number ({error}). "
            "Give it a finite value, or None."
        ) from None
    return -inf if lower is None else lower, inf if upper is None else upper


def _box(pairs: list[float], kind: str, components: list[Any]) -> Box:
    lower, upper = np.array(pairs, dtype=float).reshape(-1, 2).T.copy()
    for k in np.flatnonzero(~((lower < inf) & (upper > -inf))):
        raise InvalidValueError(
            f"{kind} '{components[k].name}' has the bounds ({lower[k]}, {upper[k]}). Check the "
            "data that they were built from."
        )
    touching = (lower > upper) & (lower - upper <= _TOUCHING * np.maximum(1, np.abs(upper)))
    lower[touching] = upper[touching]
    return Box(lower, upper)


def _as_ipopt_reads(box: Box, infinite: tuple[float, float]) -> Box:
    """A huge bound stands for none, except in an equation."""
    ranged = box.lower != box.upper
    return Box(
        np.where(ranged & (box.lower <= infinite[0]), -inf, box.lower),
        np.where(ranged & (box.upper >= infinite[1]), inf, box.upper),
    )
