"""The numbers whose change would let the constraints hold, the likeliest mistake first.

An elastic program gives each number's bearing on the conflict, and with that an estimate of how far
it must move. A best-first search then puts trials in the place of the estimates.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._problem.arrays import Floats
from .data import Data
from .domains import Faults
from .elastic import NEGLIGIBLE, Conflict, least_violation
from .evidence import Evidence
from .loosening import by_looser_bounds
from .mending import Mended, Mender, rounded
from .overdetermined import surplus_rows, too_many_equations
from .ranking import HOPE, Lead, Ranking
from .siblings import Siblings
from .suspect import Suspect, sentences
from .trials import Trials
from .wording import mending, mending_together, release

_MOST_FOUND, _MOST_TRIED = 8, 24
_MOST_GUESSES = 4  # that get a whole solve, after their trials have failed
_PATIENCE = 4  # failed trials, after which a set of changes is looked for
_MOST_TOGETHER = 200
_NESTED = 3  # operators, of which each hides the next one's argument
_SINGULAR = 1e8  # times its unit, which a Var may need at the nearest value
_AT_EDGE = 1e-2  # a violation that the room kept from the edge of a domain could make
_POOR = -2.0  # a score at which a set of changes may be the better explanation
_FAR_FETCHED = -3.0  # a score that is not worth a trial once there are several suspects


class Feasible(Exception):
    """The constraints can hold with nothing changed."""


class Infeasibility:
    """Raises `Feasible` if the solve has only missed a feasible point."""

    def __init__(self, trials: Trials, data: Data) -> None:
        self._trials, solved = trials, trials.solved
        woken = len(data.free) - len(solved.x)
        self._units = units = np.append(trials.units, np.ones(woken))
        self._start = data.point(trials.start)[data.free]
        x = data.point(solved.x if np.isfinite(solved.x).all() else trials.start)[data.free]
        self._faults, self._data, self._conflict = faults, data, conflict = self._find(data, x)
        if not conflict.violation and not solved.proof:
            raise Feasible
        self._surplus = surplus_rows(self._data, conflict)
        siblings = Siblings(solved.compiled.model)
        self._evidence = Evidence(data, siblings, frozenset(self._surplus.tolist()))
        self._mender = Mender(trials, data, units, conflict.violation, faults.broken)
        self._ranking = Ranking(data, conflict, faults, self._evidence, self._start, units)
        self._guesses_left = _MOST_GUESSES
        self._is_undefined = data.problem.m > len(data.lifted.origins)

    def _find(self, data: Data, x: Floats) -> tuple[Faults, Data, Conflict]:
        """A row that has no value gives way to rows that keep its arguments in their domains."""
        trials, units = self._trials, self._units
        for _ in range(_NESTED):
            if not len(faults := Faults.at(data, x, units)):
                break
            inside = faults.kept_inside(data)
            conflict = least_violation(trials, inside.without(faults.broken), x, units)
            if conflict.violation and conflict.rows[data.problem.m :].any():
                return faults, inside, conflict
            x = conflict.x
        conflict = least_violation(trials, data, x, np.maximum(units, np.abs(x)))
        # The objective may have no value there, or the edge of a domain may be what is in the way.
        rows = np.append(np.full(data.problem.m, bool(conflict.violation)), False)
        if len(faults := Faults.at(data, conflict.x, units, rows)):
            inside = faults.kept_inside(data)
            other = least_violation(trials, inside.without(faults.broken), conflict.x, units)
            if (
                other.violation > _AT_EDGE * bool(conflict.violation)
                and other.rows[data.problem.m :].any()
            ):
                return faults, inside, other
        faults = Faults.at(data, conflict.x, units, np.append(conflict.rows != 0, False))
        return replace(faults, broken=faults.broken[:0]), data, conflict

    def suspects(self) -> Iterator[Suspect]:
        found = 0
        for suspect in self._mendings():
            yield suspect
            found += 1
        points = [self._trials.solved.x, self._conflict.x]
        if not found and (mended := by_looser_bounds(self._trials, self._data, points)):
            yield self._confirmed(self._closer(mended))[0]
        elif not found and (self._is_undefined or self._trials.solved.proof):
            yield from self._faults.suspects()
        if len(self._surplus):
            yield too_many_equations(self._data, self._surplus)

    def _closer(self, mended: Mended) -> Mended:
        if len(mended.changes) > 1:
            return mended
        value, mender = float(mended.values[0]), replace(self._mender, violation=0.0)
        return mender.nearest_one(mended.changes[0], mended.x, value, abs(value) or 1.0) or mended

    def _mendings(self) -> Iterator[Suspect]:
        leads, found = self._ranking.leads(), 0
        is_set_tried, is_any_solved, named = False, False, None
        for mended in self._best_first(leads):
            is_whole = mended is not None and mended.changes[0].is_factor
            is_poor = mended is None or is_whole or self._ranking.score(mended) < _POOR
            if is_poor and not found and not is_set_tried:
                is_set_tried = True
                together = self._together(leads)
                if together and not (is_whole and len(together.changes) > 2):
                    yield self._confirmed(together)[0]
                    found, named = 1, together.changes
            if mended and mended.changes != named:
                if found and not self._trials.can_go_on():
                    return
                suspect, is_solved = self._confirmed(mended)
                if is_solved or not is_any_solved:
                    yield suspect
                found, is_any_solved = found + 1, is_any_solved or is_solved
            if found == _MOST_FOUND or (named and len(named) > 1 and mended is None):
                return

    def _best_first(self, leads: list[Lead]) -> Iterator[Mended | None]:
        """The changes that mend it alone. None says that there seems to be no such change."""
        queue, found, tried, mendings = list(leads), 0, 0, 0
        while queue:
            lead = heapq.heappop(queue)
            if lead.mended:
                yield lead.mended
                found += 1
                continue
            is_far_fetched = found > 2 and -lead.priority - HOPE < _FAR_FETCHED
            if tried == _MOST_TRIED or is_far_fetched or not self._trials.can_go_on():
                continue
            tried += 1
            if mended := self._try(lead):
                score, mendings = self._ranking.score(mended) - lead.handicap, mendings + 1
                heapq.heappush(queue, replace(lead, priority=-score, mended=mended))
            elif tried == _PATIENCE and not mendings:
                yield None
        yield None

    def _try(self, lead: Lead) -> Mended | None:
        change, mender = lead.change, self._mender
        guess, mended, x = self._ranking.guess(change), None, self._conflict.x
        if change.slope:
            mended = mender.nearest_one(change, x, change.value, self._ranking.size(change))
        if not mended and guess is not None:
            mended = mender.nearest_one(change, x, guess, abs(guess) or abs(change.value))
        if not mended and guess is not None and self._guesses_left:
            self._guesses_left -= 1
            mended = mender.by_guess(change, guess, self._start, closer=True)
        if mended and abs(mended.values[0] - change.value) <= NEGLIGIBLE * self._ranking.size(
            change
        ):
            if not self._trials.solved.proof:
                raise Feasible
            return None
        return mended

    def _confirmed(self, mended: Mended) -> tuple[Suspect, bool]:
        """Also whether the whole model was solved with the change."""
        change, is_unique = mended.changes[0], bool(len(self._surplus))
        is_singular = (np.abs(mended.x) > _SINGULAR * self._units).any()
        is_skipped = (
            is_singular and len(mended.changes) == 1 and self._ranking.guess(change) is not None
        )
        values = None if is_skipped else self._mender.confirmed(mended, is_unique)
        if len(mended.changes) > 1:
            shown = values or rounded(mended, is_unique)
            return mending_together(mended.changes, shown, bool(values)), bool(values)
        guess = None if values else self._ranking.guess(change)
        if guess is not None and (
            other := self._mender.by_guess(change, guess, self._start, False)
        ):
            mended, values = other, [guess]
        value = (values or rounded(mended, is_unique))[0]
        clues = [each.sentence for each in self._evidence.clues(change, value)]
        if len(self._faults) and (
            self._ranking.is_in_fault(change) or (self._is_undefined and change.slope)
        ):
            clues.append(self._faults.sentence())
        if is_unique:
            clues.insert(0, release(change))
        is_limit = mended.is_nearest and not is_unique
        return mending(change, value, is_limit, bool(values), sentences(*clues)), bool(values)

    def _together(self, leads: list[Lead]) -> Mended | None:
        """The least sum of changes, in which a likely mistake costs little, moves few numbers."""
        missed, leads = self._conflict.missed, [e for e in leads if len(e.change.data) == 1]
        leads = list({(e.change.first.role, e.change.first.place): e for e in leads[::-1]}.values())
        leads.sort()
        leads = [
            each
            for k, each in enumerate(leads)
            if k < _MOST_TOGETHER
            or (each.change.first.role == "limit" and each.change.first.place in missed)
        ]
        changes, mended = [each.change for each in leads], None
        scores = np.array([-each.priority + each.handicap for each in leads])
        for _ in range(2):  # the second drops what the barrier alone has moved
            if not changes or not self._trials.can_go_on():
                return None
            values, sizes = np.array([(each.value, self._ranking.size(each)) for each in changes]).T
            costs = np.exp((scores.max() - scores).clip(max=12) / 2)
            mended = self._mender.nearest(changes, self._conflict.x, values, sizes, costs)
            if mended is None:
                return None
            moved = np.flatnonzero(np.abs(mended.values - values) > 100 * NEGLIGIBLE * sizes)
            if len(moved) == len(changes):
                break
            changes, scores = [changes[k] for k in moved], scores[moved]
        return mended
