"""The problem with the right side of `cost == g(x)` wherever `cost` stood.

A solver can otherwise lower the objective by letting such an equation go, and wander off.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._local.protocol import Multipliers
from .._problem.arrays import Floats, Ints, row_entries, spliced
from .._problem.graph import Affine
from .._problem.problem import Box, Problem
from .form import Composed, Form

_ROUNDS = 3  # a total of costs that are themselves defined needs a second


@dataclass(frozen=True)
class Substituted(Form):
    """Each defining row holds its variable's value and bounds. The variable is fixed at 0."""

    original: Problem
    rows: Ints
    columns: Ints

    def point_in(self, x: Floats) -> Floats:
        return spliced(x, self.columns, 0.0)

    def point_out(self, x: Floats) -> Floats:
        return spliced(x, self.columns, np.nan_to_num(self.problem.evaluate(x)[1][self.rows]))

    def multipliers_in(self, multipliers: Multipliers) -> None:
        return None

    def multipliers_out(self, multipliers: Multipliers) -> Multipliers:
        weights = np.append(multipliers.constraints, 1.0)
        of_bounds = multipliers.constraints[self.rows]
        lower, upper = multipliers.lower.copy(), multipliers.upper.copy()
        lower[self.columns], upper[self.columns] = (-of_bounds).clip(0), of_bounds.clip(0)
        uses = self.original.graph.outputs.matrix[:, self.columns]
        weights[self.rows] = 0.0
        weights[self.rows] = -(weights @ uses + of_bounds) / uses[self.rows].diagonal()
        return Multipliers(weights[:-1], lower, upper)


def substituted(problem: Problem) -> Form:
    form = Form(problem)
    for _ in range(_ROUNDS if problem.has_objective and problem.has_freedom else 0):
        rows, columns = _definitions(form.problem)
        if not len(rows):
            break
        step = _once(form.problem, rows, columns)
        form = Composed(step.problem, form, step)
    return form


def _definitions(problem: Problem) -> tuple[Ints, Ints]:
    """Nonlinear equations, each with a variable that no other has and no node uses."""
    bounds, n = problem.bounds, problem.n
    rows, slots, weights = row_entries(problem.graph.outputs.matrix, 0, problem.m)
    kept = (problem.equations & problem.nonlinear[:-1])[rows] & (slots < n) & (weights != 0)
    rows, slots = rows[kept], slots[kept]
    is_defined = (np.bincount(slots, minlength=n) == 1) & ~problem.in_nonlinear_terms
    kept = np.flatnonzero((is_defined & problem.movable)[slots])
    sides = np.isfinite([bounds.lower, bounds.upper]).sum(axis=0)
    kept = kept[np.argsort(sides[slots[kept]], kind="stable")]
    kept = kept[np.unique(rows[kept], return_index=True)[1]]
    return rows[kept], slots[kept]


def _once(problem: Problem, rows: Ints, columns: Ints) -> Substituted:
    outputs, count = problem.graph.outputs, len(rows)
    uses = outputs.matrix[:, columns]
    # Each of these is its variable, less what that equals.
    gaps = outputs.take(rows).plus(-problem.limits.lower[rows]).scaled(1 / uses[rows].diagonal())
    own = sparse.csr_array((np.ones(count), (rows, np.arange(count))), uses.shape)
    others = spliced(np.ones(len(outputs)), rows, 0.0)
    shares = sparse.diags(others) @ uses + own
    new = outputs.scaled(others).minus(Affine(shares @ gaps.matrix, shares @ gaps.offsets))
    new.matrix.data[np.isin(new.matrix.indices, columns)] = 0.0
    new.matrix.eliminate_zeros()
    new.matrix.sort_indices()
    bounds = problem.bounds.spliced(columns, Box.full(count, 0, 0))
    limits = problem.limits.spliced(rows, problem.bounds.take(columns))
    inner = Problem(replace(problem.graph, outputs=new), bounds, limits, None, problem.constant)
    return Substituted(inner, problem, rows, columns)
