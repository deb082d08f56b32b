"""Doubts that concern a whole search, and leave its status as it is."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._process.clock import NEVER
from .._starts.blocks.structure import Singularity
from .._starts.completion import simulation_order
from .._starts.fitting.refine import undetermined
from .._verify.suspicion import DOUBT, Suspicion, worst
from .launcher import LaunchRecord
from .search import Search
from .troubles.better import beater, drifted
from .troubles.corners import has_beaten
from .troubles.relaunch import corners_at

_TOLD = 2 * DOUBT
_WORSE = 1e-6


def remarks(search: Search, winner: LaunchRecord | None) -> Iterator[Suspicion]:
    if not search.options.verify:
        return
    if winner is None or search.is_simulation:
        yield from _singular_parts(search)
    if winner is not None and search.is_simulation:
        yield from _other_roots(search, winner)
    if winner is not None and search.problem.has_objective and not search.is_simulation:
        yield from _undetermined(search, winner)
        yield from _double_zeros(search, winner)
        yield from _beaten(search, winner)
    block = search.swept.first_unsolved if search.swept and search.is_simulation else None
    if winner is None and block:
        yield Suspicion("unsolved_block", _TOLD, block.rows, block.columns, size=len(block))


def _undetermined(search: Search, winner: LaunchRecord) -> Iterator[Suspicion]:
    x = winner.end.x
    if (fit := search.fit) and fit.is_free_at(x):
        if len(columns := undetermined(fit, fit.start_from(x, NEVER))):
            yield Suspicion("undetermined", _TOLD, columns=columns)
    elif len(columns := drifted(search, winner)):
        yield Suspicion("adrift", _TOLD, columns=columns, size=x[columns[0]])


def _double_zeros(search: Search, winner: LaunchRecord) -> Iterator[Suspicion]:
    """The check cannot see past them, but a smoothed launch has."""
    better = next((each for each in search.records if has_beaten(each, winner)), None)
    if better and len(rows := corners_at(search, winner.end.x).double_zeros()):
        gain = winner.end.objective - better.end.objective
        yield Suspicion("double_zero", _TOLD, rows=rows, error=gain)


def _beaten(search: Search, winner: LaunchRecord) -> Iterator[Suspicion]:
    if search.succeeded(winner) and (other := beater(search, winner)):
        number = 1 + next(k for k, each in enumerate(search.records) if each is other)
        gain = winner.end.objective - other.best.objective
        yield Suspicion("beaten", _TOLD, error=gain, size=number)


def _singular_parts(search: Search) -> Iterator[Suspicion]:
    """With freedom, variables are meant to be left over, and equations that hold do no harm."""
    problem = search.problem
    if not problem.equations.any() or not (parts := Singularity.of(problem)).surplus:
        return
    x, is_singular = search.best().x, parts.lacking and not problem.has_freedom
    is_missed = (problem.violations(x) > search.allowed(x))[parts.surplus_rows].any()
    is_refused = not (parts.lacking or search.is_solved)
    if is_singular or is_missed or is_refused:
        yield Suspicion("overdetermined", _TOLD, rows=parts.surplus_rows, size=parts.surplus)
    if is_singular:
        yield Suspicion("underdetermined", _TOLD, columns=parts.loose_columns, size=parts.lacking)


def _other_roots(search: Search, winner: LaunchRecord) -> Iterator[Suspicion]:
    x, guess, problem = winner.end.x, search.guess, search.problem
    if not guess.given.any():
        return
    odd = guess.pressed(x)
    # A root with a worse objective is just another local optimum.
    ends = (each.end for each in search.records if search.succeeded(each))
    most = winner.end.objective + _WORSE * abs(winner.end.objective)
    other = next((y.x for y in ends if y.objective <= most and guess.differ(x, y.x).any()), None)
    if other is not None and (odd | guess.far(x))[guess.differ(x, other)].any():
        gaps = np.abs(guess.costs(other) - guess.costs(x))
        k = (columns := worst(guess.differ(x, other) * (2 + gaps)))[0]
        yield Suspicion("two_roots", _TOLD, columns=columns, error=other[k], size=x[k])
        return
    if search.swept is None or search.swept.unsolved.any():  # nothing has confirmed this root
        odd |= guess.far(x) & (not search.options.retries)
    elif odd.any():  # a variable that its own equation puts at a bound has no other place
        order = simulation_order(problem, search.clues)
        odd[order.columns[np.bincount(order.blocks)[order.blocks] == 1]] = False
    if (odd := odd & problem.in_nonlinear_terms).any():
        k = (columns := worst(odd * (2 + guess.costs(x))))[0]
        yield Suspicion("root", _TOLD, columns=columns, error=guess.values[k], size=x[k])
