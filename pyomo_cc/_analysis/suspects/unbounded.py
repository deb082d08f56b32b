"""The Vars along which the objective improves without end, and what would stop it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Any

import numpy as np

from ..._model.checks import some_names
from ..._model.compiler import CompiledModel
from ..._problem.arrays import Floats, Ints, finite_or_zero
from ..._problem.problem import Box, Problem
from ..parameters import parametrise
from .candidates import is_allowed
from .data import LOWER, UPPER, Change, Data, end_of
from .equations import deactivated, defined_by
from .evidence import END, HAS_END, STRONG, Evidence, is_active, is_fixed
from .siblings import Siblings, declared, is_first
from .suspect import Suspect, sentences, shown
from .trials import Trials

_RADII = 1e3, 1e5  # of two boxes around the start, in units of the variables
_GROWTH = 3.0  # from one box to the other, of a variable along the ray
_MOST_FOUND, _MOST_TRIED = 4, 10
_GAINS = re.compile(r"profit|revenue|yield|utility|welfare|return|npv", re.IGNORECASE)
_LOSSES = re.compile(r"cost|loss|error|risk|sse|weight|time", re.IGNORECASE)


@dataclass(frozen=True)
class Ray:
    columns: Ints
    signs: Ints


@dataclass(frozen=True)
class _Lead:
    score: float
    suspect: Suspect  # as it reads if the trial succeeds
    model: Callable[[], CompiledModel]


def find_ray(trials: Trials, is_known: bool) -> Ray | None:
    """By the optima in two boxes. If those do not tell and `is_known`, by the solve's own end."""
    problem, start, units = trials.solved.compiled.problem, trials.start, trials.units
    near = _in_box(trials, problem, start, _RADII[0])
    far = None if near is None else _in_box(trials, problem, near, _RADII[1])
    if near is not None and far is not None and _is_at_wall(trials, far, _RADII[1]):
        moves = (far - near) / units
        is_along = np.abs(moves) > np.maximum(_GROWTH * np.abs(near - start) / units, 1.0)
    elif is_known:
        moves = finite_or_zero((trials.solved.x - start) / units)
        is_along = np.abs(moves) >= np.sqrt(np.abs(moves).max())
    else:
        return None
    columns = np.flatnonzero(is_along & (problem.bounds.room(start, moves) == inf) & (moves != 0))
    return Ray(columns, np.sign(moves[columns]).astype(int)) if len(columns) else None


def _in_box(trials: Trials, problem: Problem, x: Floats, radius: float) -> Floats | None:
    start, units, bounds = trials.start, trials.units, problem.bounds
    box = Box(
        np.where(bounds.lower > -inf, bounds.lower, start - radius * units),
        np.where(bounds.upper < inf, bounds.upper, start + radius * units),
    )
    slopes = finite_or_zero(problem.derivatives(x)[0])
    units = np.maximum(units, np.abs(x))
    return trials.minimum(problem.with_bounds(box), x, units, np.abs(slopes * units).max())


def _is_at_wall(trials: Trials, x: Floats, radius: float) -> bool:
    moves, bounds = x - trials.start, trials.solved.compiled.problem.bounds
    is_open = bounds.room(x, moves) == inf
    return bool((is_open & (np.abs(moves) > 0.999 * radius * trials.units)).any())


class Unboundedness:
    def __init__(self, trials: Trials, data: Data, ray: Ray) -> None:
        self._trials, self._data, self._ray = trials, data, ray
        self._compiled = compiled = trials.solved.compiled
        self._siblings = Siblings(compiled.model)
        self._defined = defined_by(compiled.constraints)

    def suspects(self) -> Iterator[Suspect]:
        ends = [*zip(self._ray.columns.tolist(), self._ray.signs.tolist(), strict=True)]
        leads = [lead for column, side in ends for lead in self._stops(column, side)]
        leads.sort(key=lambda lead: -lead.score)
        along = list({id(v): v for v in (e.suspect.components[0] for e in leads)}.values())
        leads += [*self._deactivated(along), *self._parameters(), *self._sense()]
        leads.sort(key=lambda lead: -lead.score)
        ray = f"The objective improves without end along {some_names(along)}."
        found = 0
        for lead in leads[:_MOST_TRIED]:
            if found == _MOST_FOUND or not self._trials.can_go_on():
                break
            if self._is_stopped(lead.model()):
                advice = sentences(lead.suspect.advice, "" if found else ray)
                yield replace(lead.suspect, advice=advice)
                found += 1
        yield from self._wholes(ends) if not found else ()
        yield Suspect("unbounded", (*along,), f"{ray} Look for a missing bound or constraint.")

    def _is_stopped(self, model: CompiledModel) -> bool:
        """A solve that diverges is slow to give up, so a launch in a box goes first."""
        trials = self._trials
        if model.problem.n == len(trials.start):
            x = _in_box(trials, model.problem, trials.start, _RADII[1])
            if x is not None and _is_at_wall(trials, x, _RADII[1]):
                return False
        return trials.solve(model) is not None

    def _stops(self, column: int, side: int) -> Iterator[_Lead]:
        """A bound or a fix for one Var along the ray."""
        compiled, siblings = self._compiled, self._siblings
        variable, start = compiled.variables[column], float(compiled.start[column])
        name, word = declared(variable).local_name, "lower" if side == LOWER else "upper"
        score = -1.0 if id(variable) in self._defined else 0.0  # it only follows the others
        if (share := max(siblings.shares(variable, is_fixed))) > 0.3:
            advice = (
                f"'{variable.name}' is free, while others of '{name}' are fixed; the model can be "
                f"solved if it is fixed at {shown(start)}."
            )
            suspect = Suspect("unfixed", (variable,), advice, start)
            yield _Lead(score + 6 * share**2, suspect, partial(self._bounded, [column], 0, start))
        share, clue = max(siblings.shares(variable, HAS_END[side])), ""
        if share > 0.3 and (spread := siblings.spread(variable, END[side])):
            value, clue = (
                spread.low if side == LOWER else spread.high,
                f"Others of '{name}' have one.",
            )
        else:
            value = self._plain_bound(column, side)
        score += 5 * share**2 + self._oddity(column, side)
        advice = (
            f"'{variable.name}' has no {word} bound; the model can be solved with one of "
            f"{shown(value)}."
        )
        suspect = Suspect(f"{word}_bound", (variable,), sentences(advice, clue), value)
        yield _Lead(score, suspect, partial(self._bounded, [column], side, value))

    def _plain_bound(self, column: int, side: int) -> float:
        """0 for a Var that turns negative, and else a round number beyond its size."""
        start, bounds = self._compiled.start[column], self._compiled.problem.bounds
        if side == LOWER and start >= 0 and bounds.upper[column] > 0:
            return 0.0
        size = max(self._trials.units[column], abs(self._trials.start[column]))
        return float(side * 10 ** np.ceil(np.log10(size) + 0.5))

    def _oddity(self, column: int, side: int) -> float:
        """Most quantities cannot be negative, and a design variable tends to have both bounds."""
        has_other = abs(end_of(self._compiled.problem.bounds, -side)[column]) < inf
        is_negative = side == LOWER and self._compiled.start[column] >= 0
        return 1.0 * is_negative + 0.5 * (has_other and side == LOWER)

    def _bounded(self, columns: list[int], side: int, value: float) -> CompiledModel:
        problem = self._compiled.problem
        bounds = Box(problem.bounds.lower.copy(), problem.bounds.upper.copy())
        for each in (side,) if side else (LOWER, UPPER):
            end_of(bounds, each)[columns] = value
        return replace(self._compiled, problem=problem.with_bounds(bounds))

    def _wholes(self, ends: list[tuple[int, int]]) -> Iterator[Suspect]:
        """A declaration that lacks a bound leaves many rays."""
        variables, bounds = self._compiled.variables, self._compiled.problem.bounds
        parents = {(id(declared(variables[k])), side): k for k, side in ends}
        ranked = sorted(parents.items(), key=lambda item: -self._oddity(item[1], item[0][1]))
        for (parent, side), column in ranked[:_MOST_FOUND]:
            is_open = np.isinf(end_of(bounds, side))
            columns = [
                k for k, v in enumerate(variables) if id(declared(v)) == parent and is_open[k]
            ]
            value = side * max(side * self._plain_bound(k, side) for k in columns) + 0.0
            if len(columns) < 2 or not self._trials.can_go_on():
                continue
            if self._is_stopped(self._bounded(columns, side, value)):
                whole, word = declared(variables[column]), "lower" if side == LOWER else "upper"
                advice = f"'{whole.name}' has no {word} bound; the model can be solved if every "
                yield Suspect(f"{word}_bound", (whole,), f"{advice}member has {shown(value)}.")

    def _deactivated(self, along: list[Any]) -> Iterator[_Lead]:
        ids, compiled = set(map(id, along)), self._compiled
        for constraint, variables in deactivated(compiled):
            if ids.intersection(map(id, variables)):
                share = max(self._siblings.shares(constraint, is_active))
                clue = "Its siblings are active." if share > 0.6 else ""
                advice = f"'{constraint.name}' is deactivated; the model can be solved with it."
                suspect = Suspect("deactivated", (constraint,), sentences(advice, clue))
                score = 2.5 + 4 * share**2 * (0.3 if is_first(constraint) else 1.0)
                yield _Lead(score, suspect, partial(_with, compiled, constraint))

    def _parameters(self) -> Iterator[_Lead]:
        """A price with the wrong sign, or in the wrong units, can make a cycle pay."""
        data = self._data
        evidence, start = (
            Evidence(data, self._siblings),
            data.point(self._compiled.start)[data.free],
        )
        for column in self._beside_ray():
            datum = data.parameter(column)
            spread = evidence.spread(Change.of(datum, 0))
            if spread is None:
                guess, surprise = -datum.value, STRONG * (datum.value < 0)
            else:
                guess, surprise = spread.median, spread.surprise(datum.value)
            change = Change.of(datum, 1 if guess > datum.value else -1)
            if surprise >= STRONG and is_allowed(change, guess := evidence.guess(change) or guess):
                advice = (
                    f"'{datum.component.name}' is {shown(datum.value)}; the model can be solved if "
                    f"it is {shown(guess)}."
                )
                clues = (each.sentence for each in evidence.clues(change, guess))
                kind = "fixed" if datum.component.is_variable_type() else "parameter"
                suspect = Suspect(kind, (datum.component,), sentences(advice, *clues), float(guess))
                yield _Lead(surprise, suspect, partial(data.set, [(change, guess)], start))

    def _beside_ray(self) -> list[int]:
        """The parameters in the rows that the ray runs through, the objective among them."""
        pattern = self._data.problem.jacobian_plan.outputs
        rows = pattern.rows[np.isin(pattern.columns, self._ray.columns)]
        columns = pattern.columns[np.isin(pattern.rows, rows)]
        return list(np.intersect1d(columns, self._data.lifted.columns).tolist())

    def _sense(self) -> Iterator[_Lead]:
        compiled = self._compiled
        objective, is_minimised = compiled.objectives[0], compiled.sign > 0
        senses = ("minimised", "maximised")[:: 1 if is_minimised else -1]
        advice = f"'{objective.name}' is {senses[0]}; the model can be solved if it is {senses[1]}."
        is_odd = (_GAINS if is_minimised else _LOSSES).search(objective.local_name or "")
        yield _Lead(
            3.0 if is_odd else -0.5, Suspect("sense", (objective,), advice), compiled.reversed
        )


def _with(compiled: CompiledModel, constraint: Any) -> CompiledModel:
    more = replace(compiled, constraints=[*compiled.constraints, constraint])
    return parametrise(more, []).compiled
