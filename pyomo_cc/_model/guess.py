"""Read what a model says beyond its functions and bounds."""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import numpy as np
from pyomo.core import Suffix

from .._problem.arrays import Ints
from .._problem.guess import InitialGuess
from .._problem.sizes import typical_sizes
from .compiler import CompiledModel
from .suffix_values import suffix_values


def read_guess(compiled: CompiledModel) -> InitialGuess:
    problem, start = compiled.problem, compiled.start
    may_have = Suffix in compiled.ctypes or not hasattr(compiled.model, "solutions")
    factors = suffix_values(compiled.model, "scaling_factor", lenient=True) if may_have else {}
    chosen = cache(partial(_chosen, compiled))
    if not factors:
        return InitialGuess(compiled.given, typical_sizes(problem, start), chosen)

    def of(components: list[Any]) -> Any:
        return np.abs([factors.get(id(each)) or np.nan for each in components], dtype=float)

    rows = [*compiled.constraints, *(compiled.objectives[:1] or [None])]
    typical = typical_sizes(problem, start, of(compiled.variables))
    return InitialGuess(compiled.given, typical, chosen, 1 / of(rows))


def _chosen(compiled: CompiledModel) -> Ints:
    """A Var that was fixed and then freed keeps a value that was set after it was built."""
    variables, bounds = compiled.variables, compiled.problem.bounds
    parents: list[Any] = [getattr(each, "parent_component", lambda: None)() for each in variables]
    derivatives = {id(each): each for each in parents if hasattr(each, "get_state_var")}
    dynamic = {*derivatives, *(id(each.get_state_var()) for each in derivatives.values())}
    by_hand = np.array([*map(_was_set_by_hand, variables, parents)], dtype=bool)
    is_boxed = np.isfinite(bounds.upper - bounds.lower)
    tiers = np.where(by_hand, 3, 1 + is_boxed) * compiled.given
    return tiers * np.array([id(each) not in dynamic for each in parents])


def _was_set_by_hand(variable: Any, parent: Any) -> bool:
    rule = getattr(parent, "_rule_init", None)
    if rule is None:
        return parent is not None
    return isinstance(first := getattr(rule, "val", None), int | float) and first != variable.value
