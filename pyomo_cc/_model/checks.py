"""Refuse what Ipopt cannot take, naming the component and the remedy."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any

from pyomo.common.errors import InvalidValueError
from pyomo.common.numeric_types import native_types, value
from pyomo.core import Block, Constraint, Objective, SOSConstraint, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.base import _convert_ctype
from pyomo.core.kernel.block import IBlock

logger = logging.getLogger("pyomo_cc")

_GDP = "TransformationFactory('gdp.bigm'), or fix the choice with 'gdp.fix_disjuncts'"
_REMEDIES = {
    "Complementarity": "Apply TransformationFactory('mpec.simple_nonlinear')",
    "Disjunct": f"Apply {_GDP}",
    "Disjunction": f"Apply {_GDP}",
    "LogicalConstraint": "Apply TransformationFactory('core.logical_to_linear')",
    "Arc": "Apply TransformationFactory('network.expand_arcs')",
    "ExternalGreyBoxBlock": "Wrap its functions in ExternalFunction components",
}


def check_model(model: Any) -> None:
    if not isinstance(model, BlockData | IBlock):
        raise TypeError(f"Expected a Pyomo model or one Block, not {type(model).__name__}.")
    if isinstance(model, BlockData) and not model.is_constructed():
        raise RuntimeError(
            f"Attempting to solve model={model.name} with unconstructed component(s). "
            "Pass the result of its create_instance()."
        )
    for ctype in model.collect_ctypes(active=True):
        _check_type(model, ctype)


def _check_type(model: Any, ctype: Any) -> None:
    if ctype is SOSConstraint or ctype is _convert_ctype.get(SOSConstraint):
        ignored = list(model.component_data_objects(ctype, active=True))
        if ignored:
            logger.warning(f"Ipopt ignores SOS constraints: {some_names(ignored)}.")
    elif issubclass(ctype, ActiveComponent) and ctype not in (Block, Constraint, Objective, Suffix):
        for found in model.component_data_objects(ctype, active=True):
            remedy = _REMEDIES.get(ctype.__name__, "Transform it into Constraints")
            raise ValueError(
                f"Ipopt cannot take the active {ctype.__name__} '{found.name}'. "
                f"{remedy}, or deactivate it."
            )


def some_names(components: Sequence[Any], most: int = 3) -> str:
    names = ", ".join(f"'{component.name}'" for component in components[:most])
    return names + (f" and {len(components) - most} more" if len(components) > most else "")


def not_a_number(owner: str, expression: Any) -> InvalidValueError:
    """The error for an expression whose constant parts do not evaluate to finite numbers."""
    for part in _parts(expression):
        if fault := _fault(part):
            return InvalidValueError(f"{owner} {fault}")
    return InvalidValueError(f"{owner} has a coefficient that overflows. Rescale it.")


def _parts(expression: Any) -> Iterator[Any]:
    """Every subexpression once, innermost first."""
    stack, seen = [(expression, False)], set()
    while stack:
        part, opened = stack.pop()
        if opened or part.__class__ in native_types or not part.is_expression_type():
            yield part
        elif id(part) not in seen:
            seen.add(id(part))
            stack.append((part, True))
            stack += [(argument, False) for argument in part.args]


def _fault(part: Any) -> str | None:
    if part is None:
        return "uses an Expression that is empty. Give it one with set_value()."
    if part.__class__ in native_types:
        if isinstance(part, str) or math.isfinite(part):
            return None
        return f"has the coefficient {part}. Check the data that it was built from."
    if part.is_expression_type():
        return _operator_fault(part)
    if not part.is_fixed():
        return None
    kind = "the fixed Var" if part.is_variable_type() else "the Param"
    number = value(part, exception=False)
    if number is None:
        return f"uses {kind} '{part.name}', which has no value. Give it one."
    if isinstance(number, str) or math.isfinite(number):
        return None
    return f"uses {kind} '{part.name}', whose value is {number}. Give it a finite one."


def _operator_fault(part: Any) -> str | None:
    remedy = "Change the fixed Vars or Params in it, or unfix them."
    name = part.getname()
    if name == "div" and _fixed_value(part.args[1]) == 0:
        return f"divides by '{part.args[1]}', which is fixed at 0. {remedy}"
    if name in ("sum", "prod", "neg", "mon") or part.is_named_expression_type():
        return None
    operands = [_fixed_value(argument) for argument in part.args]
    if None in operands:
        return None
    try:
        float(part._apply_operation(operands))
    except (ArithmeticError, TypeError, ValueError):
        at = ", ".join(map(str, operands))
        return f"contains {part}, which is undefined at the fixed value {at}. {remedy}"
    return None


def _fixed_value(part: Any) -> Any:
    if part.__class__ in native_types:
        return part
    return value(part, exception=False) if part.is_fixed() else None
