"""Turn a minimum of phi above 0 into a proof that does not rest on the solver having converged.

At such a minimum the convex constraints' tangents have no common point. Tangents are valid
wherever they are taken, so the proof is that a linear system has no solution.
"""

from __future__ import annotations

from math import inf

import numpy as np
from scipy import sparse

from .._problem.arrays import Floats, Ints
from .._problem.problem import Box, Problem
from .._process.clock import Deadline
from .linear import LinearSystem, decide_linear, linear_part

_TANGENT_ERROR = 1e-12  # of a tangent's constant, relative to the terms that it is made of
_RADII = 1e-3, 1e-1, 1e-5  # of the points around the minimum, round by round
_TOWARDS = 1.0, 1e-1, 1e-2, 1e-3  # of the way to a point that the tangents so far allow
_ROUNDS = 8
_MOST_DIRECTIONS = 100
_MOST_ENTRIES = 200_000
_BATCH = 1_000_000  # numbers in one evaluation


def tangents_clash(problem: Problem, x: Floats, deadline: Deadline, rounds: int = _ROUNDS) -> bool:
    """Whether the problem is shown infeasible. Its limits must all be `convex_sides`."""
    curved = np.flatnonzero(problem.nonlinear[:-1])
    x = problem.bounds.clip(x)
    parts = [linear_part(problem), _tangents(problem, curved, [x])]
    random = np.random.default_rng(0)
    widths = problem.row_lengths[curved]
    affordable = _MOST_ENTRIES // (2 * len(_RADII) * max(widths.sum(), 1))
    directions = min(widths.max(initial=0), _MOST_DIRECTIONS, max(affordable, 1))
    for count in range(rounds):
        answer = decide_linear(LinearSystem.stack(parts), deadline)
        if answer.multipliers is not None:
            return True
        if count == rounds - 1 or deadline.passed:
            break
        if sum(part.matrix.nnz for part in parts[2:]) > _MOST_ENTRIES:
            break
        # One tangent is not enough at a kink, or where an unbounded variable can use its tilt.
        steps = [] if answer.x is None else [share * (answer.x - x) for share in _TOWARDS]
        if count < len(_RADII):
            around = _RADII[count] * (1 + np.abs(x)) * random.normal(size=(directions, problem.n))
            steps += [*around, *-around]
        at_once = max(1, _BATCH // (problem.graph.slots + len(problem.jacobian_plan.outputs.rows)))
        for first in range(0, len(steps), at_once):
            parts.append(
                _tangents(problem, curved, [x + s for s in steps[first : first + at_once]])
            )
    return False


@np.errstate(all="ignore")
def _tangents(problem: Problem, rows: Ints, points: list[Floats]) -> LinearSystem:
    """At each point, those of the rows that have one there."""
    x, count = problem.bounds.clip(np.column_stack(points)), len(points)
    evaluator, pattern = problem.batch_evaluator(count), problem.jacobian_plan.outputs
    values, chosen = evaluator.values(x)[rows].T.ravel(), np.isin(pattern.rows, rows)
    slopes, columns = evaluator.jacobian()[chosen], pattern.columns[chosen]
    places = (
        np.searchsorted(rows, pattern.rows[chosen])[:, None] + len(rows) * np.arange(count)
    ).ravel()
    terms = (slopes * x[columns]).ravel()
    size = (abs(problem.graph.outputs.matrix[rows]) @ np.abs(evaluator.slots)).T.ravel()
    size += np.bincount(places, np.abs(terms), len(values)) + np.abs(values)
    shift, error = np.bincount(places, terms, len(values)) - values, _TANGENT_ERROR * size
    at_pole = np.isinf(evaluator.slots).any(axis=0)  # which a later function can hide
    kept = np.flatnonzero((np.abs(shift) + error < inf) & ~np.repeat(at_pole, len(rows)))
    entries = slopes.ravel(), (places, np.repeat(columns, count))
    jacobian = sparse.csr_array(entries, (len(values), problem.n))
    limits = problem.limits.take(np.tile(rows, count))
    moved = Box(limits.lower + shift - error, limits.upper + shift + error)
    return LinearSystem(sparse.csr_array(jacobian[kept]), moved.take(kept), problem.bounds)
