"""How large a problem's variables and rows are at a point, whatever their units.

A row's size is that of its terms. A variable's is its value, or else the value at which it would
start to matter in one of its rows. The hard case is a row whose terms all vanish together, such as
`x * y == 0`: it has no size of its own, and takes one from its variables.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Floats, finite_or_zero
from .problem import TERM_ERROR, Problem

_NIL = 1e-3  # of a variable's typical size, at which it may stand for 0
_VANISHES = 1e-3  # the share of a row's terms that is left once such variables are 0
_SENSITIVITY = 0.1  # the weight of a row's slopes beside its terms, which can hide them
_UNEVEN = 2.4  # radians: the cosines of its multiples follow no pattern that a model would
_ROUNDS = 4
_LEFT_OVER = 1e-7  # a smaller value may be what an earlier solve made of 0
_TELLING = 1e4  # a larger bound may be a stand-in for none
RANGE = 1e-100, 1e100


@dataclass(frozen=True)
class Sizes:
    """Arrays over rows have the objective last. Its constant is no part of its size."""

    values: Floats
    slopes: Floats  # laid out like the Jacobian, and 0 where undefined
    rows: Floats
    variables: Floats  # a move that changes something
    fine: Floats  # the same, but no larger than the value or 1: for what counts as an error

    @classmethod
    @np.errstate(all="ignore")
    def at(cls, problem: Problem, x: Floats, typical: Floats) -> Sizes:
        """`typical` is NaN where unknown."""
        pattern, evaluator = problem.jacobian_plan.outputs, problem.evaluator
        values, terms = evaluator.values(x).copy(), finite_or_zero(problem.term_sizes())
        slopes, size = finite_or_zero(evaluator.jacobian()), np.abs(x)
        steepness = np.abs(slopes)
        moved = np.bincount(pattern.rows, steepness * size[pattern.columns], len(terms))
        rows = terms + _SENSITIVITY * moved
        if problem.rounding is not None:  # constants that have cancelled are terms too
            rows[:-1] += finite_or_zero(problem.rounding * (problem.row_lengths == 0)) / TERM_ERROR
        cap = np.where(np.isnan(typical), 1.0, typical)
        nil = size <= _NIL * np.minimum(cap, 1.0)
        nearest_zero = problem.bounds.clip(np.zeros(problem.n))
        # At a minimum of 0, as in an exact fit, an objective's size shows only nearby.
        rows[-1] += (bend := _swing(problem, np.where(nil, 0.0, x), np.where(nil, 0.0, size)))
        alive = rows > 0
        reach = rows[pattern.rows] / steepness
        for _ in range(_ROUNDS):
            if (vanishing := nil & (size > 0)).any():
                evaluator.values(np.where(nil, nearest_zero, x))
                left = problem.term_sizes()
                alive = ~(left <= _VANISHES**3 * terms) | (problem.limit_sizes > 0)
                alive[-1] = not left[-1] + bend <= _VANISHES * terms[-1]
                alive |= (terms == 0) & (rows > 0)
            floor = cap.copy()
            np.fmin.at(floor, pattern.columns, np.where(alive[pattern.rows], reach, np.inf))
            matters = vanishing & (size > _VANISHES * floor)
            if alive.all() or not matters.any():
                break
            nil &= ~matters
        fine = np.maximum(size, np.minimum(floor, 1.0))
        if not alive.all():
            borrowed = np.bincount(pattern.rows, steepness * fine[pattern.columns], len(rows))
            rows = np.where(alive, rows, np.maximum(rows, borrowed))
            if not alive[-1]:
                rows[-1] += _swing(problem, x, fine)
        variables = np.where(size <= _VANISHES * floor, floor, fine)
        return cls(values, slopes, rows, variables.clip(*RANGE), fine.clip(*RANGE))


def _swing(problem: Problem, x: Floats, sizes: Floats) -> float:
    """The lesser change in the objective, for a small move one way and the other."""
    if not problem.nonlinear[-1]:
        return 0.0
    move = _SENSITIVITY * sizes * np.cos(_UNEVEN * np.arange(len(x)))
    objective, *beside = (float(problem.evaluator.values(y)[-1]) for y in (x, x + move, x - move))
    changes = [abs(each - objective) for each in beside]
    return float(min((each for each in changes if each < np.inf), default=0.0))


def typical_sizes(problem: Problem, start: Floats, scales: Floats | None = None) -> Floats:
    """What the model says of each variable's size: its scaling factor, start or bounds."""
    lower, upper = problem.bounds.lower, problem.bounds.upper
    widest = np.maximum(np.abs(lower), np.abs(upper))
    typical = np.where((widest > 0) & (widest <= _TELLING), widest, np.nan)
    typical = np.where(np.abs(start) > _LEFT_OVER, np.fmin(np.abs(start), widest), typical)
    least = np.abs(problem.bounds.clip(np.zeros(problem.n)))
    typical = np.where(least > 0, np.fmax(typical, np.where(least > 1, least, np.nan)), typical)
    typical[typical == 0] = np.nan
    return typical if scales is None else np.where(np.isnan(scales), typical, 1 / scales)


@np.errstate(all="ignore")
def start_sizes(problem: Problem, x: Floats, typical: Floats) -> Floats:
    """Sizes far from a solution. An unknown one is what would balance the variable's rows."""
    pattern, sizes = problem.jacobian_plan.outputs, typical.copy()
    for _ in range(_ROUNDS):
        unknown: Bools = np.isnan(sizes)
        if not unknown.any():
            break
        problem.evaluator.values(x)
        steepness = np.abs(finite_or_zero(problem.evaluator.jacobian()))
        rows = problem.limit_sizes.copy()
        np.fmax.at(rows, pattern.rows, steepness * sizes[pattern.columns])
        logs = np.log(rows[pattern.rows] / steepness)
        usable = np.isfinite(logs) & (pattern.rows < problem.m)
        columns = pattern.columns[usable]
        means = np.bincount(columns, logs[usable], problem.n) / np.bincount(
            columns, None, problem.n
        )
        sizes[unknown] = np.exp(means[unknown])
    widest = np.maximum(np.abs(problem.bounds.lower), np.abs(problem.bounds.upper))
    sizes = np.where(np.isnan(sizes), np.where(x != 0, np.abs(x), 1.0), sizes)
    return np.minimum(sizes, np.where(widest > 0, widest, np.inf)).clip(*RANGE)
