"""Tell whether a symmetric matrix is positive definite, by trying to factorise it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf
from scipy.sparse.linalg import splu

from .arrays import Floats, diagonal


def definiteness_test(
    first: sparse.csr_array, second: sparse.csr_array
) -> Callable[[float, Floats], bool]:
    """A test of `first + weight * second + diag(shifts)`."""
    if first.shape[0] ** 2 > 20_000 + 10 * (first.nnz + second.nnz):
        return lambda weight, shifts: _positive_pivots(first + weight * second + diagonal(shifts))
    one, other = first.toarray(), second.toarray()  # they are small, or nearly full already
    return lambda weight, shifts: dpotrf(one + weight * other + np.diag(shifts))[1] == 0


def _positive_pivots(matrix: sparse.csr_array) -> bool:
    """SciPy has no sparse Cholesky factorisation, but an LU with diagonal pivots tells as much."""
    if (matrix.diagonal() <= 0).any():
        return False
    columns = sparse.csc_matrix((matrix.data, matrix.indices, matrix.indptr), matrix.shape)
    try:
        factors = splu(columns, "MMD_AT_PLUS_A", 0.0, 1, 1, options={"SymmetricMode": True})
    except RuntimeError:  # singular
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())
