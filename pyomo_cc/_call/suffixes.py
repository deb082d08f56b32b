"""The Suffixes that Ipopt knows: those it fills, warm starts and scaling factors."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from copy import copy
from math import isfinite
from typing import Any

import numpy as np
from pyomo.core import Suffix
from pyomo.core.base.suffix import SuffixFinder, active_import_suffix_generator
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import import_suffix_generator

from .._local.ipopt import Scaling
from .._local.protocol import Multipliers
from .._model.compiler import CompiledModel
from .._model.constants import number
from .._model.suffix_values import suffix_values
from .._model.values import remember
from .._problem.arrays import Floats


def import_suffixes(model: Any) -> dict[str, Any]:
    """By name, and from the solved Block only."""
    if isinstance(model, IBlock):
        found = import_suffix_generator(model, active=True, descend_into=False)
        return {suffix.storage_key: suffix for suffix in found}
    return dict(active_import_suffix_generator(model))


def duals(compiled: CompiledModel, multipliers: Multipliers) -> Floats:
    """In Pyomo's signs. NaN stands for a multiplier that the local solver did not give."""
    return -compiled.sign * multipliers.constraints + 0.0


def bound_suffixes(compiled: CompiledModel, multipliers: Multipliers) -> dict[str, Floats]:
    """Likewise, and NaN too where there is no bound."""
    sign, bounds = compiled.sign, compiled.problem.bounds
    return {
        "ipopt_zL_out": np.where(np.isfinite(bounds.lower), sign * multipliers.lower, np.nan),
        "ipopt_zU_out": np.where(np.isfinite(bounds.upper), -sign * multipliers.upper, np.nan),
    }


def restorer(compiled: CompiledModel, imported: Iterable[Any]) -> Callable[[], None]:
    """A function that undoes a load."""
    model, restore_values = compiled.model, remember(compiled.variables)
    suffixes = [(suffix, list(suffix.items())) for suffix in imported]
    solutions = getattr(model, "solutions", None)
    held = {name: copy(value) for name, value in getattr(solutions, "__dict__", {}).items()}

    def restore() -> None:
        restore_values()
        for suffix, items in suffixes:
            suffix.clear()
            suffix.update(items)
        if held:
            vars(solutions).update(held)

    return restore


def warm_multipliers(compiled: CompiledModel) -> Multipliers:
    model, sign = compiled.model, compiled.sign
    bounds = []
    for name, factor in (("ipopt_zL_in", sign), ("ipopt_zU_in", -sign)):
        given = suffix_values(model, name)
        bounds.append(factor * _array(given, compiled.variables, 0.0 if given else factor))
    return Multipliers(
        -sign * _array(suffix_values(model, "dual"), compiled.constraints, 0.0), *bounds
    )


def user_scaling(compiled: CompiledModel) -> Scaling:
    given = suffix_values(compiled.model, "scaling_factor")
    objective, variables, constraints = (
        _array(given, components, 1.0)
        for components in (compiled.objectives, compiled.variables, compiled.constraints)
    )
    for factors in (variables, constraints):
        factors[factors <= 0] = 1.0  # as the executable reads them
    return Scaling(float(objective[0] or 1.0) if len(objective) else 1.0, variables, constraints)


def model_scaling(compiled: CompiledModel) -> Scaling | None:
    """The factors that the NL writer's `scale_model` would apply; None if it would apply none."""
    if Suffix not in compiled.ctypes or not any(
        each.local_name == "scaling_factor" and each.export_enabled() and len(each)
        for each in compiled.model.component_objects(Suffix, active=True)
    ):
        return None
    finder = SuffixFinder("scaling_factor", 1.0, compiled.model)
    objective, variables, constraints = (
        np.array([_factor(finder, each) for each in components], dtype=float)
        for components in (compiled.objectives, compiled.variables, compiled.constraints)
    )
    return Scaling(float(objective[0]) if len(objective) else 1.0, variables, constraints)


def _factor(finder: SuffixFinder, component: Any) -> float:
    found = finder.find(component)
    factor = 1.0 if found is None else number(found)
    if not (factor and isfinite(factor)):
        raise ValueError(
            f"Suffix 'scaling_factor' is {factor} for '{component.name}'. "
            "Give it a finite value other than 0, or remove the entry."
        )
    return factor


def _array(given: dict[int, float], components: list[Any], default: float) -> Floats:
    return np.array([given.get(id(component), default) for component in components], dtype=float)
