"""The launches of one solve, and the best point that they have passed through."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import inf

import numpy as np

from .._clock import NEVER, Deadline
from .._local.protocol import LocalResult, LocalSolver, Outcome, Progress, Request, expired
from .._options import Options
from .._problem.arrays import Floats
from .._problem.problem import Problem
from .starts import Start
from .watch import Watch


@dataclass(frozen=True)
class Candidate:
    x: Floats
    objective: float
    violation: float

    @classmethod
    def at(cls, problem: Problem, x: Floats) -> Candidate:
        return cls(x, problem.evaluate(x)[0], problem.violation(x))

    def rank(self, tolerance: float) -> tuple[float, float]:
        """Less is more promising: feasible points by objective, then the others by violation."""
        objective = self.objective if abs(self.objective) < inf else inf
        if self.violation <= tolerance:
            return 0.0, objective
        return self.violation if self.violation < inf else inf, objective


@dataclass(frozen=True)
class Attempt:
    start: Start
    result: LocalResult
    end: Candidate
    best: Candidate  # of its iterates
    seconds: float


@dataclass(frozen=True)
class Launcher:
    """Runs one local solve. It pickles, for launches in other processes."""

    problem: Problem
    solver: LocalSolver
    tolerance: float = 1e-4  # the violation that counts as feasible

    def launch(
        self,
        start: Start,
        deadline: Deadline = NEVER,
        watch: Watch | None = None,
        log: Callable[[str], None] | None = None,
    ) -> Attempt:
        """With a `watch`, the solve is abandoned when that says so."""
        began, problem, tolerance = time.perf_counter(), self.problem, self.tolerance
        best = Candidate(start.x, inf, inf)

        def abandon(progress: Progress) -> bool:
            nonlocal best
            iterate = Candidate(progress.x, progress.objective, progress.violation)
            if iterate.rank(tolerance) < best.rank(tolerance):
                best = iterate
            return watch is not None and watch.hopeless(progress)

        if late := expired(deadline):
            result = LocalResult(late, problem.bounds.clip(start.x))
        else:
            request = Request(start.x, deadline, start.multipliers, start.hints, abandon, log)
            result = self.solver.solve(problem, request)
        end = Candidate.at(problem, result.x)
        seen = [end]
        if not result.outcome.converged:
            seen += [Candidate.at(problem, problem.bounds.clip(x)) for x in (best.x, start.x)]
        best = min(seen, key=lambda candidate: candidate.rank(tolerance))
        return Attempt(start, result, end, best, time.perf_counter() - began)


@dataclass
class Search:
    launcher: Launcher
    own: Start  # the model's values, as the local solver alone would get them
    options: Options
    deadline: Deadline = NEVER
    user_options: frozenset[str] = frozenset()  # the names of the local solver's options given
    log: Callable[[str], None] | None = None
    attempts: list[Attempt] = field(default_factory=list)
    plainly_infeasible: bool = False

    def __post_init__(self) -> None:
        self._limit = self.deadline.left

    @property
    def problem(self) -> Problem:
        return self.launcher.problem

    @property
    def tolerance(self) -> float:
        return self.launcher.tolerance

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.options.seed)

    def launch(self, start: Start, watch: Watch | None = None) -> Attempt:
        if self.log:
            self.log(
                f"cc_ipopt launch {len(self.attempts) + 1}, from {start.origin}: violation "
                f"{start.violation_before:.3g} before consensus, "
                f"{start.violation_after:.3g} after\n"
            )
        self.attempts.append(self.launcher.launch(start, self.deadline, watch, self.log))
        return self.attempts[-1]

    def watch(self, start: Start) -> Watch:
        """A first launch that is just what the local solver alone would do gets longer."""
        untouched = not self.attempts and self.is_own(start)
        return Watch(self.deadline, self._limit, leniency=2 if untouched else 1)

    def succeeded(self, attempt: Attempt) -> bool:
        """Ipopt's looser endings allow a large violation, which is worth another launch."""
        outcome = attempt.result.outcome
        asked_for = outcome is Outcome.acceptable and any(
            name.startswith("acceptable_") for name in self.user_options
        )
        feasible = attempt.end.violation <= self.tolerance
        return outcome is Outcome.optimal or asked_for or (outcome.converged and feasible)

    def hit_own_limit(self, attempt: Attempt) -> bool:
        return attempt.result.outcome is Outcome.iteration_limit and "max_iter" in self.user_options

    def is_own(self, start: Start) -> bool:
        clip = self.problem.bounds.clip
        return not start.hints and np.array_equal(clip(start.x), clip(self.own.x))

    def best(self) -> Candidate:
        own = Candidate.at(self.problem, self.problem.bounds.clip(self.own.x))
        seen = [*(attempt.best for attempt in self.attempts), own]
        return min(seen, key=lambda candidate: candidate.rank(self.tolerance))
