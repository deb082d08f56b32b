"""Equations that are too many for their Vars, and the fixed Vars whose release would do."""

from __future__ import annotations

import numpy as np

from ..._model.checks import some_names
from ..._problem.arrays import Ints
from ..._starts.blocks.structure import Singularity
from .data import Data
from .elastic import Conflict
from .evidence import Evidence, is_fixed_variable
from .siblings import Siblings
from .suspect import Suspect

_NAMED = 5


def surplus_rows(data: Data, conflict: Conflict) -> Ints:
    """The equations of the conflict, if they clash because there are too many of them."""
    problem = data.original.problem
    rows = np.flatnonzero(conflict.rows[: problem.m])
    if not len(rows) or not problem.equations.any():
        return rows[:0]
    by_structure = Singularity.of(problem).surplus_rows
    if np.isin(conflict.missed, by_structure).any():
        return np.intersect1d(rows, by_structure)
    is_linear = problem.equations[rows].all() and not problem.nonlinear[rows].any()
    is_bare = not conflict.bounds[data.free].any() and not conflict.rows[problem.m :].any()
    return rows if is_linear and is_bare else rows[:0]


def too_many_equations(data: Data, rows: Ints, do_hold: bool = False) -> Suspect:
    """The fixed Vars that look like results come first, and the shortest equations."""
    evidence = Evidence(data, Siblings(data.original.model), frozenset(rows.tolist()))
    pattern = data.problem.jacobian_plan.outputs
    columns = np.intersect1d(pattern.columns[np.isin(pattern.rows, rows)], data.lifted.columns)
    found = [each for each in map(data.parameter, columns.tolist()) if is_fixed_variable(each)]
    found.sort(key=lambda each: -sum(clue.score for clue in evidence.from_traits(each)))
    fixed = [each.component for each in found]
    rows = rows[np.argsort(data.problem.row_lengths[rows], kind="stable")]
    equations = [data.original.constraints[k] for k in rows]
    advice = f"There are too many equations for the Vars in {some_names(equations, _NAMED)}"
    advice += ", and they hold only while their data agree" if do_hold else ""
    advice += ". Deactivate one"
    advice += f", or unfix one of {some_names(fixed, _NAMED)}." if fixed else "."
    return Suspect("overdetermined", (*fixed, *equations), advice)
