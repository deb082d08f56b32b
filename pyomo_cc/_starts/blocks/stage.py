"""Some blocks that do not depend on each other, evaluated and stepped all at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from ..._problem.arrays import Bools, Floats, Ints, finite_or_zero, graph_of, ranges
from ..._problem.problem import Problem
from .structure import Order, inverse

_DENSE = 60
_FLOOR = 1e-3  # of a variable's typical size
_TOWARDS_BOUND = 0.95
_SINGULAR = 1e-9  # added to the diagonal of a scaled Jacobian that does not factorise
_MATCHING_STEPS = 4.0  # to a factor of e: SciPy's weighted matching can hang on real weights
_LARGEST_MATCHING = 20_000


@dataclass(frozen=True)
class Linear:
    """The stage at a point, in variables of size 1 and rows with a largest entry of 1."""

    residuals: Floats
    entries: Floats
    units: Floats
    weights: Floats  # of the rows
    errors: Floats  # each block's largest scaled residual; infinite where it is undefined


class Stage:
    """Equation k is matched with unknown k. The other variables stay as `x` has them."""

    def __init__(self, problem: Problem, order: Order, x: Floats, typical: Floats) -> None:
        self.problem, self.order, self.x = problem, order, x
        self.bounds, self.typical = problem.bounds.take(order.columns), typical[order.columns]
        self._targets = problem.limits.lower[order.rows]
        starts = problem.row_starts[order.rows]
        entries, rows = ranges(starts, problem.row_starts[order.rows + 1] - starts)
        columns = inverse(order.columns, problem.n)[problem.jacobian_plan.outputs.columns[entries]]
        self._entries, self._rows, self._columns = (
            a[columns >= 0] for a in (entries, rows, columns)
        )
        self._row_starts = self._rows.searchsorted(np.arange(len(order)))
        if order.levels[0] == order.levels[-1]:
            self.blocks = np.append(0, (order.blocks[1:] != order.blocks[:-1]).cumsum())
        else:  # over several levels, a block is whatever hangs together
            graph = graph_of(self._rows, self._columns, (len(order),) * 2)
            self.blocks = csgraph.connected_components(graph, directed=False)[1]
        self.sizes = np.bincount(self.blocks)

    @property
    def values(self) -> Floats:
        return self.x[self.order.columns]

    def residuals(self, values: Floats) -> Floats:
        self.x[self.order.columns] = values
        return self.problem.evaluator.values(self.x)[self.order.rows] - self._targets

    def linearised(self, values: Floats, residuals: Floats | None = None) -> Linear:
        """Given `residuals`, the point was the last one evaluated."""
        residuals = self.residuals(values) if residuals is None else residuals
        units = np.maximum(np.abs(values), _FLOOR * self.typical)
        entries = self.problem.evaluator.jacobian()[self._entries] * units[self._columns]
        entries[~np.isfinite(entries)] = 0.0
        largest = np.maximum.reduceat(np.abs(entries), self._row_starts)
        weights = 1 / np.where(largest > 0, largest, np.fmax(np.abs(residuals), 1e-100))
        errors = np.zeros(len(self.sizes))
        np.maximum.at(errors, self.blocks, np.fmin(np.abs(weights * residuals), np.inf))
        scaled = np.where(np.isfinite(residuals), weights * residuals, 0.0)
        return Linear(scaled, entries * weights[self._rows], units, weights, errors)

    def are_curved(self, one: Floats, other: Floats) -> Bools:
        """For each block, whether its Jacobian differs between these two points."""
        slopes = []
        for values in (one, other):
            self.residuals(values)
            slopes.append(self.problem.evaluator.jacobian()[self._entries])
        differs = ~np.isclose(slopes[0], slopes[1], rtol=1e-9, atol=0.0)
        return np.bincount(self.blocks[self._rows], differs) > 0

    def norms(self, scaled: Floats) -> Floats:
        """For each block; infinite where it is undefined."""
        return np.fmin(np.sqrt(np.bincount(self.blocks, scaled * scaled)), np.inf)

    def moved(self, values: Floats, step: Floats) -> Floats:
        """A variable that would cross a bound goes most of the way to it."""
        target = values + step
        inside = self.bounds.clip(target)
        return np.where(inside == target, target, values + _TOWARDS_BOUND * (inside - values))

    def newton_step(self, linear: Linear, moving: Bools, entries: Floats | None = None) -> Floats:
        """With these entries in place of the Jacobian's. Blocks that are not moving stay."""
        live, diagonal = moving[self.blocks], self._rows == self._columns
        entries = np.where(
            live[self._rows], linear.entries if entries is None else entries, diagonal
        )
        target = np.where(live, -linear.residuals, 0.0)
        for shift in (0.0, _SINGULAR):
            step = _solve(self._rows, self._columns, entries + shift * diagonal, target)
            if np.isfinite(step).all():
                break
        return finite_or_zero(step) * linear.units

    def dominant_entries(self, linear: Linear) -> Bools:
        """Those on a matching of greatest product: which variable each equation relaxes."""
        count = len(self.blocks)
        if count > _LARGEST_MATCHING or len(self._rows) == count:
            return self._rows == self._columns
        costs = 1 + np.round(-_MATCHING_STEPS * np.log(np.abs(linear.entries).clip(1e-30, 1.0)))
        graph = graph_of(self._rows, self._columns, (count, count), costs)
        rows, columns = csgraph.min_weight_full_bipartite_matching(graph)
        return columns[np.argsort(rows)][self._rows] == self._columns

    def by_entry(self, of_blocks: Floats) -> Floats:
        return of_blocks[self.blocks[self._rows]]


def _solve(rows: Ints, columns: Ints, entries: Floats, target: Floats) -> Floats:
    """NaN where the matrix is singular."""
    count = len(target)
    if len(entries) == count:  # each block is one equation
        return target / entries
    try:
        if count <= _DENSE:
            matrix = np.zeros((count, count))
            matrix[rows, columns] = entries
            return np.asarray(np.linalg.solve(matrix, target), dtype=float)
        places = rows.astype(np.int32), columns.astype(np.int32)
        return splu(sparse.csc_matrix((entries, places), (count, count))).solve(target)
    except (np.linalg.LinAlgError, RuntimeError):
        return np.full(count, np.nan)
