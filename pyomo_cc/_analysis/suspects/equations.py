"""What the way in which constraints are written says about their purpose."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pyomo.core import Constraint
from pyomo.core.expr import EqualityExpression, identify_variables

from ..._model.compiler import CompiledModel


class Deactivated(NamedTuple):
    constraint: Any
    variables: list[Any]  # the free ones in it


def defined_by(constraints: Sequence[Any]) -> dict[int, Any]:
    """For the `id` of each Var that stands alone on one side of an equation, that equation."""
    found: dict[int, Any] = {}
    for constraint in constraints:
        if isinstance(relation := getattr(constraint, "expr", None), EqualityExpression):
            alone = [side for side in relation.args if getattr(side, "is_variable_type", bool)()]
            if alone:
                found.setdefault(id(alone[0]), constraint)
    return found


def deactivated(compiled: CompiledModel) -> Iterator[Deactivated]:
    """The constraints that are switched off in blocks that are not."""
    for block in compiled.model.block_data_objects(active=True):
        for each in block.component_data_objects(Constraint, active=None, descend_into=False):
            if not each.active:
                yield Deactivated(each, list(identify_variables(each.body, include_fixed=False)))
