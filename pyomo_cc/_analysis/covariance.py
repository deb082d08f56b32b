"""The covariance of a least-squares fit: `variance * inv(J.T @ J)`, as in SciPy's `curve_fit`.

`J` is the Jacobian of the weighted residuals by the parameters, with the other variables
following through the equations. The variance is the sum of squares over the degrees of freedom.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._model.guess import read_guess
from .._problem.arrays import Bools, Floats, Ints, diagonal, with_short_indices
from .active_set import ActiveSet, Unsettled
from .fit_parameters import choose_parameters, find_control
from .parameters import compile_expressions
from .solved import Solved
from .squares import NoSquares, Squares, read_squares

_LARGEST = 20_000_000  # entries of a dense matrix with a column for each parameter
_SINGULAR = 1e-11  # a singular value of a matrix whose columns have unit length
_EXACT = 1e-6  # residuals beside their terms, below which they may be the solver's own error
_INVOLVED = 1e-7  # the share of a vector that lies in some subspace


@dataclass(frozen=True)
class Spread:
    """Arrays are over the chosen variables. Where one is held or undetermined, they have NaN."""

    columns: Ints
    estimates: Floats
    matrix: Floats
    is_held: Bools  # by a bound or an inequality
    is_undetermined: Bools
    residuals: int
    freedom: int
    variance: float
    offset: float  # from the solver's point to the best fit, in standard errors


@np.errstate(all="ignore")
def spread_of(solved: Solved, columns: Ints | None) -> Spread:
    """Of these variables, or else of the parameters."""
    compiled = solved.compiled
    active = ActiveSet(compiled.problem, solved.x, solved.multipliers, read_guess(compiled).typical)
    if compiled.problem.hessian_plan:
        with suppress(Unsettled):  # as under a root at an exact fit. The solver's point will do
            active.settle()
    try:
        squares = read_squares(solved, active)
    except NoSquares as error:
        raise _no_fit(str(error)) from None
    parameters, slopes = _parameters_and_slopes(solved, active, squares)
    if columns is None and (control := find_control([compiled.variables[k] for k in parameters])):
        raise _no_fit(
            f"'{control.name}' is free over time, like a control. If it is being estimated, pass "
            "the Vars that you want"
        )
    columns = parameters if columns is None else columns
    residuals, jacobian, gain = _residuals(solved, active.x, squares)
    moves = slopes @ _open_directions(active, parameters, slopes, squares.definitions)
    rows = moves[columns]
    is_held = _lengths(rows) <= _INVOLVED * _lengths(slopes[columns])
    is_held &= slopes[columns].any(axis=1)
    is_held |= active.is_tight[active.problem.m + columns]
    lengths, values, axes = _singular_values(jacobian, moves)
    rank = int((values > _SINGULAR).sum())
    along = (rows / lengths) @ axes.T
    is_undetermined = ~is_held & (_lengths(along[:, rank:]) > _INVOLVED * _lengths(along))
    if (freedom := len(residuals) - rank) < 1:
        raise _too_few(len(residuals), len(parameters))
    variance = float(residuals @ residuals) / freedom
    root = along[:, :rank] / values[:rank]
    root[is_held | is_undetermined] = np.nan
    matrix = variance * (root @ root.T)
    matrix[is_held | is_undetermined] = matrix[:, is_held | is_undetermined] = np.nan
    estimates, offset = solved.x[columns], 0.0
    if np.linalg.norm(residuals) > _EXACT * np.linalg.norm(abs(jacobian) @ np.abs(active.x)):
        gradient = axes[:rank] @ (residuals @ jacobian @ moves / lengths)
        offset = float(np.sqrt((gain + np.sum((gradient / values[:rank]) ** 2)) / variance))
    return Spread(
        columns,
        estimates,
        matrix,
        is_held,
        is_undetermined,
        len(residuals),
        freedom,
        variance,
        offset,
    )


def _no_fit(reason: str) -> ValueError:
    return ValueError(f"A covariance needs a least-squares fit, and this model is none: {reason}.")


def _too_few(squares: int, parameters: int) -> ValueError:
    return _no_fit(
        "it must have more squares in its objective than parameters, and has "
        f"{squares:,} for {parameters:,}"
    )


def _parameters_and_slopes(
    solved: Solved, active: ActiveSet, squares: Squares
) -> tuple[Ints, Floats]:
    """Also every variable's derivatives by the parameters, each of those in its own size."""
    problem, units = active.problem, active.units
    free = np.flatnonzero(problem.movable)
    is_equation = np.append(problem.equations, np.zeros(problem.n, bool))
    is_equation[squares.definitions] = True
    rows = active.independent(is_equation, free)
    count = len(free) - len(rows)
    if not count:
        raise _no_fit("its equations determine every Var. Unfix those that are to be estimated")
    if count * max(problem.n, len(squares.residuals)) > _LARGEST:
        raise ValueError(
            f"This fit is too large for a covariance: {count:,} parameters, with {problem.n:,} "
            f"Vars and {len(squares.residuals):,} residuals. Fix some parameters, and solve again."
        )
    jacobian = sparse.csr_array((active.at.jacobian[rows] @ diagonal(units))[:, free])
    jacobian = sparse.csr_array(diagonal(1 / abs(jacobian).sum(axis=1)) @ jacobian)
    chosen = choose_parameters(solved.compiled, free, jacobian, squares.totals)
    slopes = np.zeros((problem.n, count))
    slopes[free[chosen], np.arange(len(chosen))] = 1.0
    if len(rows):
        others = np.setdiff1d(np.arange(len(free)), chosen)
        try:
            factors = splu(with_short_indices(jacobian[:, others]))
        except (RuntimeError, ValueError):
            raise _no_fit("its equations are singular at the solution") from None
        slopes[free[others]] = -factors.solve(jacobian[:, chosen].toarray())
    return free[chosen], slopes * units[:, None]


def _residuals(
    solved: Solved, x: Floats, squares: Squares
) -> tuple[Floats, sparse.csr_array, float]:
    """Weighted, with their Jacobian, and by how much their squares beat the solver's."""
    problem = compile_expressions(solved.compiled, squares.residuals)
    others, roots = problem.bounds.lower[len(x) :], np.sqrt(squares.weights)
    old, new = (roots * problem.evaluate(np.append(each, others))[1] for each in (solved.x, x))
    jacobian = problem.derivatives(np.append(x, others))[1][:, : len(x)]
    return new, sparse.csr_array(diagonal(roots) @ jacobian), max(float(old @ old - new @ new), 0.0)


def _open_directions(
    active: ActiveSet, parameters: Ints, slopes: Floats, definitions: list[int]
) -> Floats:
    """A basis of the parameters' moves that keep the active inequalities and bounds."""
    m, jacobian = active.problem.m, active.at.jacobian
    is_free = ~active.is_tight[m + parameters]
    basis = np.eye(len(parameters))[:, is_free]
    holds = active.is_active & ~active.is_equation
    holds[m + parameters] = holds[definitions] = False
    rows = np.flatnonzero(holds)
    if not len(rows) or not is_free.any():
        return basis
    changes = (jacobian[rows] @ slopes)[:, is_free] / active.sizes[rows, None]
    _, values, axes = np.linalg.svd(np.linalg.qr(changes, "r"))
    return basis @ axes[(values > _INVOLVED).sum() :].T


def _singular_values(jacobian: sparse.csr_array, moves: Floats) -> tuple[Floats, Floats, Floats]:
    """Of `jacobian @ moves` over its columns' lengths: those, the values and the right vectors."""
    reduced = jacobian @ moves
    if not np.isfinite(reduced).all():
        raise _no_fit("its residuals have no finite derivatives at the solution")
    lengths = _lengths(reduced.T)
    is_rounding = lengths <= _SINGULAR * _lengths((abs(jacobian) @ np.abs(moves)).T)
    lengths[is_rounding], reduced[:, is_rounding] = 1.0, 0.0
    _, values, axes = np.linalg.svd(np.linalg.qr(reduced / lengths, "r"))
    return lengths, values, axes


def _lengths(rows: Floats) -> Floats:
    return np.linalg.norm(rows, axis=1)
