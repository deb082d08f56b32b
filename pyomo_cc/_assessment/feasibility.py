"""Residuals against the size of their terms, and bounds against their variable's size."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._problem.arrays import Floats
from .._problem.problem import Problem
from .._problem.sizes import Sizes
from .defect import TOLD, Defect, worst
from .tolerances import FEASIBILITY, STATIONARITY, Tolerances


def feasibility_defects(
    problem: Problem, x: Floats, sizes: Sizes, tolerances: Tolerances
) -> Iterator[Defect]:
    with np.errstate(all="ignore"):
        errors, rows = np.abs(problem.limits.residuals(sizes.values[:-1])), sizes.rows[:-1]
        errors[np.isnan(errors)] = np.inf
        of_rows = np.fmax(errors / (FEASIBILITY * tolerances.looseness * rows), 0.0)
        of_rows[errors > tolerances.of_rows(rows)] += TOLD
        # Ipopt relaxes every bound on purpose, so bounds get the looser tolerance.
        outside = np.abs(problem.bounds.residuals(x))
        of_columns = outside / (STATIONARITY * tolerances.looseness * sizes.fine)
    if len(found := worst(of_rows)):
        yield Defect("residual", of_rows[k := found[0]], found, error=errors[k], size=rows[k])
    if len(found := worst(of_columns)):
        k = found[0]
        yield Defect("bound", of_columns[k], columns=found, error=outside[k], size=sizes.fine[k])
