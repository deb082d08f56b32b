"""A last resort for a model on which only the whole search converges, such as a raw flowsheet."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._problem.arrays import Floats
from ..._problem.parts import part_of
from ..._problem.problem import Box
from .data import LOWER, UPPER, Change, Data, end_of
from .mending import Mended
from .trials import Trials

_FACTOR = 1e3  # by which a bound is loosened. It keeps its sign, for the functions' domains.
_NEAR = 0.02  # of a bound, within which it may be in the way
_MOST = 3  # bounds that are crossed, beyond which the solution is not the one meant
_RETRIES = 4


def by_looser_bounds(trials: Trials, data: Data, points: list[Floats]) -> Mended | None:
    """Solve with room at the bounds that may be in the way, and see which of them are crossed."""
    compiled, proof = trials.solved.compiled, trials.solved.proof
    problem = compiled.problem
    in_proof = np.zeros(problem.n, dtype=bool)
    if proof:
        in_proof[part_of(problem, proof.conflict())[1]] = True
    looser = Box(problem.bounds.lower.copy(), problem.bounds.upper.copy())
    own = data.problem.bounds  # without those that are made of parameters
    for side in (LOWER, UPPER):
        ends = end_of(looser, side)
        is_near = [side * (ends - x[: problem.n]) <= _NEAR * np.abs(ends) for x in points]
        chosen = (in_proof | np.any(is_near, axis=0)) & (ends == end_of(own, side)[: problem.n])
        ends[chosen] *= _FACTOR ** np.sign(side * ends[chosen])
    other = trials.solve(replace(compiled, problem=problem.with_bounds(looser)), _RETRIES)
    if other is None:
        return None
    beyond = problem.bounds.residuals(other.x)
    columns = np.flatnonzero(np.abs(beyond) > trials.solved.tolerance * np.abs(other.x))
    if not 0 < len(columns) <= _MOST:
        return None
    sides = np.sign(beyond[columns]).astype(int).tolist()
    changes = (
        Change.of(data.bound(k, side), side)
        for k, side in zip(columns.tolist(), sides, strict=True)
    )
    return Mended((*changes,), other.x[columns], data.point(other.x)[data.free])
