"""Solve ordered blocks level by level."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._problem.arrays import Bools, Floats, Ints
from ..._problem.guess import InitialGuess
from ..._problem.parts import holding, part_of
from ..._problem.problem import Problem
from ..._process.clock import Deadline
from ..repair import enter_domains
from ..sampling import WIDE
from .methods import Method, damped, deflated, newton, slow_transient, transient
from .roots import RootPreference
from .stage import Stage
from .structure import Order

_SOLVED = 1e-7  # a scaled residual that the local solver will finish
_NEAR = 1e-3  # and one at which a block's values are still worth keeping
_CHUNK = 1500  # equations that are evaluated together
_DEEP = 200  # levels, beyond which several are tried at once
_LARGE = 20  # variables in a block, from which random starts are no use
_RESTARTS = 12
_FAILURES = 3  # levels, after which restarts are left to the full effort
_OPINIONS = 6  # further attempts on a block that has a root, but at a bound

# A method, its start, and the blocks that it suits.
Attempt = tuple[Method, Floats, Bools | bool]


@dataclass(frozen=True)
class Swept:
    x: Floats
    unsolved: Bools  # by variable; those keep their values
    first_unsolved: Order | None


class Sweep:
    """`effort` 0 is Newton's method, 1 adds continuation and restarts, and 2 all the rest."""

    def __init__(self, effort: int, random: np.random.Generator, deadline: Deadline) -> None:
        self._effort, self._random, self._deadline = effort, random, deadline
        self._window, self._is_deep, self._failures = 1, False, 0

    @np.errstate(all="ignore")
    def run(self, problem: Problem, order: Order, x: Floats, guess: InitialGuess) -> Swept:
        x, unsolved = x.copy(), np.zeros(problem.n, dtype=bool)
        if not len(order):
            return Swept(x, unsolved, None)
        self._is_deep = order.levels[-1] - order.levels[0] > _DEEP
        typical = guess.typical_or_one
        unsolved[order.columns] = failed = self._chunk(problem, order, x, typical, guess.given)
        first = order.take(order.blocks == order.blocks[failed.argmax()]) if failed.any() else None
        return Swept(x, unsolved, first)

    def _chunk(
        self, problem: Problem, order: Order, x: Floats, typical: Floats, given: Bools
    ) -> Bools:
        """Which pairs are unsolved. Halving the problem keeps the work near linear in its size."""
        if len(order) <= _CHUNK or order.levels[0] == order.levels[-1]:
            return self._levels(problem, order, x, typical, given)
        level = max(order.levels[len(order) // 2], order.levels[0] + 1)
        cut, failed = int(order.levels.searchsorted(level)), []
        for half in (order.take(np.s_[:cut]), order.take(np.s_[cut:])):
            part, columns = part_of(problem, half.rows)
            inner = replace(
                half, rows=np.arange(len(half)), columns=columns.searchsorted(half.columns)
            )
            values = x[columns]
            failed.append(self._chunk(part, inner, values, typical[columns], given[columns]))
            x[columns] = values
        return np.concatenate(failed)

    def _levels(
        self, problem: Problem, order: Order, x: Floats, typical: Floats, given: Bools
    ) -> Bools:
        failed, done = np.ones(len(order), dtype=bool), 0
        while done < len(order) and not self._deadline.passed:
            stop = int(order.levels.searchsorted(order.levels[done] + self._window))
            stage = Stage(problem, order.take(np.s_[done:stop]), x, typical)
            preference = RootPreference(stage.values, given[stage.order.columns], stage.bounds)
            if order.levels[done] == order.levels[stop - 1]:
                failed[done:stop] = self._solve(stage, preference)
            else:
                errors = newton(stage, preference.values, stage.sizes > 0, self._deadline)[1]
                failed[done:stop] = (errors > _SOLVED)[stage.blocks]
                if failed[done:stop].any():
                    x[stage.order.columns], self._window = (
                        preference.values,
                        max(self._window // 4, 1),
                    )
                    continue
            done = stop
            self._window = min(2 * self._window, _CHUNK) if self._is_deep else 1
        return failed

    def _solve(self, stage: Stage, preference: RootPreference) -> Bools:
        """After a root that is pressed against a bound, as in washout, other methods get a turn."""
        best, count = preference.values.copy(), len(stage.sizes)
        ranks, open_, patience = np.full(count, np.inf), np.ones(count, dtype=bool), _OPINIONS
        for method, start, wanted in self._attempts(stage, preference, best):
            if not (chosen := open_ & wanted).any():
                continue
            start = np.where(chosen[stage.blocks], start, best)
            values, errors = method(stage, start, chosen, self._deadline)
            # Roots come first, by their cost; then near misses, by their error.
            costs = np.bincount(stage.blocks, preference.costs(values))
            new = np.where(errors <= _SOLVED, -1 / (1 + costs), errors)
            better = chosen & (new < ranks) & (errors < _NEAR)
            np.copyto(best, values, where=better[stage.blocks])
            ranks = np.where(better, new, ranks)
            pressed = (ranks < 0) & (np.bincount(stage.blocks, preference.pressed(best)) > 0)
            pressed &= bool(self._effort and patience) & (
                (stage.sizes <= _LARGE) | (method in (newton, transient))
            )
            if pressed.any():
                pressed, patience = (
                    pressed & stage.are_curved(preference.values, best),
                    patience - 1,
                )
            open_ &= (ranks > 0) | pressed
            if not open_.any() or self._deadline.passed:
                break
        stage.x[stage.order.columns] = best
        self._failures += bool((ranks > 0).any())
        return (ranks > 0)[stage.blocks]

    def _attempts(
        self, stage: Stage, preference: RootPreference, best: Floats
    ) -> Iterator[Attempt]:
        """`best` is kept up to date by the caller."""
        start, small = preference.values, stage.sizes <= _LARGE
        yield newton, start, True
        if not self._effort:
            yield newton, stage.bounds.push_inside(np.where(start == 0, 1.0, start)), True
            return
        if (defined := self._defined(stage, start)) is not start:
            yield newton, defined, True
        # Without a value, a fraction starts at 0, where an empty unit is nearly a root.
        middles = (stage.bounds.lower + stage.bounds.upper) / 2
        if (blank := ~preference.given & (stage.bounds.upper - stage.bounds.lower < WIDE)).any():
            wanted = (np.bincount(stage.blocks, blank) > 0) & ~small
            for method in (newton, transient):
                yield method, np.where(blank, middles, defined), wanted
        yield transient, defined, stage.sizes > 1
        pressed = preference.pressed(best)
        yield partial(deflated, best, pressed), defined, np.bincount(stage.blocks, pressed) > 0
        if self._effort > 1 or self._failures < _FAILURES:
            for count in range(_RESTARTS):
                yield newton, self._elsewhere(stage, defined, count), small
        if self._effort > 1:
            yield slow_transient, defined, ~small
            yield damped, defined, stage.sizes > 1

    def _defined(self, stage: Stage, start: Floats) -> Floats:
        undefined = ~np.isfinite(stage.residuals(start))
        if not undefined.any():
            return start
        rows, columns = stage.order.rows, stage.order.columns
        moving = columns[np.isin(stage.blocks, stage.blocks[undefined])]
        held: Ints = np.setdiff1d(np.arange(len(stage.x)), moving)
        part = holding(stage.problem.subproblem(rows[undefined]), held, stage.x)
        return enter_domains(part, stage.x, self._random, self._deadline)[columns]

    def _elsewhere(self, stage: Stage, start: Floats, count: int) -> Floats:
        """Ever further off, in orders of magnitude; within finite bounds, every other time."""
        bounds, draw = stage.bounds, self._random.random(len(start))
        sizes = np.where(start != 0, start, stage.typical)
        values = sizes * 10 ** ((2 * draw - 1) * (1 + count / 2)) * (-1 if count % 4 == 2 else 1)
        spread = bounds.lower + draw * (bounds.upper - bounds.lower)
        is_outside = bounds.clip(values) != values
        values = np.where(np.isfinite(spread) & (is_outside | bool(count % 2)), spread, values)
        return bounds.clip(np.where(bounds.clip(values) != values, -values, values))
