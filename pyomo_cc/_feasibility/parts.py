"""Take some of a problem's constraints out, and put their point back."""

from __future__ import annotations

import numpy as np

from .._problem.arrays import Floats, Ints
from .._problem.problem import Problem


def part_of(problem: Problem, rows: Ints) -> tuple[Problem, Ints]:
    """These constraints on their own variables, and which those are."""
    part = problem.subproblem(rows)
    kept = part.graph.reached()
    columns = np.flatnonzero(kept[: problem.n])
    return Problem(part.graph.restricted(kept), problem.bounds.take(columns), part.limits), columns


def spliced(x: Floats, columns: Ints, values: Floats) -> Floats:
    x = x.copy()
    x[columns] = values
    return x


def is_movable(problem: Problem) -> bool:
    return bool((problem.bounds.lower < problem.bounds.upper).any())
