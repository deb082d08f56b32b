"""The numbers whose change would let the constraints hold, the likeliest mistake first.

An elastic program gives each number's bearing on the conflict, and with that an estimate of how far
it must move. A best-first search then puts trials in the place of the estimates.
"""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import log

import numpy as np

from ..._problem.arrays import Floats
from .candidates import is_allowed, reach, singles, wholes
from .data import Change, Data
from .domains import Faults
from .elastic import NEGLIGIBLE, Conflict, least_violation
from .evidence import STRONG, Evidence
from .mending import Mended, Mender, rounded
from .overdetermined import surplus_rows, too_many_equations
from .siblings import Siblings
from .slips import Balance
from .suspect import Suspect, sentences
from .trials import Trials
from .wording import mending, mending_together, release

_MOST_FOUND, _MOST_TRIED = 8, 24
_MOST_GUESSES = 4  # that get a whole solve, after their trials have failed
_PATIENCE = 4  # failed trials, after which a set of changes is looked for
_HOPE = 1.0  # that a trial raises a score
_CROWDING = 0.8  # lost for each sibling that is ahead
_MOST_TOGETHER = 200
_FEW, _MOST_SLIPS = 4, 40  # siblings, and parameters with so few whose slips are each evaluated
_BALANCE = 1.0  # score for each row that undoing a slip would balance
_NESTED = 3  # operators, of which each hides the next one's argument
_SINGULAR = 1e8  # times its unit, which a Var may need at the nearest value
_POOR = -2.0  # a score at which a set of changes may be the better explanation
_FAR_FETCHED = -3.0  # a score that is not worth a trial once there are several suspects


class Feasible(Exception):
    """The constraints hold at `x` with nothing changed."""

    def __init__(self, x: Floats) -> None:
        self.x = x


@dataclass(order=True)
class _Lead:
    priority: float  # minus its score
    number: int
    change: Change = field(compare=False)
    handicap: float = field(compare=False)
    mended: Mended | None = field(default=None, compare=False)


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
            raise Feasible(conflict.x)
        self._surplus = surplus_rows(self._data, conflict)
        siblings = Siblings(solved.compiled.model)
        self._evidence = Evidence(data, siblings, frozenset(self._surplus.tolist()))
        self._mender = Mender(trials, data, units, conflict.violation, faults.broken)
        self._slips: dict[int, tuple[float, float] | None] = {}  # by column
        self._guesses_left = _MOST_GUESSES
        self._is_undefined = data.problem.m > len(data.lifted.origins)
        self._in_fault = set(faults.columns().tolist())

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
        if not conflict.violation and len(faults := Faults.at(data, conflict.x, units)):
            inside = faults.kept_inside(data)  # the objective has no value there
            return faults, inside, least_violation(trials, inside, conflict.x, units)
        return (
            Faults.at(data, conflict.x, units, np.append(conflict.rows != 0, False)),
            data,
            conflict,
        )

    def suspects(self) -> Iterator[Suspect]:
        found = 0
        for suspect in self._mendings():
            yield suspect
            found += 1
        if not found and (self._is_undefined or self._trials.solved.proof):
            yield from self._faults.suspects()
        if len(self._surplus):
            yield too_many_equations(self._data, self._surplus)

    def _mendings(self) -> Iterator[Suspect]:
        leads, found = self._leads(), 0
        is_set_tried, is_any_solved, named = False, False, None
        for mended in self._best_first(leads):
            is_whole = mended is not None and mended.changes[0].is_factor
            is_poor = mended is None or is_whole or self._score(mended) < _POOR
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

    def _best_first(self, leads: list[_Lead]) -> Iterator[Mended | None]:
        """The changes that mend it alone. None says that there seems to be no such change."""
        queue, found, tried, mendings = list(leads), 0, 0, 0
        while queue:
            lead = heapq.heappop(queue)
            if lead.mended:
                yield lead.mended
                found += 1
                continue
            is_far_fetched = found > 2 and -lead.priority - _HOPE < _FAR_FETCHED
            if tried == _MOST_TRIED or is_far_fetched or not self._trials.can_go_on():
                continue
            tried += 1
            if mended := self._try(lead):
                score, mendings = self._score(mended) - lead.handicap, mendings + 1
                heapq.heappush(queue, replace(lead, priority=-score, mended=mended))
            elif tried == _PATIENCE and not mendings:
                yield None
        yield None

    def _leads(self) -> list[_Lead]:
        changes = singles(self._data, self._conflict)
        changes += list(wholes(self._data, self._conflict, changes))
        changes += self._blind(changes)
        scores = np.array([self._promise(each) for each in changes])
        scores += [self._bonus(each) for each in changes]
        leads, seen = [], Counter[object]()
        for k in np.argsort(-scores, kind="stable"):
            datum = changes[k].first
            family = self._evidence.siblings.family(datum.component), datum.role
            handicap = 0.0
            if len(changes[k].data) == 1:
                handicap = _CROWDING * seen[family] * (scores[k] < STRONG)
                seen[family] += 1
            leads.append(_Lead(handicap - scores[k] - _HOPE, int(k), changes[k], handicap))
        return sorted(leads)

    def _promise(self, change: Change) -> float:
        """Where a slip is suspected, the slope may say little of the value needed."""
        score, slip = self._evidence.score(change, self._estimate(change)), self._slip(change)
        return max(score, self._evidence.score(change, slip[0]) - _HOPE) if slip else score

    def _blind(self, known: list[Change]) -> Iterator[Change]:
        """Parameters of the conflict that look wrong, though their slope does not say so."""
        data, evidence = self._data, self._evidence
        pattern, balance = data.problem.jacobian_plan.outputs, None
        is_involved = np.append(self._conflict.rows != 0, False)
        is_involved[self._faults.broken] = True
        columns = np.intersect1d(pattern.columns[is_involved[pattern.rows]], data.lifted.columns)
        seen = {(c.first.place, c.direction) for c in known if c.first.role == "parameter"}
        for datum in map(data.parameter, columns.tolist()):
            change = Change.of(datum, 0)
            guess, spread = evidence.guess(change), evidence.spread(change)
            if (
                guess is None
                and not (spread and spread.count > _FEW)
                and len(self._slips) < _MOST_SLIPS
            ):
                balance = balance or Balance(data, [self._start, self._conflict.x])
                self._slips[datum.place] = slip = balance.best_slip(datum)
                guess = slip[0] if slip else None
            if guess is not None and guess != datum.value:
                change = Change.of(datum, 1 if guess > datum.value else -1)
                if (datum.place, change.direction) not in seen and is_allowed(change, guess):
                    yield change

    def _slip(self, change: Change) -> tuple[float, float] | None:
        is_single = change.first.role == "parameter" and len(change.data) == 1
        slip = self._slips.get(change.first.place) if is_single else None
        return slip if slip and change.direction * (slip[0] - change.value) > 0 else None

    def _guess(self, change: Change) -> float | None:
        slip = self._slip(change)
        guess = slip[0] if slip else self._evidence.guess(change)
        return guess if guess is not None and is_allowed(change, guess) else None

    def _is_in_fault(self, change: Change) -> bool:
        return change.first.role != "limit" and change.first.place in self._in_fault

    def _bonus(self, change: Change) -> float:
        slip = self._slip(change)
        return 1.0 * self._is_in_fault(change) + (min(_BALANCE * slip[1], 2.0) if slip else 0.0)

    def _estimate(self, change: Change) -> float:
        """By its slope. A positive number that must fall a long way may act as a factor."""
        if not change.slope:
            return self._guess(change) or 0.0
        step = self._conflict.violation / change.slope
        value, sign = change.value, change.direction
        if sign * value < 0 and change.first.role == "parameter" and step > 0.999 * abs(value):
            return value / (1 + step / abs(value)) ** 2 if value > 0 else value + step
        return sign * min(sign * value + step, sign * reach(change))

    def _size(self, change: Change) -> float:
        value, estimate = abs(change.value), abs(self._estimate(change))
        return min(max(value, estimate), 1e3 * value) if value else estimate or 1.0

    def _try(self, lead: _Lead) -> Mended | None:
        change, mender = lead.change, self._mender
        guess, mended, x = self._guess(change), None, self._conflict.x
        if change.slope:
            mended = mender.nearest_one(change, x, change.value, self._size(change))
        if not mended and guess is not None:
            mended = mender.nearest_one(change, x, guess, abs(guess) or abs(change.value))
        if not mended and guess is not None and self._guesses_left:
            self._guesses_left -= 1
            mended = mender.by_guess(change, guess, self._start, closer=True)
        if mended and abs(mended.values[0] - change.value) <= NEGLIGIBLE * self._size(change):
            if not self._trials.solved.proof:
                raise Feasible(mended.x)
            return None
        return mended

    def _score(self, mended: Mended) -> float:
        """A wrong explanation tends to need Vars far larger than the model suggests."""
        change, given = mended.changes[0], self._data.lifted.compiled.given[self._data.free]
        growth = float(np.max(np.abs(mended.x) / self._units, where=given, initial=1.0))
        strain = min(0.5 * max(log(growth / 10), 0.0), 2.5)
        return self._evidence.score(change, mended.values[0]) + self._bonus(change) - strain

    def _confirmed(self, mended: Mended) -> tuple[Suspect, bool]:
        """Also whether the whole model was solved with the change."""
        change, is_unique = mended.changes[0], bool(len(self._surplus))
        is_singular = (np.abs(mended.x) > _SINGULAR * self._units).any()
        is_skipped = is_singular and len(mended.changes) == 1 and self._guess(change) is not None
        values = None if is_skipped else self._mender.confirmed(mended, is_unique)
        if len(mended.changes) > 1:
            shown = values or rounded(mended, is_unique)
            return mending_together(mended.changes, shown, bool(values)), bool(values)
        guess = None if values else self._guess(change)
        if guess is not None and (
            other := self._mender.by_guess(change, guess, self._start, False)
        ):
            mended, values = other, [guess]
        value = (values or rounded(mended, is_unique))[0]
        clues = [each.sentence for each in self._evidence.clues(change, value)]
        if len(self._faults) and (self._is_in_fault(change) or self._is_undefined):
            clues.append(self._faults.sentence())
        if is_unique:
            clues.insert(0, release(change))
        is_limit = mended.is_nearest and not is_unique
        return mending(change, value, is_limit, bool(values), sentences(*clues)), bool(values)

    def _together(self, leads: list[_Lead]) -> Mended | None:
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
            values, sizes = np.array([(each.value, self._size(each)) for each in changes]).T
            costs = np.exp((scores.max() - scores).clip(max=12) / 2)
            mended = self._mender.nearest(changes, self._conflict.x, values, sizes, costs)
            if mended is None:
                return None
            moved = np.flatnonzero(np.abs(mended.values - values) > 100 * NEGLIGIBLE * sizes)
            if len(moved) == len(changes):
                break
            changes, scores = [changes[k] for k in moved], scores[moved]
        return mended
