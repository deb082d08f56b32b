"""Find the nearest values that mend a model, and confirm them by a solve."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil, floor, inf, log10
from typing import Any

import numpy as np

from ..._forms.scaled import row_sizes, scaled
from ..._problem.arrays import Floats, Ints, diagonal, finite_or_zero
from ..._problem.problem import Box, Problem
from ..._problem.rank import dependent_rows
from ..._starts.projection import project
from .candidates import reach
from .data import Change, Data
from .elastic import solve_elastic
from .siblings import declared
from .trials import Trials

_DIGITS = 4
_NOISE = 1e-6  # of a nearest value
_MARGIN = 0.01  # beyond it, where the constraints that just hold give Ipopt no room
_WEIGHT = 100.0  # of the objective, so that the barrier leaves the value accurate
_PULL = 1e-4  # of the changes towards the present values, beside the violation
_LEFT = 0.01  # of the violation, which that pull may account for
_NEWTON_STEPS = 5
_RESCALED = 100.0  # a result so far from its unit is worked out again


@dataclass(frozen=True)
class Mended:
    """The constraints hold at `x` once the changes have these values."""

    changes: tuple[Change, ...]
    values: Floats
    x: Floats
    is_nearest: bool = True


@dataclass(frozen=True, eq=False)
class Mender:
    trials: Trials
    data: Data
    units: Floats
    violation: float  # the least without a change; 0 if trials start where the constraints hold
    broken: Ints  # the rows that have no value until an argument is brought into its domain

    def nearest(
        self, changes: Sequence[Change], x: Floats, starts: Floats, sizes: Floats, costs: Floats
    ) -> Mended | None:
        """Minimise the changes, each measured in its size and weighted by its cost.

        An elastic program goes first: it is quick to show that no such change is enough.
        """
        units = np.append(np.maximum(self.units, np.abs(x)), sizes)
        point = np.append(x, starts)
        signs = np.array([each.direction for each in changes])
        ends = np.sort([[each.value for each in changes], [*map(reach, changes)]], axis=0)
        places = len(x) + np.arange(len(changes))
        pull = _PULL * min(self.violation, 1.0) / costs.max()

        def varied(data: Data, weight: float) -> Problem:
            problem = data.varied(changes, weight * signs * costs / sizes).problem
            return problem.with_bounds(problem.bounds.spliced(places, Box(*ends)))

        if self.violation:
            for data in [self.data.without(self.broken)] * bool(len(self.broken)) + [self.data]:
                point, misses, _ = solve_elastic(self.trials, varied(data, pull), point, units)
                if not misses.sum() <= _LEFT * self.violation:
                    return None
        found = self._minimum(varied(self.data, 1.0), point, np.maximum(units, np.abs(point)))
        if found is None:
            return None
        values = np.where(np.abs(found[places]) > _NOISE**1.5 * sizes, found[places], 0.0)
        return Mended((*changes,), values, found[: len(x)])

    def nearest_one(self, change: Change, x: Floats, start: float, size: float) -> Mended | None:
        found = self.nearest([change], x, np.array([start]), np.array([size]), np.ones(1))
        if found and 0 < (value := abs(found.values[0])) < size / _RESCALED:
            again = replace(self, violation=0.0).nearest
            return again([change], found.x, found.values, np.array([value]), np.ones(1)) or found
        return found

    def by_guess(self, change: Change, guess: float, start: Floats, closer: bool) -> Mended | None:
        """Where the conflict is a poor start, come from the other side: a model that solves."""
        other = self.trials.solve(self.data.set([(change, guess)], start))
        if other is None:
            return None
        mender = replace(self, violation=0.0)
        size = abs(guess) or abs(change.value)
        found = mender.nearest_one(change, other.x, guess, size) if closer else None
        return found or Mended((change,), np.array([guess]), other.x, is_nearest=False)

    def confirmed(self, mended: Mended, is_unique: bool) -> list[float] | None:
        """Round values with which the ordinary search solves the model."""
        if not mended.is_nearest:
            return list(mended.values.tolist())
        # What the barrier has left of a 0 would pass for the Var's size.
        start = np.where(np.abs(mended.x) > 10 * _NOISE * self.units, mended.x, 0.0)
        pairs = list(zip(mended.changes, mended.values.tolist(), strict=True))
        for values in _distinct(
            zip(*(_roundings(*each, is_unique) for each in pairs), strict=True)
        ):
            settings = list(zip(mended.changes, values, strict=True))
            if self.trials.solve(self.data.set(settings, start)):
                return list(values)
        return None

    def _minimum(self, problem: Problem, x: Floats, units: Floats) -> Floats | None:
        """Ipopt refuses more equations than variables, so dependent ones are checked afterwards."""
        equations, kept = np.flatnonzero(problem.equations), problem
        if len(equations) > problem.movable.sum():
            jacobian = problem.derivatives(problem.bounds.push_inside(x))[1][equations]
            jacobian.data = finite_or_zero(jacobian.data)
            rows = equations[dependent_rows(jacobian @ diagonal(units * problem.movable))]
            kept = problem.with_limits(problem.limits.spliced(rows, Box.full(len(rows), -inf, inf)))
        found = self.trials.minimum(kept, x, units, 1 / _WEIGHT)
        if found is not None and not kept.has_freedom:  # the value is one of a kind: to every digit
            form = scaled(kept, units, _NOISE * row_sizes(kept, found, units))
            found = form.point_out(project(form.problem, form.point_in(found), _NEWTON_STEPS))
        if found is None or kept is problem:
            return found
        misses = problem.violations(found)
        return found if (misses <= _NOISE * (1 + problem.term_sizes()[:-1])).all() else None


def rounded(mended: Mended, is_unique: bool) -> list[float]:
    pairs = zip(mended.changes, mended.values.tolist(), strict=True)
    return [_roundings(change, value, is_unique)[0] for change, value in pairs]


def _roundings(change: Change, nearest: float, is_unique: bool) -> list[float]:
    """Values to try in turn. An equation leaves no room to round."""
    gap, sign = abs(nearest - change.value), change.direction
    if _is_whole(change):
        return [float(sign * ceil(sign * nearest - _NOISE))] * 3
    scale = min(abs(nearest), 10 * gap) or gap or 1.0
    step = 10.0 ** (floor(log10(scale)) + 1 - _DIGITS)
    near, far = (
        float(f"{sign * step * ceil((sign * nearest + room) / step):.12g}")
        for room in (-min(_NOISE * abs(nearest), step / 10), _MARGIN * scale)
    )
    exact = near if abs(near - nearest) <= 1e-13 * abs(nearest) else nearest
    values = [exact] * 3 if is_unique else [near, far, exact]
    return [sign * min(sign * value, sign * reach(change)) + 0.0 for value in values]


def _is_whole(change: Change) -> bool:
    component = change.first.component
    if change.first.role != "parameter" or change.is_factor:
        return False
    if component.is_variable_type():
        return not component.is_continuous()
    interval: Any = getattr(getattr(declared(component), "domain", None), "get_interval", tuple)()
    return bool(interval and interval[2])


def _distinct(items: Iterator[tuple[float, ...]]) -> list[tuple[float, ...]]:
    return list(dict.fromkeys(items))
