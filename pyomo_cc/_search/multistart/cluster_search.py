"""The launches of `cluster`: one for each cluster, then hops and fresh samples while they pay.

Workers run ahead of the launch that is judged next. If that changes what is known, theirs are
planned and run again, so the answer does not depend on their number. Under a time limit it does
anyway, and every launch counts as it comes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from math import inf

from ..._heuristics import defects
from ..._heuristics.forms import in_smoothed_form
from ..._heuristics.heuristic import Heuristic, unsolved
from ..._launch.history import History
from ..._launch.launcher import LaunchRecord
from ..._options.declared import LAUNCHES
from ..._problem.nonsmooth import has_kinks
from ..._process.signals import current_guard
from ..._process.workers import Runner
from ..controller import prepared
from ..parallel import stream
from .optima import Tally
from .proposals import Knowledge, Proposals
from .trials import CutShort, Trial

_FAMILIAR = 4  # clusters in a row that lead to no new value; in many dimensions most are chance
_EFFORT = 200  # iterations for all clusters, after which the cheaper descents get their turn
# Launches without a better optimum, and launches that reach the best, at which a search stops.
_BRIEF, _THOROUGH = (16, 8), (500, 25)
_UNSOLVED = 100  # launches, if none has found any solution
_POLISH = 200  # iterations

# Told of each launch, with the number done and the most there will be, if there is a most.
Observer = Callable[[LaunchRecord, int, int | None], None]


class ClusterSearch:
    def __init__(
        self,
        history: History,
        proposals: Proposals,
        tally: Tally,
        observer: Observer | None,
    ) -> None:
        self._history, self._proposals, self._tally = history, proposals, tally
        self._observer, instance = observer, history.instance
        self._is_timed = instance.deadline.left < inf
        is_open = self._is_timed and instance.problem.has_objective  # solutions can be endless
        self._most = instance.options.max_launches or (inf if is_open else LAUNCHES)
        self._idle, self._repeats = _THOROUGH if self._most > LAUNCHES else _BRIEF
        self._before = len(history.launches)  # the ordinary solve, which counts as one launch
        self._leaders = len(proposals.leaders)  # that get a launch
        self._issued = self._judged = self._epoch = 0
        self._known = Knowledge(tuple(tally.optima), tally.margin)
        self._jobs: list[tuple[int, int]] = []  # the epoch and number of each

    def run(self, workers: Runner) -> None:
        ended: dict[tuple[int, int], LaunchRecord] = {}
        for index, record in stream(self._history, workers, self._next):
            if self._is_timed:
                self._judge(record)
                continue
            ended[self._jobs[index]] = record
            while self._left > 0 and (self._epoch, self._judged) in ended:
                self._judge(ended.pop((self._epoch, self._judged)))

    @property
    def _done(self) -> int:
        return 1 + len(self._history.launches) - self._before

    @property
    def _left(self) -> float:
        """The launches still to come if none improves."""
        tally = self._tally
        if self._judged < self._leaders:
            return self._most - self._done
        if tally.reached_afresh >= self._repeats:
            return 0
        idle = tally.launches - max(tally.improved_at, self._before)
        return min(self._most - self._done, (self._idle if tally.optima else _UNSOLVED) - idle)

    def _next(self) -> Trial | None:
        number, proposals = self._issued, self._proposals
        if number - self._judged >= self._left:
            return None
        self._issued += 1
        self._jobs.append((self._epoch, number))
        if number < self._leaders:
            return proposals.leader(number, self._known)
        return proposals.further(number - self._leaders, self._leaders, self._known)

    def _judge(self, record: LaunchRecord) -> None:
        history, tally = self._history, self._tally
        improved_at, self._judged = tally.improved_at, self._judged + 1
        is_better = record.best.objective < tally.best - tally.margin
        history.launches.append(record)
        self._count(record)
        owed = self._issued - self._judged if self._is_timed else 0
        if is_better and self._done + owed < self._most and (mended := _mended(history, record)):
            self._count(mended)
        if self._judged > self._leaders:
            if tally.improved_at > improved_at or tally.nearest is not self._known.nearest:
                self._learn()
        elif self._judged == self._leaders or self._are_clusters_spent():
            self._leaders = self._judged
            self._learn()

    def _are_clusters_spent(self) -> bool:
        if self._judged < self._proposals.regions:
            return False
        familiar = self._tally.launches - max(self._tally.novel_at, self._before)
        spent = sum(each.result.iterations for each in self._history.launches[self._before :])
        return (
            familiar >= _FAMILIAR or spent >= _EFFORT or self._done > min(self._most, LAUNCHES) // 2
        )

    def _count(self, record: LaunchRecord) -> None:
        self._tally.catch_up()
        if self._observer:
            self._observer(record, self._done, None if self._most == inf else int(self._most))

    def _learn(self) -> None:
        self._known = Knowledge(tuple(self._tally.optima), self._tally.margin, self._tally.nearest)
        if not self._is_timed:
            self._epoch, self._issued = self._epoch + 1, self._judged


def _mended(history: History, record: LaunchRecord) -> LaunchRecord | None:
    """One more launch, where the best point so far is feasible but not shown to be an optimum."""
    instance = history.instance
    if isinstance(record, CutShort) or history.is_over or not instance.solver.takes_forms:
        return None
    if not (record.end.defects if record.converged else record.best.is_feasible):
        return None
    remedy = defects.step_downhill if record.end.find("saddle") else defects.scaled_from_the_end
    plan = Heuristic(unsolved, remedy).attempt(history, record).plan
    assert plan is not None
    if not record.converged:
        plan = replace(plan, most_iterations=_POLISH)
        plan = in_smoothed_form(instance, plan) if has_kinks(instance.problem.graph) else plan
    try:
        history.launches.append(
            instance.launcher.launch(prepared(history, plan), instance.deadline)
        )
    except Exception:  # from the user's callbacks or solver; it costs only this launch
        current_guard().check()
        return None
    return history.launches[-1]
