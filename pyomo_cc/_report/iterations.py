"""A launch's iterations as data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import log10, nan
from typing import Any, NamedTuple

from pyomo.common.collections import ComponentMap

from .._launch.following import Row
from .._model.compiler import CompiledModel
from .._problem.arrays import Floats


class Iteration(NamedTuple):
    """A line of Ipopt's log. NaN stands where that has a dash, or the solver no such column."""

    iter: int
    objective: float  # in the model's units and sense
    inf_pr: float
    inf_du: float
    lg_mu: float
    d_norm: float
    lg_rg: float
    alpha_du: float
    alpha_pr: float
    ls: int
    restoration: bool


class LiveIteration(Iteration):
    """As `cc_callback` gets it."""

    launch: int  # counting from 1
    _variables: list[Any]
    _x: Floats

    @property
    def point(self) -> ComponentMap:
        return ComponentMap(zip(self._variables, self._x.tolist(), strict=True))


@dataclass(frozen=True)
class Iterations:
    """Rows as a launch keeps them, and what turns their objective into the user's."""

    rows: Sequence[Row]
    sign: float
    constant: float

    @classmethod
    def of(cls, compiled: CompiledModel, rows: Sequence[Row] = ()) -> Iterations:
        return cls(rows, compiled.sign, compiled.problem.constant)

    def columns(self, row: Row) -> tuple[Any, ...]:
        number, objective, violation, dual_error, restoring, *step = row
        mu, length, shift, *alphas, trials = step or (nan, nan, nan, nan, nan, 0)
        mu, shift = (log10(each) if each > 0 else nan for each in (mu, shift))
        objective = self.sign * (objective + self.constant) + 0.0
        return (
            number,
            objective,
            violation,
            dual_error,
            mu,
            length,
            shift,
            *alphas,
            int(trials),
            restoring,
        )
