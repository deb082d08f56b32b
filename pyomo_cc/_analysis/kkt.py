"""The KKT matrix of an active set, equilibrated and factorised."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._problem.arrays import Bools, Floats, diagonal, with_short_indices

_TRACE = 1e-20  # on the diagonal: SuperLU must not be given a structurally singular matrix
_SHIFT = 1e-9  # of a singular reduced Hessian. Less curvature than this then counts as none
_SINGULAR = 1e-4  # the error in a solution of order 1
_ROUNDING = 1e-12
_REFINEMENTS = 4
_EQUILIBRATIONS = 6
NEGLIGIBLE = 1e-7  # a part of a solution, relative to the largest


def kkt_matrix(hessian: sparse.csr_array, jacobian: sparse.csr_array) -> sparse.csr_array:
    """`[[hessian, jacobian.T], [jacobian, 0]]`, where any of the blocks may be empty."""
    (m, n), h, j = jacobian.shape, hessian.tocoo(), jacobian.tocoo()
    rows = np.concatenate([h.row, n + j.row, j.col])
    columns = np.concatenate([h.col, j.col, n + j.row])
    data = np.concatenate([h.data, j.data, j.data])
    return sparse.csr_array((data, (rows, columns)), (n + m, n + m))


class Kkt:
    """The Jacobian's rows must be independent. Vectors have the primal part first.

    `matrix` may be replaced by one nearby: refinement then makes up for the old factors.
    """

    def __init__(
        self, matrix: sparse.csr_array, primal: int, scales: Floats, is_singular: bool = False
    ) -> None:
        """`scales` are a first guess at equilibration. Unless told, it tests for singularity."""
        self.matrix, self.primal = matrix, primal
        self.scales = scales = _equilibrated(abs(matrix), scales)[:, None]
        scaled = diagonal(scales[:, 0]) @ matrix @ diagonal(scales[:, 0])
        self._factors: Any = None
        if 0 < primal == len(scales) - primal:
            self._factors = _Vertex(scaled, primal)
            return
        is_primal = np.arange(len(scales)) < primal
        for shift in (_TRACE, _SHIFT)[is_singular:] if len(scales) else ():
            shifted = scaled + diagonal(np.where(is_primal, shift, -shift * _SHIFT))
            try:
                self._factors = splu(with_short_indices(shifted))
            except RuntimeError:
                if shift == _SHIFT:
                    raise
                continue
            if self._error(1).max(initial=0) < _SINGULAR:
                break

    def rough(self, targets: Floats) -> Floats:
        """A solution for each column, without refinement."""
        if not targets.size:
            return np.zeros(targets.shape)
        return self.scales * self._factors.solve(self.scales * targets)

    def solve(self, targets: Floats) -> tuple[Floats, Bools]:
        """Also whether each column has a solution, which a singular matrix may deny it."""
        solution, size = self.rough(targets), _largest(self.scales * targets)
        for _ in range(_REFINEMENTS):
            residual = targets - self.matrix @ solution
            error = _largest(self.scales * residual)
            if (error <= _ROUNDING * size).all():
                break
            solution += self.rough(residual)
        # At a vertex a force moves only the multipliers, and leaves rounding in the variables.
        primal, dual = map(_largest, np.split(solution / self.scales, [self.primal]))
        solution[: self.primal, primal <= _ROUNDING * dual] = 0.0
        return solution, error <= _SINGULAR * size

    def undetermined(self) -> Bools:
        """The variables in the matrix's null space, which is where refinement makes no headway."""
        error = self._error(_REFINEMENTS)
        largest = error.max(initial=0)
        return error > (10 * NEGLIGIBLE * largest if largest > 10 * _SINGULAR else np.inf)

    def moves(self, solutions: Floats) -> Bools:
        """Which variables each solution changes by more than rounding."""
        scaled = np.abs(solutions / self.scales)[: self.primal]
        return scaled > NEGLIGIBLE * _largest(scaled)

    def _error(self, refinements: int) -> Floats:
        """In each variable, of solving for a known answer."""
        error = np.zeros((len(self.scales), 2))
        error[: self.primal] = np.random.default_rng(0).normal(size=(self.primal, 2))
        error *= self.scales
        for _ in range(refinements):
            error -= self.rough(self.matrix @ error)
        return np.nan_to_num(np.abs(error / self.scales)[: self.primal].max(axis=1), nan=1.0)


class _Vertex:
    """With as many rows as variables, the matrix is block triangular."""

    def __init__(self, matrix: sparse.csr_array, size: int) -> None:
        self._hessian, jacobian = matrix[:size, :size], matrix[size:, :size]
        self._factors = splu(with_short_indices(jacobian + diagonal(np.full(size, _TRACE))))

    def solve(self, targets: Floats) -> Floats:
        forces, gaps = np.split(targets, 2)
        primal = self._factors.solve(gaps) if gaps.any() else gaps
        forces = forces - self._hessian @ primal
        return np.vstack([primal, self._factors.solve(forces, "T") if forces.any() else forces])


def _largest(columns: Floats) -> Floats:
    return np.abs(columns).max(axis=0, initial=0)


def _equilibrated(sizes: sparse.csr_array, scales: Floats) -> Floats:
    """Ruiz's method in the 1-norm. That keeps a dense row from being an early pivot."""
    for _ in range(_EQUILIBRATIONS):
        sums = scales * (sizes @ scales)
        scales = scales / np.sqrt(np.where(sums > 0, sums, 1.0))
    return scales
