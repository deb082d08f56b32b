"""Factorise a nearly full symmetric matrix with LAPACK, which pivots as Bunch and Kaufman do."""

from __future__ import annotations

import numpy as np

from .._problem.arrays import Floats, Ints
from .._process.loading import load

_FULL = 0.7  # of a triangle: from this share on, a sparse factorisation saves nothing


def is_full(size: int, entries: int) -> bool:
    """SciPy has the routine that solves from 1.15 on."""
    return entries >= _FULL * size**2 / 2 and hasattr(load("scipy.linalg.lapack"), "dsytrs")


class DenseLdl:
    def __init__(self, size: int, rows: Ints, columns: Ints) -> None:
        """From triplets of either triangle, counted from 0. Duplicates add up."""
        self._size, self._lapack = size, load("scipy.linalg.lapack")
        self._places = np.minimum(rows, columns).astype(np.intp) * size + np.maximum(rows, columns)

    def factorise(self, triplets: Floats) -> int | None:
        """The number of negative eigenvalues; None if a pivot is zero."""
        size = self._size
        lower = np.bincount(self._places, triplets, size * size).reshape(size, size).T
        self._factors, self._swaps, zero_at = self._lapack.dsytrf(
            lower, lower=True, lwork=64 * size, overwrite_a=True
        )
        pivots, is_single = self._factors.diagonal(), self._swaps > 0
        if zero_at or not np.isfinite(pivots).all():
            return None
        # Each 2 by 2 pivot has one negative eigenvalue.
        return int((pivots[is_single] < 0).sum() + (~is_single).sum() // 2)

    def solve(self, right: Floats) -> bool:
        """In place. The method is stable, so Ipopt's check of the residual is enough."""
        right[:] = self._lapack.dsytrs(self._factors, self._swaps, right, lower=True)[0]
        return True
