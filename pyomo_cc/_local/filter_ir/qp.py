"""Convex quadratic programs, solved by PIQP."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError
from scipy import sparse

from ..._problem.arrays import Floats, diagonal
from ..._problem.problem import Box

_ITERATIONS = 60


@dataclass(frozen=True)
class QP:
    """Minimise `gradient @ x + x @ hessian @ x / 2`, with `matrix @ x` within `limits`."""

    hessian: sparse.csr_array
    gradient: Floats
    matrix: sparse.csr_array
    limits: Box
    bounds: Box

    def with_columns(self, columns: Any, cost: float, curvature: float, least: float) -> QP:
        """With further variables, all alike, that enter the constraints by these columns."""
        ones = np.ones(columns.shape[1])
        return QP(
            sparse.csr_array(sparse.block_diag([self.hessian, diagonal(curvature * ones)], "csr")),
            np.append(self.gradient, cost * ones),
            sparse.csr_array(sparse.hstack([self.matrix, columns], "csr")),
            self.limits,
            Box.stack(self.bounds, Box.full(len(ones), least, np.inf)),
        )

    def elastic(self, price: float) -> QP:
        """Each constraint may be violated, at this price for each unit."""
        identity = diagonal(np.ones(len(self.limits)))
        parts = identity[np.isfinite(self.limits.lower)], -identity[np.isfinite(self.limits.upper)]
        return self.with_columns(sparse.vstack(parts, "csr").T.tocsr(), price, 0.0, 0.0)


@dataclass(frozen=True)
class Solution:
    """A multiplier is positive at an upper limit and negative at a lower one."""

    x: Floats
    multipliers: Floats
    bound_multipliers: Floats


def library() -> Any:
    try:
        import piqp
    except (ImportError, OSError) as error:
        raise ApplicationError(
            f"cc_local_solver='filter_ir' needs the QP solver PIQP, which does not load ({error}). "
            "Run 'pip install piqp', or install pyomo_cc with its extra 'filter'."
        ) from error
    return piqp


def solve(qp: QP, accuracy: float) -> Solution | None:
    """None if the constraints are inconsistent, or PIQP fails."""
    lower, upper = qp.limits.lower, qp.limits.upper
    equal = lower == upper
    ranged = ~equal & (np.isfinite(lower) | np.isfinite(upper))
    # PIQP stalls on a steep objective, and loses its small terms if it is scaled all the way down.
    size = np.sqrt(max(np.abs(qp.hessian.data).max(initial=1.0), np.abs(qp.gradient).max()))
    solver = _solver(accuracy / np.sqrt(size), accuracy / 100)
    solver.setup(
        sparse.csc_matrix(qp.hessian / size),
        qp.gradient / size,
        sparse.csc_matrix(qp.matrix[equal]),
        lower[equal],
        sparse.csc_matrix(qp.matrix[ranged]),
        lower[ranged],
        upper[ranged],
        qp.bounds.lower,
        qp.bounds.upper,
    )
    status, result = solver.solve(), solver.result
    if status != library().PIQP_SOLVED and not _is_near(result.info):
        return None
    multipliers = np.zeros(len(lower))
    multipliers[equal], multipliers[ranged] = result.y, result.z_u - result.z_l
    parts = np.array(result.x), size * multipliers, size * (result.z_bu - result.z_bl)
    return Solution(*parts) if all(np.isfinite(part).all() for part in parts) else None


def _solver(absolute: float, relative: float) -> Any:
    solver = library().SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = absolute
    settings.eps_rel = settings.eps_duality_gap_rel = relative
    settings.reg_lower_limit, settings.max_iter = 1e-12, _ITERATIONS
    return solver


def _is_near(info: Any) -> bool:
    """Short of the accuracy asked, PIQP may stop, or even claim infeasibility, at a good step."""
    gap = min(info.duality_gap, info.duality_gap_rel)
    return bool(info.iter > 0 and info.primal_res < 1e-6 and gap < 1e-4)
