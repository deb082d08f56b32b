"""Which optima the launches have found, and how often."""

from __future__ import annotations

from math import inf

import numpy as np

from ..._assessment.assessment import Assessment, is_better
from ..._assessment.tolerances import CLEAR_GAIN, NEGLIGIBLE
from ..._launch.history import History
from ..._launch.launcher import LaunchRecord
from ..._problem.arrays import Floats
from ..conclusion import winner
from .trials import HOP, CutShort


class Tally:
    """It follows the launches one by one."""

    def __init__(self, history: History) -> None:
        self._history = history
        self.optima: list[LaunchRecord] = []  # one for each value, best first
        self.nearest: Assessment | None = None  # the least violated end, until there is an optimum
        self.launches = 0
        self.improved_at = 0  # the last launch that found a better value, counting from 1
        self.novel_at = 0  # likewise, a value that was not known
        self.reached = 0  # how many have ended at the best value or were heading for it
        self.reached_afresh = 0  # those that were no hops, which often just fall back
        self.catch_up()

    @property
    def best(self) -> float:
        return self.optima[0].end.objective if self.optima else inf

    @property
    def margin(self) -> float:
        """The difference in the objective that is too small to count."""
        if not self.optima:
            return 0.0
        value, scale = abs(self.best), self.optima[0].end.scale
        return NEGLIGIBLE * (max(min(value, scale), CLEAR_GAIN * scale) or max(value, 0.01))

    def catch_up(self) -> None:
        for record in self._history.launches[self.launches :]:
            self.launches += 1
            if isinstance(record, CutShort):
                self._count(record, record.heading_for)
            elif record.succeeded:
                self._add(record)
            self._approach(record.end)

    def _approach(self, end: Assessment) -> None:
        if self.optima:
            self.nearest = None
        elif end.violation < inf and (not self.nearest or is_better(end, self.nearest)):
            self.nearest = end

    def _add(self, record: LaunchRecord) -> None:
        is_new = not any(self._is_same(record, each) for each in self.optima)
        # Without an objective, any new solution is a gain.
        if record.end.objective < self.best - self.margin or (
            is_new and not self._history.instance.problem.has_objective
        ):
            self.improved_at, is_new = self.launches, True
            self.reached = self.reached_afresh = 0
        if is_new:
            self.novel_at = self.launches
            self.optima = sorted([*self.optima, record], key=lambda each: each.end.objective)
        self._count(record, record.end.objective)

    def _count(self, record: LaunchRecord, objective: float) -> None:
        if self.optima and abs(objective - self.best) <= self.margin:
            self.reached += 1
            self.reached_afresh += record.plan.heuristic != HOP

    def _is_same(self, one: LaunchRecord, other: LaunchRecord) -> bool:
        if not self._history.instance.problem.has_objective:
            return _coincide(self._history, one.end.x, other.end.x)
        gap = abs(one.end.objective - other.end.objective)
        return gap <= self.margin + NEGLIGIBLE * (other.end.objective - self.best)


def distinct_optima(history: History) -> list[int]:
    """The positions in `history.launches` of the different solutions, best first."""
    records, kept = history.launches, list[int]()
    solved = [k for k, record in enumerate(records) if record.succeeded]
    best = winner(history)
    if best is not None and best.converged and not best.succeeded:
        solved.append(history.index(best))
    mended = {records[k].plan.parent for k in solved}
    for k in sorted(solved, key=lambda k: (records[k] is not best, records[k].end.objective)):
        is_known = any(_coincide(history, records[k].end.x, records[j].end.x) for j in kept)
        if not is_known and (k not in mended or records[k] is best):
            kept.append(k)
    return kept


def _coincide(history: History, x: Floats, other: Floats) -> bool:
    floor = history.instance.guess.typical_or_one.clip(max=1.0) * NEGLIGIBLE * 10
    return bool((np.abs(x - other) <= NEGLIGIBLE * np.abs(x) + floor).all())
