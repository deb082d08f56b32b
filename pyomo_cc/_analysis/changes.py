"""Tell whether a model still states the problem that was solved.

It is compiled again and compared, so a solve keeps nothing for this. The values of free Vars are
no part of a problem, and a change that has been undone is none.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.common.errors import PyomoException

from .._model.checks import some_names
from .._model.compiler import CompiledModel, compile_model
from .._problem.arrays import Bools, Floats
from .._problem.graph import Affine, Graph
from .._problem.problem import Box, Problem


def change_since(compiled: CompiledModel) -> str | None:
    """What has changed, such as "the bounds of 'x' have changed", or None if nothing has."""
    try:
        now = compile_model(compiled.model, infinite=compiled.infinite)
    except (PyomoException, ValueError) as error:
        return f"it can no longer be compiled ({str(error).rstrip('.')})"
    now = now.reversed() if compiled.is_reversed else now
    for kind, old, new in (
        ("active Constraints", compiled.constraints, now.constraints),
        ("active Objectives", compiled.objectives, now.objectives),
        ("free Vars in use", compiled.variables, now.variables),
    ):
        if different := _in_only_one(old, new):
            return f"the {kind} have changed ({some_names(different)})"
    if moved := _picked(compiled.variables, _moved(compiled.problem.bounds, now.problem.bounds)):
        return f"the bounds of {some_names(moved)} have changed"
    before, after = compiled.problem.with_constant_apart(), now.problem.with_constant_apart()
    rows = np.append(_moved(before.limits, after.limits), before.constant != after.constant)
    is_in_order = [*map(id, compiled.variables)] == [*map(id, now.variables)]
    if is_in_order and not rows.any() and _are_equal(before.graph, after.graph):
        return None
    if is_in_order:
        rows |= _differ_near(compiled.start, before, after)
    changed = _picked([*compiled.constraints, *compiled.objectives[:1]], rows)
    return f"{some_names(changed) or 'an expression'} {'have' if changed[1:] else 'has'} changed"


def _in_only_one(old: list[Any], new: list[Any]) -> list[Any]:
    ids = set(map(id, old)) ^ set(map(id, new))
    return [each for each in (*old, *new) if id(each) in ids] if ids else []


def _picked(components: list[Any], chosen: Bools) -> list[Any]:
    return [components[k] for k in np.flatnonzero(chosen[: len(components)])]


def _moved(old: Box, new: Box) -> Bools:
    return (old.lower != new.lower) | (old.upper != new.upper)


def _are_equal(old: Graph, new: Graph) -> bool:
    groups = [[(each.operator.name, each.count) for each in graph.groups] for graph in (old, new)]
    pairs = (old.arguments, new.arguments), (old.outputs, new.outputs)
    return groups[0] == groups[1] and all(_are_equal_rows(*pair) for pair in pairs)


def _are_equal_rows(old: Affine, new: Affine) -> bool:
    """SciPy may sort a matrix that it compares, and with that the order of a sum. So use copies."""
    if old.matrix.shape != new.matrix.shape or not np.array_equal(old.offsets, new.offsets):
        return False
    return not (old.matrix.copy() != new.matrix.copy()).nnz


def _differ_near(start: Floats, before: Problem, after: Problem) -> Bools:
    """Which outputs differ at some point near the start. It serves only to name them."""
    x = start + np.random.default_rng(0).uniform(0.1, 0.2, after.n)
    old, new = (each.evaluator.values(after.bounds.clip(x)) for each in (before, after))
    return ~np.isclose(old, new, 1e-12, 0.0, equal_nan=True)
