"""What is to be solved, and what follows from that alone, worked out when it is first needed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._assessment.dependence import identities, set_aside
from .._assessment.judge import Judge
from .._consensus.system import chosen_rows
from .._local.protocol import LocalSolver, Multipliers
from .._options.declared import Options
from .._problem.arrays import Floats
from .._problem.guess import InitialGuess
from .._problem.problem import Box, Problem
from .._process.budget import Budget
from .._process.clock import NEVER, Deadline
from .._proofs.propagation import tightened
from .._starts.blocks.roots import RootPreference
from .._starts.blocks.sweep import Sweep, Swept
from .._starts.completion import completed, simulated
from .._starts.fitting.reduced import Fit, recognise
from .._starts.recipe import improved
from .._starts.repair import needs_repair
from .launcher import Launcher
from .plan import Plan

OWN = "the model's values"
SWEEPS = 6  # of bound propagation
_EVALUATIONS = 20_000  # for the first start
_HARDLY = 0.05  # a move, relative to the values that it changes
# Ipopt then refines a linear solve only when its residual calls for it, which saves a tenth.
_QUICK = {"min_refinement_steps": 0}


@dataclass(frozen=True)
class Instance:
    launcher: Launcher
    values: Floats  # the model's, with 0 for none
    guess: InitialGuess
    options: Options
    deadline: Deadline = NEVER
    multipliers: Multipliers | None = None  # if the user asks for a warm start

    @property
    def problem(self) -> Problem:
        return self.launcher.problem

    @property
    def judge(self) -> Judge:
        return self.launcher.judge

    @property
    def solver(self) -> LocalSolver:
        return self.launcher.solver

    @property
    def may_reformulate(self) -> bool:
        return self.solver.takes_forms and not self.options.is_plain

    @cached_property
    def is_simulation(self) -> bool:
        """Whether the equations leave nothing to choose but a root."""
        problem = self.problem
        is_search = problem.has_objective and self.options.multistart != "none"
        return bool(problem.equations.any()) and not (problem.has_freedom or is_search)

    @cached_property
    def roots(self) -> RootPreference | None:
        preference = RootPreference(self.values, self.guess.given, self.problem.bounds)
        return preference if self.is_simulation else None

    @cached_property
    def start(self) -> Floats:
        """The model's values, and those that follow from them for Vars that have none."""
        return completed(self.problem, self.values, self.guess, self.budget(_EVALUATIONS))

    @cached_property
    def box(self) -> Box:
        """Bounds that every feasible point obeys."""
        return tightened(self.problem, self.deadline, SWEEPS) or self.problem.bounds

    @cached_property
    def fit(self) -> Fit | None:
        return recognise(self.problem, self.guess)

    def swept(self, effort: int) -> Swept:
        """The equations, solved block by block."""
        done = vars(self).setdefault("_swept", {})
        if effort not in done:
            random = np.random.default_rng(self.options.seed)
            sweep = Sweep(effort, random, self.budget(_EVALUATIONS * effort**3))
            done[effort] = simulated(self.problem, self.start, self.guess, sweep)
        return done[effort]

    @cached_property
    def own(self) -> Plan:
        """The local solver's own run."""
        plan = self.plan(OWN, self.values)
        return replace(plan, hints={}, multipliers=self.multipliers, is_plain=True)

    @cached_property
    def from_values(self) -> Plan:
        """The same, but with our linear solver and without the equations that are set aside."""
        is_changed = self.problem is not self.judge.problem or self.launcher.is_tuned
        is_plain = not (is_changed or (self.problem.has_surplus and self.may_reformulate))
        return self.own if is_plain else self.own.hinted(_QUICK)

    @cached_property
    def first(self) -> Plan:
        """The 2012 paper's recipe."""
        problem, options, x, origin = self.problem, self.options, self.values, OWN
        if options.variant is not None and self.multipliers is None:
            random, budget = np.random.default_rng(options.seed), self.budget(_EVALUATIONS)
            x, origin = improved(problem, self.start, options, random, budget), f"{OWN}, improved"
            if options.retries and self._is_good_start(x):
                x, origin = self.start, f"{OWN}, completed"
        if np.array_equal(problem.bounds.clip(x), problem.bounds.clip(self.values)):
            return self.from_values
        return replace(self.plan(origin, x), violation_before=self.own.violation_before)

    def _is_good_start(self, x: Floats) -> bool:
        """Where consensus hardly moves the start, it has little to gain and an optimum to lose."""
        start = self.problem.bounds.clip(self.start)
        is_near = np.abs(x - start).sum() <= _HARDLY * np.abs(start[x != start]).sum()
        return bool(is_near) and not needs_repair(self.problem, start)

    def plan(self, origin: str, x: Floats, source: Floats | None = None) -> Plan:
        """The start `x`, which was reached from `source`."""
        problem, rows = self.problem, chosen_rows(self.problem, self.options.constraints)

        def violation(point: Floats) -> float:
            return float(problem.violations(problem.bounds.clip(point))[rows].max(initial=0.0))

        after = violation(x)
        return Plan(origin, x, after if source is None else violation(source), after, _QUICK)

    def budget(self, evaluations: float) -> Budget:
        """The work of evaluating the whole problem so many times."""
        return Budget.of(evaluations * self.problem.evaluator.size, self.deadline)

    def without_identities(self, is_thorough: bool) -> Instance:
        """With the equations set aside that repeat others."""
        if not (self.may_reformulate and len(rows := identities(self.problem, is_thorough))):
            return self
        return replace(self, launcher=replace(self.launcher, problem=set_aside(self.problem, rows)))
