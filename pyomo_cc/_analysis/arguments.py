"""Read the components that a user names, and check that a solve can be analysed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from .changes import change_since
from .parameters import is_parameter
from .solved import Solved


def require_solution(solved: Solved, wanted: str) -> None:
    if not solved.outcome.converged:
        raise ValueError(
            f"There is no {wanted}, because the solve ended without a solution "
            f"({solved.outcome}). Print the report to see why."
        )
    if change := change_since(solved.compiled):
        raise ValueError(
            f"The model is not as it was solved: {change}. Undo that, or solve again and ask the "
            f"new report for the {wanted}."
        )


def caveats(solved: Solved) -> list[str]:
    kinds = ", ".join(sorted(solved.doubts - {"undetermined"}))
    return [f"The solution itself is in doubt ({kinds}): see the report."] if kinds else []


def members(model: Any, given: Any) -> Iterator[tuple[Any, bool]]:
    """The scalars in a component, a name, or any nest of those; and whether each stood alone."""
    if isinstance(given, str):
        found = model.find_component(given) if hasattr(model, "find_component") else None
        if found is None:
            raise ValueError(f"The model has no component named '{given}'.")
        given = found
    if is_indexed(given):
        yield from ((each, False) for each in given.values())
    elif _is_scalar(given) or not hasattr(given, "__iter__"):
        yield given, True
    else:
        for each in given:
            yield from members(model, each)


def is_indexed(item: Any) -> bool:
    """A kernel dictionary has `ctype`, and a ComponentMap does not."""
    is_dictionary = isinstance(item, Mapping) and hasattr(item, "ctype")
    return is_dictionary or (hasattr(type(item), "index_set") and item.is_indexed())


def is_variable(item: Any) -> bool:
    return _is_scalar(item) and item.is_variable_type()


def _is_scalar(item: Any) -> bool:
    # A slice passes every question on to its members, so ask the class.
    return hasattr(type(item), "is_expression_type") and not getattr(item, "is_indexed", bool)()


def describe(item: Any) -> str:
    return f"'{item.name}'" if hasattr(item, "ctype") else f"{item!s:.60}"


def read_parameters(model: Any, given: Any) -> list[Any]:
    """Of an indexed Var, the members that are fixed."""
    found: dict[int, Any] = {}
    for item, is_alone in members(model, given):
        if is_parameter(item):
            found[id(item)] = item
        elif not is_variable(item):
            raise TypeError(
                f"{describe(item)} is no mutable Param or fixed Var. Pyomo puts the number itself "
                "in place of any other Param, so declare it with mutable=True and solve again."
            )
        elif is_alone:
            raise ValueError(f"Var '{item.name}' is free, so it is no parameter. Fix it and solve.")
    if not found:
        raise ValueError("No parameters were given. Pass mutable Params or fixed Vars.")
    return [*found.values()]
