"""Plan the lower triangle of the Lagrangian's Hessian.

It is the sum, over every second partial, of a *weight* (that partial times the node's adjoint)
times the outer product of two argument gradients. Narrow products are listed term by term.
Wide ones would outgrow the Hessian itself that way, so they go through a matrix product.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from .arrays import Bools, Floats, Ints, Scatter, distinct, ranges
from .graph import Graph
from .jacobian import JacobianPlan

MAX_ENTRIES = 10_000_000
MAX_ENTRIES_PER_VARIABLE = 50

_WIDE = 150  # terms in one outer product
_FEW_TERMS = 20_000  # in all wide products together: listing them is still the quickest
_DENSE = 40  # BLAS does about this many multiplications in the time of one listed term
_REPEATS = 4  # listed terms allowed for each Hessian entry
_CHUNK = 5_000_000  # entries in one step of the symbolic product


class HessianTooLarge(Exception):
    pass


@dataclass(frozen=True)
class _Rows:
    """The sparsity of all argument gradients, by argument row."""

    starts: Ints
    counts: Ints
    columns: Ints


@dataclass(frozen=True)
class Factor:
    """One side of the wide products: a matrix with one argument gradient in each row."""

    entries: Ints
    rows: Ints
    columns: Ints


@dataclass(frozen=True)
class WideProducts:
    """`left.T @ diag(weights) @ right` plus its transpose, on the variables that they use."""

    pairs: Ints
    scales: Floats  # 1/2 where both sides are one argument, as the transpose counts it again
    left: Factor
    right: Factor
    variables: Ints
    keys: Ints  # row * len(variables) + column of the lower triangle, sorted
    dense: bool

    def values(self, weights: Floats, gradients: Floats) -> Floats:
        weights = weights[self.pairs] * self.scales
        left = self._matrix(self.left, gradients, weights)
        right = self._matrix(self.right, gradients, np.sign(np.abs(weights)))
        if self.dense and len(weights) <= _DENSE:  # twice the products cost less than a transpose
            return (np.vstack([left, right]).T @ np.vstack([right, left])).take(self.keys)
        product = left.T @ right
        if self.dense:
            return (product + product.T).take(self.keys)
        product = sparse.tril(product + product.T, format="csr").tocoo()
        keys = product.row.astype(np.int64) * len(self.variables) + product.col
        return np.bincount(self.keys.searchsorted(keys), product.data, len(self.keys)).astype(float)

    def _matrix(self, factor: Factor, gradients: Floats, weights: Floats) -> Floats:
        scale = weights[factor.rows]
        data = np.where(scale == 0, 0.0, scale * gradients[factor.entries])
        shape = len(self.pairs), len(self.variables)
        if not self.dense:
            return sparse.csr_array((data, (factor.rows, factor.columns)), shape)
        matrix = np.zeros(shape)
        matrix[factor.rows, factor.columns] = data
        return matrix


@dataclass(frozen=True)
class HessianPlan:
    rows: Ints
    columns: Ints
    fixed: Scatter  # from the weights, for terms whose two gradient entries are constant
    terms: Ints  # the weight and two gradient entries of each other term, with shape (3, count)
    varying: Scatter  # from those terms
    wide: WideProducts | None
    wide_targets: Ints

    @classmethod
    def of(cls, graph: Graph, jacobian: JacobianPlan) -> HessianPlan:
        """Raises `HessianTooLarge` before taking much more memory than the limit allows."""
        n = graph.variables
        limit = max(MAX_ENTRIES, MAX_ENTRIES_PER_VARIABLE * n)
        rows, columns, constant, varies = jacobian.argument_entries()
        counts = np.bincount(rows, minlength=len(graph.arguments))
        sparsity = _Rows(counts.cumsum() - counts, counts, columns)
        listed, wide = _split(graph.pairs, sparsity, limit)
        terms, factors, keys = _list_terms(graph.pairs, listed, sparsity, n)
        if wide:
            high, low = np.divmod(wide.keys, len(wide.variables))
            keys = np.concatenate([keys, wide.variables[high] * n + wide.variables[low]])
        keys, targets = distinct(keys)
        if len(keys) > limit:
            raise HessianTooLarge
        targets, wide_targets = targets[: len(factors)], targets[len(factors) :]
        moving = varies[terms[1]] | varies[terms[2]]
        pair, i, j = terms[:, ~moving]
        fixed = Scatter.of(targets[~moving], pair, factors[~moving] * constant[i] * constant[j])
        varying = Scatter.of(targets[moving], np.arange(moving.sum()), factors[moving])
        terms = np.ascontiguousarray(terms[:, moving])
        return cls(*np.divmod(keys, max(n, 1)), fixed, terms, varying, wide, wide_targets)


def _split(pairs: Ints, sparsity: _Rows, limit: int) -> tuple[Ints, WideProducts | None]:
    """The pairs to list term by term, and the plan for the rest."""
    sizes = sparsity.counts[pairs].prod(axis=0)
    is_wide = sizes > _WIDE
    everything = np.arange(len(sizes))
    terms = int(sizes[is_wide].sum())
    if terms <= _FEW_TERMS:
        return everything, None
    if sizes.max() > 2 * limit:
        raise HessianTooLarge
    wide = _plan_wide(pairs, is_wide, sparsity, terms, limit)
    if not wide.dense and terms <= min(limit, 2 * _REPEATS * len(wide.keys)):
        return everything, None
    return everything[~is_wide], wide


def _list_terms(pairs: Ints, listed: Ints, sparsity: _Rows, n: int) -> tuple[Ints, Floats, Ints]:
    """Each term's weight and two gradient entries, its factor, and its place in the Hessian."""
    left, right = pairs[:, listed]
    i, owner = ranges(sparsity.starts[left], sparsity.counts[left])
    same, starts = (left == right)[owner], sparsity.starts[right][owner]
    # An argument with itself needs only the lower triangle of its outer product.
    j, entry = ranges(starts, np.where(same, i - starts + 1, sparsity.counts[right][owner]))
    i = i[entry]
    row, column = sparsity.columns[i], sparsity.columns[j]
    factors = 1.0 + ((row == column) & ~same[entry])
    keys = np.maximum(row, column) * n + np.minimum(row, column)
    return np.array([listed[owner[entry]], i, j]), factors, keys


def _plan_wide(
    pairs: Ints, is_wide: Bools, sparsity: _Rows, terms: int, limit: int
) -> WideProducts:
    sides = pairs[:, is_wide]
    spans = [ranges(sparsity.starts[side], sparsity.counts[side]) for side in sides]
    used = np.zeros(sparsity.columns.max() + 1, dtype=bool)
    for entries, _ in spans:
        used[sparsity.columns[entries]] = True
    local, width, height = used.cumsum() - 1, int(used.sum()), sides.shape[1]
    left, right = (
        Factor(entries, rows, local[sparsity.columns[entries]]) for entries, rows in spans
    )
    dense = height * width**2 <= _DENSE * terms and max(height, width) * width <= 3 * limit
    keys = _pattern(left, right, (height, width), dense, limit)
    scales = np.where(sides[0] == sides[1], 0.5, 1.0)
    variables = np.flatnonzero(used)
    return WideProducts(np.flatnonzero(is_wide), scales, left, right, variables, keys, dense)


def _pattern(left: Factor, right: Factor, shape: tuple[int, int], dense: bool, limit: int) -> Ints:
    """The sorted keys of the product's lower triangle, a band of rows at a time."""
    a, b = (
        sparse.csr_array((np.ones(len(side.rows), np.float32), (side.rows, side.columns)), shape)
        for side in (left, right)
    )
    if dense:
        product = a.toarray().T @ b.toarray()
        return np.flatnonzero(np.tril(product + product.T))
    width = shape[1]
    outer, inner = sparse.vstack([a, b]).T.tocsr(), sparse.vstack([b, a]).tocsr()
    bound = np.minimum(outer @ np.diff(inner.indptr).astype(float), width).cumsum()
    cuts = [0, *bound.searchsorted(np.arange(_CHUNK, bound[-1], _CHUNK)), width]
    keys, found = [], 0
    for start, stop in pairwise(cuts):
        band = sparse.tril(outer[start:stop] @ inner, k=start, format="coo")
        keys.append(np.sort((band.row.astype(np.int64) + start) * width + band.col))
        found += band.nnz
        if found > limit:
            raise HessianTooLarge
    return np.concatenate(keys)
