"""How well a fit's data determine its parameters."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from scipy.special import stdtrit

from .._analysis.arguments import (
    caveats,
    describe,
    is_indexed,
    is_variable,
    members,
    require_solution,
)
from .._analysis.covariance import spread_of
from .._analysis.solved import Solved
from .._model.checks import some_names
from .._model.compiler import CompiledModel
from .._problem.arrays import Floats, Ints
from .display import Block, Printable, Table, counted

logger = logging.getLogger("pyomo_cc")

_STRONG = 0.95  # a correlation
_SHORT = 0.1  # standard errors
_MOST_PAIRS = 5


class Covariance(Printable):
    """The covariance of a fit's parameters: `c[a, b]`.

    A Var that is at a bound, or that the data do not determine, has NaN for every entry.
    """

    variables: tuple[Any, ...]
    """The fit's parameters, or the Vars that were asked for."""
    matrix: Floats
    """A row and a column for each of `variables`."""
    standard_errors: ComponentMap
    """The roots of the diagonal, by Var."""

    def __init__(self, solved: Solved, variables: Any) -> None:
        require_solution(solved, "covariance")
        compiled = solved.compiled
        columns = None if variables is None else _columns(compiled, variables)
        self._spread = spread = spread_of(solved, columns)
        self.variables = tuple(compiled.variables[k] for k in spread.columns)
        self.matrix, self._errors = spread.matrix, np.sqrt(spread.matrix.diagonal())
        self.standard_errors = ComponentMap(zip(self.variables, self._errors.tolist(), strict=True))
        self._caveats = caveats(solved)
        self._places = {id(each): k for k, each in enumerate(self.variables)}
        if notes := self._notes():
            logger.warning(" ".join(["Some standard errors are NaN.", *notes]))
        if spread.offset > _SHORT:
            self._caveats.append(
                f"The solve stopped about {spread.offset:.2g} standard errors short of the best "
                "fit. Solve again with a smaller tol, or scale the objective up."
            )
            logger.warning(self._caveats[-1])

    def __getitem__(self, key: tuple[Any, Any]) -> float:
        if not isinstance(key, tuple) or len(key) != 2:
            raise KeyError("Index a covariance with two Vars.")
        for each in key:
            if id(each) not in self._places:
                hint = "Give one of its members" if is_indexed(each) else "Pass it to covariance()"
                raise KeyError(f"{describe(each)} is not one of this covariance's Vars. {hint}.")
        return float(self.matrix[self._places[id(key[0])], self._places[id(key[1])]])

    def _notes(self) -> list[str]:
        held, undetermined = (
            some_names([self.variables[k] for k in np.flatnonzero(each)])
            for each in (self._spread.is_held, self._spread.is_undetermined)
        )
        notes = (
            held and f"A bound or inequality holds {held}. The other errors take that as fixed.",
            undetermined
            and f"The data do not determine {undetermined}. Fix a parameter, or add other data.",
        )
        return [*filter(None, notes)]

    @np.errstate(all="ignore")
    def _correlations(self) -> list[str]:
        matrix = np.triu(np.nan_to_num(self.matrix / np.outer(self._errors, self._errors)), 1)
        pairs = np.argwhere(np.abs(matrix) >= _STRONG)
        pairs = pairs[np.argsort(-np.abs(matrix[pairs[:, 0], pairs[:, 1]]), kind="stable")]
        named = [
            f"'{self.variables[i].name}' and '{self.variables[j].name}' ({matrix[i, j]:.3f})"
            for i, j in pairs[:_MOST_PAIRS]
        ]
        more = f" and {len(pairs) - len(named):,} more pairs" * (len(pairs) > len(named))
        return [f"Strongly correlated: {', '.join(named)}{more}."] if named else []

    def _blocks(self) -> list[Block]:
        spread, rows = self._spread, []
        widths = stdtrit(spread.freedom, 0.975) * self._errors
        for k, (variable, value) in enumerate(zip(self.variables, spread.estimates, strict=True)):
            if np.isnan(widths[k]):
                cells = ["at a bound" if spread.is_held[k] else "undetermined", "-"]
            else:
                ends = f"{value - widths[k]:.6g} to {value + widths[k]:.6g}"
                cells = [f"{self._errors[k]:.4g}", ends]
            rows.append([variable.name, f"{value:.6g}", *cells])
        return [
            f"A fit of {counted(spread.residuals, 'residual')} with "
            f"{counted(spread.freedom, 'degree')} of freedom and variance {spread.variance:.6g}:",
            Table(("", "estimate", "standard error", "95% interval"), rows),
            *self._notes(),
            *self._correlations(),
            *self._caveats,
        ]


def _columns(compiled: CompiledModel, given: Any) -> Ints:
    """Of an indexed Var, the members that the solve used."""
    places, found = {id(each): k for k, each in enumerate(compiled.variables)}, []
    for item, is_alone in members(compiled.model, given):
        if id(item) in places:
            found.append(places[id(item)])
        elif not is_variable(item):
            raise TypeError(f"{describe(item)} is no Var. Pass the Vars that were fitted.")
        elif is_alone:
            raise ValueError(
                f"Var '{item.name}' was not fitted: it is fixed, unused, or of another model."
            )
    if not found:
        raise ValueError("None of the Vars given was fitted. Pass free Vars of the solved model.")
    return np.array([*dict.fromkeys(found)])
