"""Doubts that concern a whole search, and leave its status as it is."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._assessment.assessment import gain
from .._assessment.defect import Defect, worst
from .._assessment.tolerances import CLEAR_GAIN, FEASIBILITY, NEGLIGIBLE, ROUNDING
from .._heuristics import defects, elsewhere, equations, nonsmooth
from .._heuristics.forms import nonsmooth_terms
from .._launch.history import History
from .._launch.launcher import LaunchRecord
from .._process.clock import NEVER
from .._starts.blocks.roots import RootPreference
from .._starts.blocks.structure import Singularity
from .._starts.completion import simulation_order
from .._starts.fitting.refine import undetermined


def remarks(history: History, winner: LaunchRecord | None) -> Iterator[Defect]:
    instance = history.instance
    if not instance.judge.is_checking:
        return
    if winner is None or instance.is_simulation:
        yield from _singular_parts(history)
    if winner is None:
        was_swept = instance.is_simulation and history.tried(equations.block_by_block.__name__)
        if was_swept and (block := equations.swept(history).first_unsolved):
            yield Defect("unsolved_block", rows=block.rows, columns=block.columns, size=len(block))
    elif instance.roots:
        yield from _other_roots(history, winner, instance.roots)
    elif instance.problem.has_objective:
        yield from _undetermined(history, winner)
        yield from _beaten(history, winner)


def _undetermined(history: History, winner: LaunchRecord) -> Iterator[Defect]:
    x = winner.end.x
    fit = None if winner.end.is_isolated else history.instance.fit
    if fit and fit.is_free_at(x):
        if len(columns := undetermined(fit, fit.start_from(x, NEVER))):
            yield Defect("undetermined", columns=columns)
    elif len(columns := elsewhere.idle(history.instance, winner)):
        # If a wide search has found nothing better, only a value that has drifted is worth a word.
        if history.tried(elsewhere.wide_search_for_better.__name__):
            typical = history.instance.guess.typical_or_one[columns]
            columns = columns[NEGLIGIBLE * np.abs(x[columns]) > typical]
        if len(columns):
            yield Defect("idle", columns=columns, size=x[columns[0]])


def _beaten(history: History, winner: LaunchRecord) -> Iterator[Defect]:
    """The check cannot see past a double zero, but a smoothed launch has."""
    other = nonsmooth.better_but_loose(history)
    if other and len(rows := nonsmooth_terms(history.instance, winner.end.x).double_zeros()):
        yield Defect("double_zero", rows=rows, error=gain(other.end, winner.end))
    approaches = (each for each in history.launches if _approaches_better(each, winner))
    other = defects.beaten(history) or next(approaches, None)
    if other:
        yield Defect("beaten", error=gain(other.best, winner.end), size=history.index(other) + 1)


def _approaches_better(record: LaunchRecord, winner: LaunchRecord) -> bool:
    """It is running away; or it does not quite hold, but keeps the objective of a looser end."""
    end, before = record.end, record.plan.confirms
    if not (
        record.converged and winner.succeeded and gain(end, winner.end) > CLEAR_GAIN * end.scale
    ):
        return False
    has_stayed = before is not None and abs(end.objective - before) <= FEASIBILITY * end.scale
    is_tight = end.violation <= winner.end.violation + ROUNDING
    return (has_stayed and is_tight) or bool(end.find("runaway") and defects.beats(end, winner.end))


def _singular_parts(history: History) -> Iterator[Defect]:
    """With freedom, variables are meant to be left over, and equations that hold do no harm."""
    instance, problem = history.instance, history.instance.problem
    if not problem.equations.any() or not (parts := Singularity.of(problem)).surplus:
        return
    is_missed = np.isin(parts.surplus_rows, instance.judge.violated(history.best_point.x)).any()
    # Variables that are left over are for an objective to decide.
    is_decided = problem.has_objective and history.is_solved
    is_singular = parts.lacking and not (problem.has_freedom or is_decided)
    if is_singular or is_missed or not (parts.lacking or history.is_solved):
        yield Defect("overdetermined", rows=parts.surplus_rows, size=parts.surplus)
    if is_singular:
        yield Defect("underdetermined", columns=parts.loose_columns, size=parts.lacking)


def _other_roots(history: History, winner: LaunchRecord, roots: RootPreference) -> Iterator[Defect]:
    instance, x, problem = history.instance, winner.end.x, history.instance.problem
    if not roots.given.any() or (winner.shows_dependence and problem.has_objective):
        return
    odd = roots.pressed(x)
    ends = (each.end for each in history.launches if each.succeeded)
    if other := next((each for each in ends if roots.differ(x, each.x).any()), None):
        differs = roots.differ(x, other.x)
        if gain(winner.end, other):  # the objective has chosen, as between any two local optima
            return
        if (odd | roots.far(x))[differs].any():
            k = (columns := worst(differs * (2 + np.abs(roots.costs(other.x) - roots.costs(x)))))[0]
            yield Defect("two_roots", columns=columns, error=other.x[k], size=x[k])
            return
    if (
        not history.tried(equations.block_by_block.__name__)
        or equations.swept(history).unsolved.any()
    ):
        odd |= roots.far(x) & (not instance.options.retries)  # nothing has confirmed this root
    elif odd.any():  # a variable that its own equation puts at a bound has no other place
        order = simulation_order(problem, instance.guess)
        odd[order.columns[np.bincount(order.blocks)[order.blocks] == 1]] = False
    if (odd := odd & problem.in_nonlinear_terms).any():
        odd &= instance.box.upper - instance.box.lower > FEASIBILITY * np.abs(roots.values)
    if odd.any():
        k = (columns := worst(odd * (2 + roots.costs(x))))[0]
        yield Defect("root", columns=columns, error=roots.values[k], size=x[k])
