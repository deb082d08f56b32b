"""Damped least squares with a sparse matrix of any shape and rank."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .arrays import Floats, with_short_indices

_DENSE = 10_000  # Jacobian entries up to which dense algebra is quicker
_LARGEST_DENSE, _FILLING = 5_000_000, 0.03  # and up to which it is, with this share of nonzeros
_LONG_ROW = 10_000  # minimum degree fills in less, but takes time quadratic in a row's length


def symmetric_factors(matrix: Any) -> Any:
    """With pivots from the diagonal. Raises `RuntimeError` if one of them is 0."""
    columns = with_short_indices(matrix)
    ordering = "COLAMD" if np.diff(columns.indptr).max() > _LONG_ROW else "MMD_AT_PLUS_A"
    return splu(columns, ordering, 0.0, options={"SymmetricMode": True})


def least_norm_solver(matrix: sparse.csr_array, damping: float) -> Callable[[Floats], Floats]:
    """For any target, the step that minimises `|matrix @ step - target|^2 + damping |step|^2`."""
    m, n = matrix.shape
    if m * n <= _DENSE or (m * n <= _LARGEST_DENSE and matrix.nnz >= _FILLING * m * n):
        dense = matrix.toarray()
        gram = (dense.T @ dense if m > n else dense @ dense.T) + damping * np.eye(min(m, n))
        if m > n:
            return lambda target: np.linalg.solve(gram, dense.T @ target)
        return lambda target: dense.T @ np.linalg.solve(gram, target)
    # This system is quasi-definite, so any symmetric ordering factors without pivoting.
    blocks = [[sparse.identity(n), matrix.T], [matrix, -damping * sparse.identity(m)]]
    try:
        factors = symmetric_factors(sparse.bmat(blocks))
    except RuntimeError:  # singular to working precision
        return lambda target: np.zeros((n, *target.shape[1:]))
    return lambda target: factors.solve(np.concatenate([np.zeros((n, *target.shape[1:])), target]))[
        :n
    ]
