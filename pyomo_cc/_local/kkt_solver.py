"""Solve the linear systems of one launch: by QDLDL where it can be trusted, and else by MUMPS."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._problem.arrays import Floats, Ints
from .ldl import Ldl, Pattern
from .mumps import Mumps

_LONGEST_REST = 15  # factorisations, after which QDLDL is always tried again


class KktSolver:
    """Only MUMPS ever calls a matrix singular. The last `constraints` rows are the constraints'."""

    def __init__(self, constraints: int, new_mumps: Callable[[], Mumps]) -> None:
        self.by_qdldl = self.by_mumps = 0  # factorisations
        self._constraints, self._new_mumps = constraints, new_mumps
        self._ldl: Ldl | None = None
        self._mumps: Mumps | None = None
        self._rows = self._columns = np.empty(0, np.int32)
        self._values, self._negative = np.empty(0), 0
        self._is_by_mumps = False
        self._level = self._rest = self._next_rest = 0

    def analyse(self, size: int, rows: Ints, columns: Ints) -> None:
        """Triplets counted from 1. Each restoration phase gives the same ones again."""
        self._level = 0
        if np.array_equal(rows, self._rows) and np.array_equal(columns, self._columns):
            return
        self._rows, self._columns = rows.copy(), columns.copy()
        pattern = Pattern(size, rows - 1, columns - 1)
        self._ldl = Ldl(pattern, self._constraints) if pattern.is_sparse else None

    def factorise(self, values: Floats, level: int) -> int | None:
        """The number of negative eigenvalues, or None if the matrix is singular.

        `level` rises when Ipopt finds a solution or the inertia wanting.
        """
        is_refused, self._values, self._level = level > self._level, values, level
        if self._rest:
            self._rest -= 1
        elif self._ldl and not is_refused:
            if (negative := self._ldl.factorise(values)) is not None:
                self._is_by_mumps, self._negative, self._next_rest = False, negative, 0
                self.by_qdldl += 1
                return negative
            self._rest, self._next_rest = (
                self._next_rest,
                min(2 * self._next_rest + 1, _LONGEST_REST),
            )
        return self._factorise_by_mumps()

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
        self._mumps = self._mumps or self._new_mumps()
        self._is_by_mumps = True
        self.by_mumps += 1
        return self._mumps.factorise(self._rows, self._columns, self._values, self._level)
