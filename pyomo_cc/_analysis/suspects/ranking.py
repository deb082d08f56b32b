"""The order in which changes are tried, and the score of one that has mended the model."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from math import log

import numpy as np

from ..._problem.arrays import Floats
from .candidates import is_allowed, reach, singles, wholes
from .data import Change, Data
from .domains import Faults
from .elastic import Conflict
from .evidence import STRONG, Evidence
from .mending import Mended
from .slips import Balance

HOPE = 1.0  # that a trial raises a score
_CROWDING = 0.8  # lost for each sibling that is ahead
_FEW, _MOST_SLIPS = 4, 40  # siblings, and parameters with so few whose slips are each evaluated
_BALANCE = 1.0  # score for each row that undoing a slip would balance


@dataclass(order=True)
class Lead:
    priority: float  # minus its score
    number: int
    change: Change = field(compare=False)
    handicap: float = field(compare=False)
    mended: Mended | None = field(default=None, compare=False)


@dataclass(frozen=True, eq=False)
class Ranking:
    _data: Data
    _conflict: Conflict
    _faults: Faults
    _evidence: Evidence
    _start: Floats
    _units: Floats
    _slips: dict[int, tuple[float, float] | None] = field(default_factory=dict)  # by column

    @cached_property
    def _in_fault(self) -> set[int]:
        return set(self._faults.columns().tolist())

    def leads(self) -> list[Lead]:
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
            leads.append(Lead(handicap - scores[k] - HOPE, int(k), changes[k], handicap))
        return sorted(leads)

    def _promise(self, change: Change) -> float:
        """Where a slip is suspected, the slope may say little of the value needed."""
        score, slip = self._evidence.score(change, self._estimate(change)), self._slip(change)
        return max(score, self._evidence.score(change, slip[0]) - HOPE) if slip else score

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

    def guess(self, change: Change) -> float | None:
        slip = self._slip(change)
        guess = slip[0] if slip else self._evidence.guess(change)
        if guess is None and self.is_in_fault(change) and change.value < 0 < change.direction:
            guess = -change.value
        return guess if guess is not None and is_allowed(change, guess) else None

    def is_in_fault(self, change: Change) -> bool:
        return change.first.role != "limit" and change.first.place in self._in_fault

    def _bonus(self, change: Change) -> float:
        slip = self._slip(change)
        return 1.0 * self.is_in_fault(change) + (min(_BALANCE * slip[1], 2.0) if slip else 0.0)

    def _estimate(self, change: Change) -> float:
        """By its slope. A positive number that must fall a long way may act as a factor."""
        if not change.slope:
            return self.guess(change) or 0.0
        step = self._conflict.violation / change.slope
        value, sign = change.value, change.direction
        if sign * value < 0 and change.first.role == "parameter" and step > 0.999 * abs(value):
            return value / (1 + step / abs(value)) ** 2 if value > 0 else value + step
        return sign * min(sign * value + step, sign * reach(change))

    def size(self, change: Change) -> float:
        value, estimate = abs(change.value), abs(self._estimate(change))
        return min(max(value, estimate), 1e3 * value) if value else estimate or 1.0

    def score(self, mended: Mended) -> float:
        """A wrong explanation tends to need Vars far larger than the model suggests."""
        change, given = mended.changes[0], self._data.lifted.compiled.given[self._data.free]
        growth = float(np.max(np.abs(mended.x) / self._units, where=given, initial=1.0))
        strain = min(0.5 * max(log(growth / 10), 0.0), 2.5)
        return self._evidence.score(change, mended.values[0]) + self._bonus(change) - strain
