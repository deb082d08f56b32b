"""The launches of one solve, and what they have shown so far."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import dropwhile
from zlib import crc32

import numpy as np

from .._local.protocol import Outcome
from .._options.declared import Options
from .._problem.arrays import Floats
from .._problem.guess import InitialGuess
from .._problem.nonsmooth import has_switches
from .._problem.problem import Box, Problem
from .._process.clock import NEVER, Deadline
from .._proofs.propagation import tightened
from .._proofs.quick import Proof
from .._starts.blocks.roots import RootPreference
from .._starts.blocks.sweep import Swept
from .._starts.completion import completed
from .._starts.fitting.reduced import Fit, recognise
from .following import longest_iteration
from .launcher import Launcher, LaunchRecord
from .plan import NO_PIVOTING, LaunchPlan
from .rated import RatedPoint
from .watch import PATIENCE, Watch

_SAME = 1e-7  # a difference between two objectives, relative to their size
_COMPLETION_SHARE = 0.2  # of the time left
_PROPAGATION_SHARE, _SWEEPS = 0.05, 6
_HOPELESS = 0.2  # the leniency towards a simulation, which blocks will likely solve at once
_AT_KINKS = 40  # iterations without progress, each with a long line search
_FULL_LAUNCH = 100  # iterations; a user who allows fewer wants the call to end there


@dataclass
class Search:
    launcher: Launcher
    own: LaunchPlan  # the model's values, as the local solver alone would get them
    options: Options
    clues: InitialGuess
    deadline: Deadline = NEVER
    user_options: frozenset[str] = frozenset()  # the names of the local solver's options given
    log: Callable[[str], None] | None = None
    records: list[LaunchRecord] = field(default_factory=list)
    proof: Proof | None = None  # that the constraints cannot hold
    swept: Swept | None = None  # how solving block by block went
    fence: Box | None = None  # bounds for launches that would stray to where all is flat
    was_searched: bool = False  # far and wide for a feasible point, in vain

    def __post_init__(self) -> None:
        self._limit = self.deadline.left
        self._streams: dict[str, np.random.Generator] = {}

    @property
    def problem(self) -> Problem:
        return self.launcher.problem

    @property
    def tolerance(self) -> float:
        return self.launcher.tolerance

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.options.seed)

    @cached_property
    def start(self) -> Floats:
        """The model's values, and those that follow from them for Vars that have none."""
        deadline = self.deadline.share(_COMPLETION_SHARE)
        return completed(self.problem, self.own.x, self.clues, deadline)

    @cached_property
    def box(self) -> Box:
        """Bounds that every feasible point obeys."""
        deadline = self.deadline.share(_PROPAGATION_SHARE)
        return tightened(self.problem, deadline, _SWEEPS) or self.problem.bounds

    @cached_property
    def fit(self) -> Fit | None:
        return recognise(self.problem, self.clues)

    @cached_property
    def guess(self) -> RootPreference:
        return RootPreference(self.own.x, self.clues.given, self.problem.bounds)

    @cached_property
    def is_simulation(self) -> bool:
        """Whether it has nothing to optimise, so that of two roots the nearer one is better."""
        problem = self.problem
        is_search = problem.has_objective and self.options.multistart != "none"
        return bool(problem.equations.any()) and not (problem.has_freedom or is_search)

    def stream(self, name: str) -> np.random.Generator:
        """Random numbers for one purpose, which do not depend on what else has been tried."""
        seed = self.options.seed, crc32(name.encode())
        return self._streams.setdefault(name, np.random.default_rng(seed))

    def twin(self) -> Search:
        """A copy that draws the same random numbers without using them up."""
        twin = copy(self)
        twin.random, twin._streams = deepcopy((self.random, self._streams))
        twin.records = list(self.records)
        return twin

    def launch(
        self, plan: LaunchPlan, watch: Watch | None = None, made: LaunchRecord | None = None
    ) -> LaunchRecord:
        """It may have been `made` already, by a worker."""
        if self.log:
            self.log(
                f"cc_ipopt launch {len(self.records) + 1}, from {plan.origin}: violation "
                f"{plan.violation_before:.3g} before consensus, {plan.violation_after:.3g} after\n"
            )
            self.log(made.log if made else "")
        quick = self.with_quick_factors(plan)
        record = made or self.launcher.launch(quick, self.deadline, watch, self.log)
        self.records.append(self._settled(replace(record, plan=plan)))
        return self.records[-1]

    def _settled(self, record: LaunchRecord) -> LaunchRecord:
        """With no proper multipliers, an end stands if the scaled form does not leave it."""
        before = None if record.plan.mends is None else self.records[record.plan.mends]
        check = record.check
        if before is None or not self.converged(before) or not record.plan.forms:
            return record
        if abs(record.end.objective - before.end.objective) > 10 * _SAME * check.scale:
            return record
        kept = tuple(each for each in check.suspicions if not each.is_degenerate)
        return replace(record, check=replace(check, suspicions=kept))

    def watch(self, plan: LaunchPlan) -> Watch:
        """A first launch that is just what the local solver alone would do gets longer."""
        untouched = not self.records and self.is_own(plan)
        leniency = _HOPELESS if self.is_simulation and not self.records else 2 if untouched else 1
        hops = has_switches(self.problem.graph) and self.launcher.solver.takes_forms
        patience = _AT_KINKS if hops and not plan.is_smoothed else leniency * PATIENCE
        is_brisk = self.launcher.solver.takes_hints and not self._sluggish()
        return Watch(self.deadline, self._limit, leniency, patience, is_brisk)

    def _sluggish(self) -> list[LaunchRecord]:
        """The launches from the first that was ended in a slow iteration."""
        return list(dropwhile(lambda each: not each.result.is_sluggish, self.records))

    def with_quick_factors(self, plan: LaunchPlan) -> LaunchPlan:
        """After a sluggish launch, and for as long as that helps."""
        since = self._sluggish()
        if not since or self.is_own(plan):
            return plan
        for trial in since[1:2]:
            if trial.seconds > (1 + trial.result.iterations) * longest_iteration(self.problem):
                return plan
        return replace(plan, hints={**NO_PIVOTING, **plan.hints})

    def converged(self, record: LaunchRecord) -> bool:
        """Ipopt's looser endings allow a large violation, which is worth another launch."""
        outcome = record.result.outcome
        asked_for = outcome is Outcome.acceptable and any(
            name.startswith("acceptable_") for name in self.user_options
        )
        is_checked = self.launcher.verifier is not None and record.check.is_feasible
        feasible = record.end.violation <= self.tolerance or is_checked
        return outcome is Outcome.optimal or asked_for or (outcome.converged and feasible)

    def succeeded(self, record: LaunchRecord) -> bool:
        return self.converged(record) and not record.check.doubts

    @property
    def is_solved(self) -> bool:
        return any(map(self.succeeded, self.records))

    def best_of(self, records: list[LaunchRecord]) -> LaunchRecord | None:
        """Of converged launches. A later one must be truly better, or as good and less suspect."""
        best = None
        for record in records:
            if best is None or self._is_better(record, best):
                best = record
        return best

    def _is_better(self, new: LaunchRecord, old: LaunchRecord) -> bool:
        if new.check.is_feasible != old.check.is_feasible:
            return new.check.is_feasible
        is_surer = new.check.severity < old.check.severity
        if not new.check.is_feasible:
            return is_surer
        if self.is_simulation:
            if new.plan.mends is not None or not self.guess.differ(new.end.x, old.end.x).any():
                return is_surer
            return self.guess.costs(new.end.x).sum() < self.guess.costs(old.end.x).sum()
        gain = old.end.objective + old.check.penalty - new.end.objective - new.check.penalty
        scale = min(old.check.scale, new.check.scale)
        if self.fit:  # squares do not cancel, so however small their sum, its digits count
            scale = min(scale, abs(old.end.objective))
        same = _SAME * scale + old.check.penalty + new.check.penalty
        return gain > same or (gain >= -same and is_surer)

    def hit_own_limit(self, record: LaunchRecord) -> bool:
        result = record.result
        is_limit = result.outcome is Outcome.iteration_limit and "max_iter" in self.user_options
        return is_limit and result.iterations < _FULL_LAUNCH

    def is_own(self, plan: LaunchPlan) -> bool:
        clip = self.problem.bounds.clip
        return not (plan.hints or plan.forms) and np.array_equal(clip(plan.x), clip(self.own.x))

    def own_run(self) -> LaunchRecord | None:
        """The local solver's own run, if that has been made to its end."""
        finished = (each for each in self.records if each.result.outcome is not Outcome.abandoned)
        return next((each for each in finished if self.is_own(each.plan)), None)

    def allowed(self, x: Floats) -> Floats:
        """For each constraint, the violation that counts as feasible near `x`."""
        if verifier := self.launcher.verifier:
            return verifier.allowed(self.problem, x)
        return np.full(self.problem.m, self.tolerance)

    def is_feasible(self, point: RatedPoint) -> bool:
        verifier = self.launcher.verifier
        if verifier is None or point.violation in (0, np.inf):
            return point.violation <= self.tolerance
        return verifier.is_feasible(self.problem, point.x)

    def best(self) -> RatedPoint:
        own = RatedPoint.at(self.problem, self.problem.bounds.clip(self.own.x))
        seen = [*(record.best for record in self.records), own]
        feasible = list(filter(self.is_feasible, seen))
        return min(feasible or seen, key=lambda point: point.rank(np.inf if feasible else -1.0))
