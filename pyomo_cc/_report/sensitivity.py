"""How a solution moves with its parameters."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from math import isfinite
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base.units_container import units

from .._analysis.arguments import caveats, describe, is_indexed, read_parameters, require_solution
from .._analysis.sensitivity import Slopes
from .._analysis.solved import Solved
from .._model.constants import number
from .._problem.arrays import Floats
from .display import Block, Printable, Table, counted

logger = logging.getLogger("pyomo_cc")

_MOST_COLUMNS = 6


class Sensitivity(Printable):
    """Derivatives of a solution: `s[var, parameter]` and `s[objective, parameter]`.

    One that does not exist, or is one-sided, is NaN, and printing this says why.
    """

    variables: tuple[Any, ...]
    """The free Vars that the active constraints or the objective use."""
    parameters: tuple[Any, ...]
    """The Params and fixed Vars, with each member of an indexed one apart."""
    matrix: Floats
    """A row for each of `variables`, and a column for each of `parameters`."""

    def __init__(self, solved: Solved, parameters: Any) -> None:
        compiled = solved.compiled
        chosen = read_parameters(compiled.model, parameters)
        require_solution(solved, "sensitivity")
        for each in chosen:
            if not isfinite(number(each)):
                raise ValueError(f"'{each.name}' has no finite value, so nothing can move with it.")
        self._slopes = slopes = Slopes(solved, chosen)
        for each, is_used in zip(chosen, slopes.is_used, strict=True):
            if not is_used and _root(each) is not _root(compiled.model):
                raise ValueError(f"'{each.name}' is not part of the model that was solved.")
        self.variables, self.parameters = tuple(compiled.variables), tuple(chosen)
        self.matrix, self._objectives, self._notes = (
            slopes.matrix,
            compiled.objectives,
            slopes.notes,
        )
        self._caveats = caveats(solved)
        self._rows = {id(each): k for k, each in enumerate(self.variables)}
        self._columns = {id(each): k for k, each in enumerate(chosen)}
        if self._notes:
            logger.warning(" ".join(["Some sensitivities are NaN.", *self._notes]))

    def __getitem__(self, key: tuple[Any, Any]) -> float:
        if not isinstance(key, tuple) or len(key) != 2:
            raise KeyError("Index a sensitivity with a Var or the Objective, and a parameter.")
        item, column = key[0], self._column(key[1])
        if id(item) in self._rows:
            return float(self.matrix[self._rows[id(item)], column])
        if any(item is each for each in self._objectives):
            return float(self._slopes.objective[column])
        if id(item) in self._columns:
            return float(self._columns[id(item)] == column)
        raise KeyError(
            f"{describe(item)} is neither the active Objective nor a free Var that the solve used."
            + " Give one of its members." * is_indexed(item)
        )

    def predict(self, pairs: Any) -> ComponentMap:
        """The Vars' values, to first order, at new values of some of the parameters.

        `pairs` is a list of `(parameter, value)` or a `ComponentMap`. An indexed parameter takes a
        dictionary, or one value for all. It logs a warning if the active set would change.
        """
        slopes, step = self._slopes, np.zeros(len(self.parameters))
        for parameter, given in self._scalar_pairs(pairs):
            column = self._column(parameter)
            if not isfinite(value := _number(given, parameter)):
                raise ValueError(f"The new value of '{parameter.name}' is no number: {given!r}.")
            step[column] = value - slopes.values[column]
        moved = np.flatnonzero(step)
        x = slopes.x + self.matrix[:, moved] @ step[moved]
        if np.isnan(x).any():
            logger.warning(" ".join(["Some predicted values are NaN.", *self._notes]))
        if not np.isnan(x).all() and (switches := slopes.switches(step)):
            logger.warning(
                f"This step changes the active set, so the prediction does not hold: {switches}. "
                "Take a smaller step, or solve again."
            )
        return ComponentMap(zip(self.variables, x.tolist(), strict=True))

    def _scalar_pairs(self, pairs: Any) -> Iterator[tuple[Any, Any]]:
        for pair in pairs.items() if isinstance(pairs, Mapping) else pairs:
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise TypeError("predict takes a list of pairs, such as [(model.price, 3.5)].")
            parameter, given = pair
            if not is_indexed(parameter):
                yield parameter, given
            elif hasattr(given, "items"):
                yield from ((parameter[index], value) for index, value in given.items())
            else:
                known = [each for each in parameter.values() if id(each) in self._columns]
                yield from ((each, given) for each in known or [parameter])

    def _column(self, parameter: Any) -> int:
        if id(parameter) not in self._columns:
            raise KeyError(
                f"{describe(parameter)} is not one of this sensitivity's parameters."
                + " Give one of its members." * is_indexed(parameter)
            )
        return self._columns[id(parameter)]

    def _blocks(self) -> list[Block]:
        shown = self.parameters[:_MOST_COLUMNS]
        items = [*self._objectives, *self.variables]
        rows = [[item.name, *(f"{self[item, each]:.6g}" for each in shown)] for item in items]
        count = counted(len(self.parameters), "parameter")
        which = f"the first {len(shown)} of " * (len(shown) < len(self.parameters))
        table = Table(("", *(each.name for each in shown)), rows)
        return [
            f"Derivatives of the solution by {which}{count}:",
            table,
            *self._notes,
            *self._caveats,
        ]


def _number(given: Any, parameter: Any) -> float:
    """In the parameter's units, if both have some."""
    own = parameter.get_units() if hasattr(parameter, "get_units") else None
    if own is not None and hasattr(given, "is_expression_type"):
        given = units.convert(given, own)
    try:
        return float(given) if isinstance(given, str) else number(given)
    except ValueError:
        return np.nan


def _root(component: Any) -> Any:
    if hasattr(component, "model"):
        return component.model()
    while component.parent is not None:  # in pyomo.kernel
        component = component.parent
    return component
