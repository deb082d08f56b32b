"""Which rows of a sparse matrix are combinations of the others.

Rows may have any length. The columns should be in comparable units.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgeqp3

from .arrays import Bools, Floats, Ints, diagonal, graph_of
from .least_norm import least_norm_solver, symmetric_factors

DEPENDENT = 1e-11  # the distance of a row of unit length from the span of the others
_DENSE = 20_000, 200_000  # entries up to which a pivoted QR costs nothing, and little
_SHIFT, _SMALL_PIVOT = 1e-13, 1e-6  # of the Gram matrix
_LONG_COLUMN, _MOST_LONG = 200, 50  # such columns would fill the Gram matrix
_FAINT = 1e-4  # an entry that may be noise
_NETWORK = 3  # entries in a column, on average, up to which the Gram matrix is cheap
_PROBES = 2  # beyond one for each long column
_ROUNDS = 6


def dependent_rows(
    matrix: sparse.csr_array,
    worth: Floats | None = None,
    is_quick: bool = False,
    tolerance: float = DEPENDENT,
) -> Ints:
    """The other rows are independent, and span the same space.

    A small matrix keeps the rows of more `worth`, from 0 to 1, and then the earlier ones. With
    `is_quick` a large one is factorised only if it is like a network's.
    """
    m, n = matrix.shape
    rows, entries = np.repeat(np.arange(m), np.diff(matrix.indptr)), matrix.data
    lengths = np.sqrt(np.bincount(rows, entries * entries, m))
    empty, entries = np.flatnonzero(lengths == 0), entries / np.where(lengths > 0, lengths, 1)[rows]
    is_open = _entangled(rows, matrix.indices, entries, lengths > 0)
    if (count := int(is_open.sum())) < 2:
        return empty
    kept = is_open[rows] & (entries != 0)
    used = np.bincount(matrix.indices[kept], minlength=n) > 0
    places = (is_open.cumsum() - 1)[rows[kept]], (used.cumsum() - 1)[matrix.indices[kept]]
    shape = count, int(used.sum())
    if shape[0] * shape[1] <= _DENSE[not is_quick]:
        dense = np.zeros(shape)
        dense[places] = entries[kept]
        weights = np.linspace(1, 0.9, count) * (1 if worth is None else worth[is_open])
        is_dependent = ~_spanning(dense, weights, tolerance)
    elif is_quick and np.square(np.bincount(places[1])).sum() > _NETWORK * len(places[1]):
        return empty
    else:
        is_dependent = _sparse(sparse.csr_array((entries[kept], places), shape), tolerance)
    return np.union1d(empty, np.flatnonzero(is_open)[is_dependent])


def combinations(matrix: sparse.csr_array, dependent: Ints, rows: Ints) -> Floats:
    """For a few of the dependent rows, the multiples of the independent ones that give them."""
    others = np.setdiff1d(np.arange(matrix.shape[0]), dependent)
    multiples, lengths = np.zeros((len(rows), matrix.shape[0])), _lengths(matrix[others])
    if len(others) and len(rows):
        basis = sparse.csr_array((diagonal(1 / lengths) @ matrix[others]).T)
        found = refined_solver(basis)(matrix[rows].toarray().T).T
        found[np.abs(found) <= _SMALL_PIVOT * np.abs(found).max(axis=1, keepdims=True)] = 0.0
        multiples[:, others] = found / lengths
    return multiples


def refined_solver(matrix: sparse.csr_array) -> Callable[[Floats], Floats]:
    """Shortest least-squares solutions, for rows or columns of about unit length."""
    solve = least_norm_solver(matrix, 10 * _SHIFT)

    def refined(target: Floats) -> Floats:
        solution = solve(target)
        for _ in range(_ROUNDS):
            solution += (change := solve(target - matrix @ solution))
            if np.abs(change).max(initial=0) <= _SHIFT * np.abs(target).max(initial=0):
                break
        return solution

    return refined


def _lengths(matrix: sparse.csr_array) -> Floats:
    return np.sqrt((matrix * matrix).sum(axis=1))


def _entangled(rows: Ints, columns: Ints, entries: Floats, is_open: Bools) -> Bools:
    """A row with a column to itself is in no combination. Nor then is one that shares a column
    with that row alone, and so on along a chain or through a network.
    """
    for _ in range(_ROUNDS):
        live = is_open[rows] & (entries != 0)
        rows, columns, entries = rows[live], columns[live], entries[live]
        uses = np.bincount(columns, np.where(np.abs(entries) > _FAINT, 1, 3))[columns]
        if not (uses == 1).any():
            break
        is_open[rows[uses == 1]] = False
        if is_open.sum() ** 2 > _DENSE[0]:
            from scipy.sparse.csgraph import connected_components

            pairs = rows[uses == 2][columns[uses == 2].argsort(kind="stable")]
            links = graph_of(pairs[::2], pairs[1::2], (len(is_open),) * 2)
            parts = connected_components(links, directed=False)[1]
            is_open[np.isin(parts, parts[rows[uses == 1]])] = False
    return is_open


def _spanning(dense: Floats, weights: Floats, tolerance: float) -> Bools:
    """Rows that span them all, by QR with pivoting."""
    factors, pivots, *_ = dgeqp3((dense * weights[:, None]).T)
    leading = pivots[: min(dense.shape)] - 1
    found = np.zeros(len(dense), dtype=bool)
    found[leading[np.abs(factors.diagonal()) > tolerance * weights[leading]]] = True
    return found


def _sparse(matrix: sparse.csr_array, tolerance: float) -> Bools:
    """Small pivots of the Gram matrix give the candidates, and random directions test them.

    A row is dependent if it has no slope in any direction that the other rows leave free.
    """
    (m, n), uses = matrix.shape, np.bincount(matrix.indices)
    long = np.argsort(-uses)[: min((uses > _LONG_COLUMN).sum(), _MOST_LONG)]
    short = matrix[:, np.setdiff1d(np.arange(n), long)] if len(long) else matrix
    try:
        factors = symmetric_factors(short @ short.T + diagonal(np.full(m, _SHIFT)))
    except RuntimeError:
        return np.zeros(m, dtype=bool)
    found = factors.U.diagonal()[factors.perm_c] < _SMALL_PIVOT
    random = np.random.default_rng(0)
    if not found.any():  # multiples that die away along a chain show in no single pivot
        null = np.abs(_SHIFT * factors.solve(random.normal(size=m)))
        found[null.argmax()] = null.max() > _SMALL_PIVOT
    for _ in range(_ROUNDS if found.any() else 0):
        free, others = random.normal(size=(n, len(long) + _PROBES)), matrix[np.flatnonzero(~found)]
        if others.shape[0]:
            free -= refined_solver(others)(others @ free)
        candidates = np.flatnonzero(found)
        slopes = matrix[candidates] @ free / np.sqrt(free.shape[1])
        found[candidates[spanning := _spanning(slopes, np.ones(len(slopes)), tolerance)]] = False
        if spanning.sum() < free.shape[1] or not found.any():
            return found
    return np.zeros(m, dtype=bool)
