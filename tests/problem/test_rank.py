"""Dependent rows, against NumPy's rank and against planted combinations."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_cc._problem.rank import combinations, dependent_rows


def planted(seed, m, n, extra, long_columns):
    random = np.random.default_rng(seed)
    base = np.zeros((m, n))
    for row in range(m):
        base[row, (row + random.integers(-4, 5, 3)) % n] = random.normal(size=3)
        base[row, row] += 5
    base[:, :long_columns] = random.normal(size=(m, long_columns))
    mix = np.zeros((extra, m))
    for row in mix:
        row[random.integers(m, size=random.integers(1, 5))] = random.uniform(0.5, 2)
    rows = np.vstack([base, mix @ base])[random.permutation(m + extra)]
    return rows * 10.0 ** random.integers(-6, 7, (m + extra, 1))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "m, n, extra, long_columns",
    [(6, 9, 0, 0), (6, 6, 4, 0), (500, 500, 0, 2), (500, 540, 25, 0), (500, 500, 25, 3)],
)
def test_the_rest_have_full_rank_and_give_the_others(seed, m, n, extra, long_columns):
    dense = planted(seed, m, n, extra, long_columns)
    matrix = sparse.csr_array(dense)
    found = dependent_rows(matrix)
    rest = np.delete(dense, found, axis=0)
    assert len(found) == extra
    assert np.linalg.matrix_rank(rest / np.linalg.norm(rest, axis=1, keepdims=True)) == m
    errors = combinations(matrix, found, found) @ dense - dense[found]
    assert (np.abs(errors).max(axis=1) <= 1e-6 * np.abs(dense[found]).max(axis=1)).all()


def test_a_small_matrix_keeps_the_rows_that_are_worth_more():
    matrix = sparse.csr_array(np.array([[1.0, 1], [2, 2], [0, 0]]))
    assert dependent_rows(matrix).tolist() == [1, 2]
    assert dependent_rows(matrix, np.array([0.1, 1, 1])).tolist() == [0, 2]


def test_a_combination_that_dies_away_along_a_chain():
    chain = 2 * sparse.eye(3001, 3000) - sparse.eye(3001, 3000, k=-1)
    assert len(dependent_rows(sparse.csr_array(chain))) == 1


def test_the_balances_of_a_long_ring_add_up_to_nothing():
    count = 20_000
    ring = sparse.identity(count) - sparse.eye(count, k=1) - sparse.eye(count, k=1 - count)
    assert len(dependent_rows(sparse.csr_array(ring))) == 1
    assert len(dependent_rows(sparse.csr_array(ring)[:-1])) == 0
