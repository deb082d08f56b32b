"""Factorise a KKT matrix with QDLDL, and tell when the factors cannot be trusted.

QDLDL does not pivot, so it factorises M = K + D, where a small diagonal D is positive for the
variables and negative for the constraints (Vanderbei's quasi-definite matrices, SIAM J. Optim. 5,
1995). Iterative refinement multiplies an error by G = I - inv(M) K. If G contracts, no matrix
between M and K is singular, so K has the inertia of M and refinement solves K itself.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from .._problem.arrays import Floats, Ints, Scatter, run
from .._process.loading import load

# Of D, beside an equilibrated K. The first bounds the growth of rounding errors in any pivot
# order. The second is for a K whose own eigenvalues are as small as the first.
_REGULARISATIONS = 1e-8, 1e-11
_EQUILIBRATIONS = 2
_CONTRACTION = 0.2  # the least that a step of refinement must achieve
_VANISHED = 1e-4  # of a random error: so little is left only if G has no eigenvalue near 1
_GOOD_ENOUGH = 1e-6  # likewise after one step: two then solve a system
_RESIDUAL = 1e-12  # relative, and a hundredth of what Ipopt asks
_MOST_STEPS = 6
_DENSE = 3000  # multiplications for each row, from which MUMPS's dense kernels are quicker


@cache
def _library() -> Any:
    """The `qdldl` module's own class would copy the factors each time that it shows the pivots."""
    library = ctypes.PyDLL(load("qdldl").__file__)
    for function in (library.amd_l_order, library.QDLDL_etree, library.QDLDL_factor):
        function.restype = ctypes.c_int64
    return library


def _bound(name: str, size: int, *arrays: Any) -> Callable[[], int]:
    """A call of a C function on these arrays, which it keeps alive."""
    pointers = (None if each is None else each.ctypes.data_as(ctypes.c_void_p) for each in arrays)
    return partial(getattr(_library(), name), ctypes.c_int64(size), *pointers)


class Pattern:
    """The upper triangle, by columns and in a fill-reducing order, with every diagonal entry."""

    def __init__(self, size: int, rows: Ints, columns: Ints) -> None:
        """From triplets of either triangle, counted from 0. Duplicates add up."""
        self.size, self.order = size, np.empty(size, np.int64)
        either = sparse.csc_array((np.ones(len(rows), bool), (rows, columns)), (size, size))
        starts, indices = either.indptr.astype(np.int64), either.indices.astype(np.int64)
        if _bound("amd_l_order", size, starts, indices, self.order, None, None)() < 0:
            raise MemoryError
        place = np.empty(size, np.int64)
        place[self.order] = np.arange(size)
        self.rows, self.starts, self.slots = _upper_triangle(size, place[rows], place[columns])
        self.counts, self.tree, work = np.empty((3, size), np.int64)
        _bound("QDLDL_etree", size, self.starts, self.rows, work, self.counts, self.tree)()
        self.work = float(np.square(self.counts, dtype=float).sum())  # multiplications, about

    @property
    def is_sparse(self) -> bool:
        return self.work <= _DENSE * self.size


def _upper_triangle(size: int, rows: Ints, columns: Ints) -> tuple[Ints, Ints, Ints]:
    """The rows, the start of each column, and the entry that each triplet goes to."""
    keys = np.maximum(rows, columns).astype(np.int64) * size + np.minimum(rows, columns)
    keys, slots = np.unique(np.append(keys, np.arange(size) * (size + 1)), return_inverse=True)
    return keys % size, keys.searchsorted(np.arange(size + 1) * size), slots[: len(rows)]


class Ldl:
    """The factors of one matrix at a time. Its last `constraints` rows are the constraints'."""

    def __init__(self, pattern: Pattern, constraints: int) -> None:
        size, self._pattern = pattern.size, pattern
        self._signs = np.where(pattern.order < size - constraints, 1.0, -1.0)
        self._diagonal = pattern.starts[1:] - 1
        self._errors = dict.fromkeys(_REGULARISATIONS, _GOOD_ENOUGH)  # that each one left last
        self._random = np.random.default_rng(0).uniform(-1, 1, size)
        self._values, self._sizes = np.empty((2, len(pattern.rows)))
        self._x, self._y, self._scale = np.empty((3, size))

        # With half of the diagonal in `values`, K is that triangle plus its transpose.
        columns = np.repeat(np.arange(size), np.diff(pattern.starts))
        self._add_product, self._add_product_of_sizes = (
            [*half.bind(self._x, self._y), *half.transposed.bind(self._x, self._y)]
            for half in (
                Scatter(columns, pattern.rows, each) for each in (self._values, self._sizes)
            )
        )
        entries = int(pattern.counts.sum())
        factor = np.empty(size + 1, np.int64), np.empty(entries, np.int64), np.empty(entries)
        pivots, inverse_pivots = np.empty((2, size))
        work = np.empty(size, np.uint8), np.empty(3 * size, np.int64), np.empty(size)
        self._factorise = _bound(
            "QDLDL_factor",
            size,
            *(pattern.starts, pattern.rows, self._values, *factor, pivots, inverse_pivots),
            *(pattern.counts, pattern.tree, *work),
        )
        self._substitute = _bound("QDLDL_solve", size, *factor, inverse_pivots, self._y)

    @np.errstate(all="ignore")
    def factorise(self, triplets: Floats) -> int | None:
        """The number of negative eigenvalues; None if the factors do not show it."""
        values, at = self._values, self._diagonal
        values[:] = np.bincount(self._pattern.slots, triplets, len(values))
        diagonal = values[at]
        values[at] = half = diagonal / 2
        self._equilibrate()
        unit = self._signs / np.square(self._scale)
        for size in sorted(self._errors, key=self._errors.__getitem__):
            values[at] = diagonal + size * unit
            positive = self._factorise()
            values[at] = half
            self._errors[size] = self._contraction() if positive >= 0 else np.inf
            if self._errors[size] < np.inf:
                return len(at) - positive
        return None

    @np.errstate(all="ignore")
    def solve(self, right: Floats) -> bool:
        """In place, unless refinement cannot make the residual small."""
        x, y, scale, order = self._x, self._y, self._scale, self._pattern.order
        minus_right = -right[order]
        x[:], y[:] = 0.0, minus_right
        size = last = _norm(y * scale)
        for _ in range(_MOST_STEPS):
            self._substitute()
            x -= y
            y[:] = minus_right
            run(self._add_product)
            residual = _norm(y * scale)
            if residual <= _RESIDUAL * size or not residual < _CONTRACTION * last:
                break
            last = residual
        # Rounding alone leaves a residual in proportion to the solution.
        if not (residual <= _RESIDUAL * size or residual <= _RESIDUAL * _norm(x / scale) < np.inf):
            return False
        right[order] = x
        return True

    def _equilibrate(self) -> None:
        """Ruiz's iteration: with `scale` on both sides, each row's sizes sum to about 1."""
        np.abs(self._values, out=self._sizes)
        self._x[:] = 1.0
        for _ in range(_EQUILIBRATIONS):
            self._y[:] = 0.0
            run(self._add_product_of_sizes)
            np.divide(self._x, self._y, out=self._x, where=self._y > 0)
            np.sqrt(self._x, out=self._x)
        self._scale[:] = self._x

    def _contraction(self) -> float:
        """What each step leaves of a random error, on average. Infinite unless it vanishes."""
        error, last = np.multiply(self._random, self._scale, out=self._x), np.inf
        for steps in range(1, _MOST_STEPS + 1):
            self._y[:] = 0.0
            run(self._add_product)
            self._substitute()
            error -= self._y
            size = np.abs(error / self._scale).max()
            if size < _VANISHED:
                return float(size ** (1 / steps))
            if not size < _CONTRACTION * last:
                break
            last = size
        return np.inf


def _norm(vector: Floats) -> float:
    return float(vector @ vector) ** 0.5
