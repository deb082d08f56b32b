"""Make an indefinite QP convex, if possible without moving its solution.

Near a minimum the Hessian need be positive definite only along the active constraints. A penalty
on leaving them supplies the rest, and vanishes at the solution, so Newton's rate is kept. Only
where that is not enough is the diagonal shifted, which shortens the step.
"""

from __future__ import annotations

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._problem.arrays import Bools, Floats, diagonal
from ..._problem.definiteness import definiteness_test
from . import qp

_PIVOT_MARGIN = 1e-11
_SPARE = 1.5  # times the least shift, so that no direction is left without curvature
_FILL = 250_000  # entries that the penalty may add, whatever the problem's size


@dataclass(frozen=True)
class Active:
    """The constraints `rows @ x = targets` that are expected to hold at the solution."""

    rows: sparse.csr_array
    targets: Floats
    equations: Bools


@dataclass(frozen=True)
class Convexified:
    program: qp.QP
    weights: Floats  # of the penalty on each active constraint
    shift: float = 0.0  # 1 would make any Hessian convex


def convexified(program: qp.QP, active: Active, hint: float, elastic: bool) -> Convexified:
    """`hint` is the last shift. If the QP is to be elastic, no constraint can be relied on."""
    hessian = program.hessian
    unchanged = Convexified(program, np.zeros(len(active.targets)))
    sums, worst = _gershgorin(hessian)
    if worst <= 0:
        return unchanged
    weights = _unit_weights(active.rows, _FILL + 10 * (hessian.nnz + program.matrix.nnz))
    test = _test(hessian, _gram(active.rows, weights), sums, worst)
    if test(0.0, 0.0):
        return unchanged
    ladder = worst * 10.0 ** np.arange(-3, 2 if elastic else 7)
    least = _least_shift(lambda shift: test(ladder[-1], shift), hint)
    # A penalty heavier than it need be would only cost the QP its accuracy.
    rung = bisect(ladder[:-1].tolist(), False, key=lambda each: test(each, _SPARE**0.5 * least))
    weights *= 2 * ladder[rung]
    if not elastic:  # PIQP penalises the equations itself, so convexity along them is enough
        weights[active.equations] = 0.0
    hessian = hessian + _gram(active.rows, weights) + _shifts(_SPARE * least, sums, worst)
    gradient = program.gradient - active.rows.T @ (weights * active.targets)
    return Convexified(replace(program, hessian=hessian, gradient=gradient), weights, least)


def shifted_to_convex(hessian: sparse.csr_array) -> sparse.csr_array:
    sums, worst = _gershgorin(hessian)
    if worst <= 0:
        return hessian
    test = _test(hessian, sparse.csr_array(hessian.shape), sums, worst)
    least = _least_shift(lambda shift: test(0.0, shift), 0.0)
    return hessian + _shifts(_SPARE * least, sums, worst)


def _gershgorin(hessian: sparse.csr_array) -> tuple[Floats, float]:
    """Each row's absolute sum, and a bound on the negative curvature."""
    sums, middle = abs(hessian) @ np.ones(hessian.shape[0]), hessian.diagonal()
    return sums, float((sums - np.abs(middle) - middle).max())


def _shifts(shift: float, sums: Floats, worst: float) -> sparse.csr_array:
    """Weighted by row, so that one sharply curved variable does not hold all the others back."""
    return diagonal(shift * np.sqrt(sums * worst))


def _test(
    hessian: sparse.csr_array, gram: sparse.csr_array, sums: Floats, worst: float
) -> Callable[[float, float], bool]:
    """Whether a weight and a shift make the Hessian positive semidefinite, up to rounding."""
    is_definite = definiteness_test(hessian, gram)
    margin, direction = _PIVOT_MARGIN * (sums + 1e-3 * worst), _shifts(1.0, sums, worst).data
    return lambda weight, shift: is_definite(weight, margin + 1e-14 * weight + shift * direction)


def _least_shift(suffices: Callable[[float], bool], hint: float) -> float:
    """To within a factor of 2, unless it has fallen far below the hint."""
    if suffices(0.0):
        return 0.0
    shift = max(hint / 16, 1e-8) if hint else 1e-4
    while shift < 1 and not suffices(shift):
        shift *= 4
    return min(1.0, shift / 2 if suffices(shift / 2) else shift)


def _unit_weights(rows: sparse.csr_array, fill: int) -> Floats:
    """They give each row unit length, and drop any that would make the Hessian dense."""
    squares = rows.power(2) @ np.ones(rows.shape[1])
    if rows.shape[1] ** 2 > fill:
        counts = np.diff(rows.indptr).astype(float)
        order = counts.argsort(kind="stable")
        squares[order[(counts[order] ** 2).cumsum() > fill]] = 0.0
    return np.divide(1.0, squares, out=np.zeros(len(squares)), where=squares > 1e-30)


def _gram(rows: sparse.csr_array, weights: Floats) -> sparse.csr_array:
    kept = rows[weights > 0]
    return sparse.csr_array(kept.T @ (diagonal(weights[weights > 0]) @ kept))
