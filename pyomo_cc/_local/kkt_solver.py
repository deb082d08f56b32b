"""Solve the linear systems of one launch: by QDLDL or LAPACK where they serve, or else by MUMPS."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._problem.arrays import Bools, Floats, Ints, graph_of
from .dense_ldl import DenseLdl, is_full
from .ldl import Ldl, Pattern
from .mumps import Mumps

_LONGEST_REST = 15  # factorisations, after which QDLDL is always tried again


class Analysis:
    """What depends only on where a matrix has entries: triplets, counted from 1."""

    def __init__(self, size: int, rows: Ints, columns: Ints) -> None:
        self.size, self.rows, self.columns = size, rows.copy(), columns.copy()
        self._pattern = None if is_full(size, len(rows)) else Pattern(size, rows - 1, columns - 1)

    def factors(self, constraints: int) -> Ldl | DenseLdl | None:
        """None where MUMPS is the quickest."""
        if self._pattern is None:
            return DenseLdl(self.size, self.rows - 1, self.columns - 1)
        return Ldl(self._pattern, constraints) if self._pattern.is_sparse else None

    def fits(self, size: int, rows: Ints, columns: Ints) -> bool:
        is_same = np.array_equal(rows, self.rows) and np.array_equal(columns, self.columns)
        return is_same and size == self.size


class KktSolver:
    """Neither QDLDL nor LAPACK may call a matrix singular. The constraints' rows come last."""

    def __init__(
        self, constraints: int, new_mumps: Callable[[], Mumps], analysis: Analysis | None = None
    ) -> None:
        """The analysis is an earlier launch's, which may fit."""
        self.analysis, self.by_ldl, self.by_mumps = analysis, 0, 0
        self._constraints, self._new_mumps = constraints, new_mumps
        self._ldl: Ldl | DenseLdl | None = None
        self._mumps: Mumps | None = None
        self._structure: _Structure | None = None
        self._values, self._negative, self._is_by_mumps = np.empty(0), 0, False
        self._level = self._rest = self._next_rest = 0

    def analyse(self, size: int, rows: Ints, columns: Ints) -> None:
        """Each restoration phase gives the same triplets again."""
        self._level = 0
        if not (self.analysis and self.analysis.fits(size, rows, columns)):
            self.analysis, self._structure = Analysis(size, rows, columns), None
        if self._structure is None:
            self._structure = _Structure(self.analysis)
            self._ldl = self.analysis.factors(self._constraints)

    def factorise(self, values: Floats, level: int) -> int | None:
        """The number of negative eigenvalues, or None if the matrix is singular.

        `level` rises when Ipopt finds a solution or the inertia wanting.
        """
        assert self._structure is not None
        if self._structure.is_known_singular(values):
            return None
        is_refused, self._values, self._level = level > self._level, values, level
        is_tried = not (self._rest or is_refused)
        if is_tried and self._ldl and (negative := self._ldl.factorise(values)) is not None:
            self._is_by_mumps, self._negative, self._next_rest = False, negative, 0
            self.by_ldl += 1
            return negative
        if self._structure.is_singular(values):
            return None
        if is_tried:  # the more often it fails in a row, the longer it rests
            self._rest = self._next_rest
            self._next_rest = min(2 * self._rest + 1, _LONGEST_REST)
        else:
            self._rest = max(self._rest - 1, 0)
        if (negative := self._factorise_by_mumps()) is None:
            self._rest = 0  # Ipopt will regularise it
        return negative

    def solve(self, right: Floats) -> None:
        """In place."""
        if self._ldl and not self._is_by_mumps:
            if self._ldl.solve(right):
                return
            if self._factorise_by_mumps() != self._negative:
                # Ipopt was told another inertia. It will refuse this step, and factorise again.
                self._is_by_mumps, right[:] = False, 0.0
                return
        assert self._mumps is not None
        self._mumps.solve(right)

    def close(self) -> None:
        if self._mumps:
            self._mumps.close()

    def _factorise_by_mumps(self) -> int | None:
        assert self.analysis is not None
        self._mumps = self._mumps or self._new_mumps()
        self._is_by_mumps = True
        self.by_mumps += 1
        rows, columns = self.analysis.rows, self.analysis.columns
        is_suspect = self._ldl is not None  # which has failed on it, or on the last few
        return self._mumps.factorise(rows, columns, self._values, self._level, is_suspect)


class _Structure:
    """Whether a matrix is singular by its zeros alone, as is common at a start of zeros.

    MUMPS would delay pivots for seconds to find that out.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._singular: Bools | None = None  # the nonzeros of the last such matrix
        self._regular: Bools | None = None

    def is_known_singular(self, values: Floats) -> bool:
        return self._singular is not None and not ((values != 0) > self._singular).any()

    def is_singular(self, values: Floats) -> bool:
        nonzero, analysis = values != 0, self._analysis
        if self._regular is not None and (nonzero >= self._regular).all():
            return False
        rows, columns = analysis.rows[nonzero] - 1, analysis.columns[nonzero] - 1
        if _lacks_a_matching(analysis.size, rows, columns):
            self._singular = nonzero
            return True
        self._regular = nonzero
        return False


def _lacks_a_matching(size: int, rows: Ints, columns: Ints) -> bool:
    """Of a symmetric matrix. SciPy's own matching can take a hundred times as long as this flow."""
    if not np.bincount(np.append(rows, columns), minlength=size).all():  # the commonest case
        return True
    from scipy.sparse.csgraph import maximum_flow

    every, source, sink = np.arange(size), 2 * size, 2 * size + 1
    tails = np.concatenate([rows, columns, np.full(size, source), size + every])
    heads = np.concatenate([size + columns, size + rows, every, np.full(size, sink)])
    graph = graph_of(tails, heads, (sink + 1, sink + 1), np.ones(len(tails), np.int32))
    return bool(maximum_flow(graph, source, sink).flow_value < size)
