"""The launches and attempts of one solve. It only grows, and all else is a function of it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .._assessment.assessment import Assessment, best_of
from .._local.protocol import Outcome
from .._proofs.quick import Proof
from .instance import Instance
from .launcher import LaunchRecord, Log
from .plan import Dependence, Plan

_FULL_LAUNCH = 100  # iterations; a user who allows fewer wants the call to end there
_FINAL = Outcome.invalid_option, Outcome.invalid_problem, Outcome.interrupted


class Attempt(NamedTuple):
    heuristic: str
    evidence: int  # the launch that called for it
    plan: Plan | None  # None if it had nothing to offer


@dataclass
class History:
    instance: Instance
    log: Log | None = None
    launches: list[LaunchRecord] = field(default_factory=list)
    attempts: list[Attempt] = field(default_factory=list)
    proof: Proof | None = None  # that the constraints cannot hold

    def copy(self) -> History:
        return replace(self, launches=list(self.launches), attempts=list(self.attempts))

    def launch(self, plan: Plan, made: LaunchRecord | None = None) -> LaunchRecord:
        """It may have been `made` already, by a worker."""
        if self.log:
            self.log(
                f"cc_ipopt launch {len(self.launches) + 1}, from {plan.origin}: violation "
                f"{plan.violation_before:.3g} before consensus, {plan.violation_after:.3g} after\n"
            )
            self.log(made.log if made else "")
        record = made or self.instance.launcher.launch(plan, self.instance.deadline, self.log)
        self.launches.append(record)
        return record

    def index(self, record: LaunchRecord) -> int:
        return next(k for k, each in enumerate(self.launches) if each is record)

    def tried(self, heuristic: str) -> list[Attempt]:
        return [each for each in self.attempts if each.heuristic == heuristic]

    def best_of(self, records: Iterable[LaunchRecord]) -> LaunchRecord | None:
        return best_of(records, lambda each: each.end, self.instance.roots)

    @property
    def incumbent(self) -> LaunchRecord | None:
        """The best converged launch, whether or not it is in doubt."""
        return self.best_of(each for each in self.launches if each.converged)

    @property
    def solution(self) -> LaunchRecord | None:
        """The best that is not in doubt."""
        return self.best_of(each for each in self.launches if each.succeeded)

    @property
    def is_solved(self) -> bool:
        return any(each.succeeded for each in self.launches)

    @property
    def best_point(self) -> Assessment:
        """Of all that have been seen."""
        instance = self.instance
        own = instance.judge.point(instance.problem.bounds.clip(instance.values))
        seen = (replace(each.best, defects=()) for each in self.launches)
        return best_of([*seen, own], lambda each: each) or own

    @property
    def own_run(self) -> LaunchRecord | None:
        """The local solver's own run, if that has been made to its end."""
        plain = (each for each in self.launches if each.plan.is_plain)
        return next((each for each in plain if each.result.outcome is not Outcome.abandoned), None)

    @property
    def owes_own_run(self) -> bool:
        return self.own_run is None and not self.instance.judge.problem.has_surplus

    @property
    def dependence(self) -> Dependence | None:
        """What the next launch must do about dependent equations. After a failure, the other."""
        instance = self.instance
        if not instance.may_reformulate:
            return None
        for each in reversed(self.launches):
            if instance.problem.has_surplus and each.plan.dependence and not each.end.is_feasible:
                return next(way for way in Dependence if way is not each.plan.dependence)
            if each.plan.dependence and each.end.is_feasible:
                return each.plan.dependence
        return Dependence.set_aside if instance.problem.has_surplus else None

    @property
    def hit_users_limit(self) -> bool:
        result, given = self.launches[-1].result, self.instance.launcher.user_options
        is_limit = result.outcome is Outcome.iteration_limit and "max_iter" in given
        return is_limit and result.iterations < _FULL_LAUNCH

    @property
    def is_over(self) -> bool:
        """Whether the user's limits or options, or the user, allow no further launch."""
        is_final = self.launches and self.launches[-1].result.outcome in _FINAL
        return self.instance.deadline.passed or bool(is_final)
