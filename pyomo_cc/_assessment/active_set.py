"""The directions in which a point can move while its active constraints and bounds hold."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from .._problem.arrays import Floats, Ints
from .point import KKTPoint
from .tolerances import FEASIBILITY, ROUNDING

_SMALL = 50  # free variables, up to which dense algebra costs nothing beside the solve


class ActiveSet:
    """Everything is over the free variables, each in units of its own size."""

    def __init__(self, point: KKTPoint) -> None:
        self._point, self.free = point, np.flatnonzero(~point.held)
        self.is_small = len(self.free) <= _SMALL and point.hessian is not None

    @cached_property
    def jacobian(self) -> tuple[Floats, Ints, Ints, tuple[int, int]]:
        """The active rows, scaled to unit length: their entries and their shape."""
        active = self._point.active
        data, rows, columns = self._point.unit_rows(active, ~self._point.held)
        shape = int(active.sum()), len(self.free)
        return data, (active.cumsum() - 1)[rows], self.free.searchsorted(columns), shape

    @cached_property
    def reduced_hessian(self) -> tuple[Floats, Floats]:
        """Its eigenvalues, and their directions."""
        data, rows, columns, shape = self.jacobian
        basis = np.eye(len(self.free))
        if len(data):
            jacobian = np.zeros(shape)
            jacobian[rows, columns] = data
            squares, vectors, _ = lapack.dsyevd(jacobian.T @ jacobian)
            basis = vectors[:, squares < ROUNDING * len(self.free)]
        if not basis.size:
            return np.empty(0), basis
        hessian = basis.T @ self._hessian() @ basis
        is_finite = np.isfinite(hessian).all()
        bends, vectors, _ = lapack.dsyevd(hessian if is_finite else np.nan_to_num(hessian))
        return bends, basis @ vectors

    @property
    def is_definite(self) -> bool:
        """Clearly so. False where that would cost anything to tell."""
        bends = self.reduced_hessian[0] if self.is_small else np.zeros(1)
        return bool(bends.min(initial=np.inf) > FEASIBILITY * bends.max(initial=self._point.scale))

    def _hessian(self) -> Floats:
        point, free = self._point, self.free
        plan, units = point.problem.hessian_plan, point.sizes.variables
        assert plan is not None and point.hessian is not None
        kept = ~(point.held[plan.rows] | point.held[plan.columns])
        i, j = plan.rows[kept], plan.columns[kept]
        hessian, places = np.zeros((len(free),) * 2), (free.searchsorted(i), free.searchsorted(j))
        hessian[places] = hessian[places[::-1]] = point.hessian[kept] * units[i] * units[j]
        return hessian
