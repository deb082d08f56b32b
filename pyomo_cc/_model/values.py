"""Change the values of Vars, and change them back."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from typing import Any


def set_values(variables: Iterable[Any], values: Iterable[Any]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.set_value(value, skip_validation=True)


def remember(variables: Collection[Any]) -> Callable[[], None]:
    """A function that gives the Vars their present values and staleness again."""
    values = [variable.value for variable in variables]
    stale = [variable.stale for variable in variables]

    def restore() -> None:
        set_values(variables, values)
        for variable, was_stale in zip(variables, stale, strict=True):
            variable.stale = was_stale

    return restore
