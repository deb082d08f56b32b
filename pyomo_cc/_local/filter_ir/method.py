"""One iteration of Filter-IR, or of its recovery."""

from __future__ import annotations

from math import inf

import numpy as np

from ..._problem.arrays import Floats
from ..._process.clock import Deadline
from ..protocol import Outcome
from .feasibility import FeasibilityPhase
from .filter import Filter
from .functions import Functions, Iterate
from .kkt import Errors, kkt_errors
from .line_search import Move
from .linearisation import largest
from .log import Steps
from .optimality import OptimalityPhase
from .parameters import Parameters
from .proposal import Proposal
from .recovery import Recovery

_PATIENCE = 5  # poor iterations in a row before recovery
_FAILURES = 6  # iterations that get nowhere, from a feasible point, before giving up
_NUDGES, _NUDGE = 2, 0.1
_STATIONARY = 1e-4
_SHORT_STEP = 1e-3
_NEARLY_FEASIBLE, _EXACTLY_FEASIBLE = 1e-4, 1e-11  # of a scaled constraint


class Method:
    def __init__(
        self,
        functions: Functions,
        start: Iterate,
        multipliers: Floats,
        parameters: Parameters,
        deadline: Deadline,
    ) -> None:
        self.functions, self.iterate, self.multipliers = functions, start, multipliers
        self._parameters, self._deadline = parameters, deadline
        self.steps = Steps()
        self.recovery: Recovery | None = None
        self.was_feasible = False
        self._filter, self._least_error = Filter(start), inf
        self._poor = self._failures = self._nudges = 0
        self._start_phases()

    def errors(self, forgiving: bool = False) -> Errors:
        errors = kkt_errors(self.functions, self.iterate, self.multipliers, forgiving)
        self._least_error = min(self._least_error, errors.overall)
        return errors

    def advance(self) -> Outcome | None:
        """An outcome means that it can go no further."""
        self.steps = Steps(recovering=self.recovery is not None)
        self._rescale()
        return self._recover(self.recovery) if self.recovery else self._run_phases()

    def _start_phases(self) -> None:
        self._feasibility = FeasibilityPhase(self.functions, self._deadline)
        self._optimality = OptimalityPhase(self.functions, min(1e-8, self._parameters.tol / 100))

    def _rescale(self) -> None:
        old = self.functions.scales
        if iterate := self.functions.rescaled(self.iterate):
            ratios = self.functions.scales / old
            self.iterate, self.multipliers = iterate, self.multipliers * ratios[-1] / ratios[:-1]
            self._filter, self._least_error = Filter(iterate), inf
            if self.recovery:
                self.recovery.goal = iterate.infeasibility / 10

    def _run_phases(self) -> Outcome | None:
        before = self.iterate
        if self._parameters.feasibility_phase and not self._is_feasible(before):
            self.steps.feasibility = move = self._feasibility.move(before, self._filter)
            self.iterate = move.end if move else before
        self.was_feasible |= largest(self.iterate.residuals) < _NEARLY_FEASIBLE
        if self._deadline.passed:
            return None
        if proposal := self._optimality.propose(self.iterate, self.multipliers):
            errors = kkt_errors(self.functions, self.iterate, proposal.multipliers)
            if errors.within(self._parameters.tol, self._parameters):
                self.multipliers = proposal.multipliers
                return None
            self._follow(proposal, before)
        self._filter.update(before, self.iterate)
        return self._review(before, proposal)

    def _follow(self, proposal: Proposal, before: Iterate) -> None:
        move = self._optimality.search(self.iterate, proposal, self._filter, before)
        if move is None or move.length < 1:
            move = self._newton_move(proposal) or move
        self._optimality.learn(proposal, move)
        self.steps.optimality, self.steps.elastic = move, proposal.elastic
        if move:
            # An elastic QP's multipliers tell more of its price than of the problem.
            share = move.length if proposal.elastic else 1.0
            self.multipliers = (1 - share) * self.multipliers + share * proposal.multipliers
            self.iterate = move.end

    def _newton_move(self, proposal: Proposal) -> Move | None:
        """Near a solution, rounding hides a good step from the filter but not from the KKT test."""
        if largest(proposal.step) > _SHORT_STEP:
            return None
        end = self.functions.iterate(self.iterate.x + proposal.linear.units * proposal.step)
        if end is None:
            return None
        error = kkt_errors(self.functions, end, proposal.multipliers).overall
        return Move(end, 1.0) if error < self._least_error / 2 else None

    def _review(self, before: Iterate, proposal: Proposal | None) -> Outcome | None:
        """Turn to recovery, or start afresh, if the phases are getting nowhere."""
        now, move = self.iterate, self.steps.optimality
        stuck = largest((now.x - before.x) / self.functions.units(now.x)) < 1e-15
        short = move is None or move.length < 1e-2 or self.steps.elastic
        poor = short and now.infeasibility > 0.95 * before.infeasibility
        self._poor = self._poor + 1 if poor else 0
        if not self._is_feasible(now) and (stuck or self._poor >= _PATIENCE):
            self._filter.add(now)
            self.recovery, self._poor = Recovery(self.functions, now, self._deadline), 0
        elif stuck:
            self._filter, self._failures = Filter(now), self._failures + 1
            self.multipliers = proposal.multipliers if proposal else 0 * self.multipliers
            if self._failures >= _FAILURES:
                return Outcome.tiny_step if proposal else Outcome.step_failed
        return None

    def _recover(self, recovery: Recovery) -> Outcome | None:
        end = recovery.step(self.iterate)
        if end is None:
            return None if self._deadline.passed else self._escape(recovery)
        self.iterate, accepted = end, self._filter.accepts(end)
        if self._is_feasible(end) or (accepted and end.infeasibility <= recovery.goal):
            self._resume(keep_filter=accepted)
        return None

    def _escape(self, recovery: Recovery) -> Outcome | None:
        """The violations have stopped falling. This may be a saddle, as x = 0 is for x**2 = 1."""
        x = self.iterate.x
        if self.functions.violation(self.iterate) <= self._parameters.constr_viol_tol:
            self._failures += 1
            if self._failures >= _FAILURES:
                return Outcome.tiny_step
        elif self._nudges < _NUDGES:
            self._nudges += 1
            moves = np.random.default_rng(self._nudges).uniform(-_NUDGE, _NUDGE, len(x))
            moves *= self.functions.units(x)
            moves[self.functions.bounds.residuals(x + moves) != 0] *= -1
            self.iterate = self.functions.iterate(x + moves) or self.iterate
        elif recovery.slope(self.iterate) < _STATIONARY:
            return Outcome.locally_infeasible
        else:
            return Outcome.restoration_failed
        self._resume(keep_filter=False)
        return None

    def _resume(self, keep_filter: bool) -> None:
        self.recovery, self.multipliers = None, 0 * self.multipliers
        self._start_phases()
        if not keep_filter:
            self._filter = Filter(self.iterate)

    def _is_feasible(self, iterate: Iterate) -> bool:
        tolerance = min(self._parameters.tol, self._parameters.constr_viol_tol)
        violation = self.functions.violation(iterate)
        return violation <= tolerance or largest(iterate.residuals) < _EXACTLY_FEASIBLE
