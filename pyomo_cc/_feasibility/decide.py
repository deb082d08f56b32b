"""Decide one set of constraints: the quick proofs, then phi from one start after another."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from math import inf

import numpy as np

from .._local.ipopt import Ipopt
from .._local.protocol import LocalRequest, Outcome
from .._options.declared import Options
from .._problem.arrays import Floats, spliced
from .._problem.parts import part_of
from .._problem.problem import Box, Problem
from .._process.clock import Deadline
from .._proofs.allowance import widened
from .._proofs.convexity import convex_sides
from .._proofs.cuts import tangents_clash
from .._proofs.linear import decide_linear, linear_part, linear_rows
from .._proofs.propagation import tightened
from .._starts.projection import project
from .._starts.recipe import improved
from .._starts.repair import enter_domains
from .._starts.sampling import concentrate, sample
from .decision import Decision, Verdict
from .phi import Minimum, Phi
from .schnabel import FIRST_P, minima
from .weighting import WEIGHTINGS

_PROJECTIONS = 30  # from a start
_BURST = 4  # projections at a time from a minimum
_SUSPECTS = 32
_SCALES = 1e-8, 1e100
_STEP_SHARE = 0.2  # of the time left, for each step that only prepares or proves
_RUN_SHARE = 0.5  # and for one run of the algorithm that is not the last
_DIRECT = {"max_iter": 300, "bound_relax_factor": 0.0, "constr_viol_tol": 1e-8}
_WEIGHTLESS = 1e-10  # relative to the largest weight


@np.errstate(all="ignore")
def scales_at(problem: Problem, x: Floats) -> Floats:
    """For each constraint, the larger of its steepest slope and its distance from a limit."""
    values, limits = problem.evaluate(x)[1], problem.limits
    scales = np.minimum(np.abs(values - limits.lower), np.abs(values - limits.upper))
    slopes = np.abs(problem.evaluator.jacobian())[: problem.row_starts[problem.m]]
    np.fmax.at(scales, problem.jacobian_plan.outputs.rows[: len(slopes)], slopes)
    return np.where((scales > 0) & (scales < inf), scales.clip(*_SCALES), 1.0)


class Inquiry:
    """One set of constraints, and the least violated point seen so far."""

    def __init__(self, problem: Problem, x: Floats, options: Options, deadline: Deadline) -> None:
        self._problem, self._options, self._deadline = problem, options, deadline
        self._wide = widened(problem, options.tolerance)
        self._random = np.random.default_rng(options.seed)
        self._start = self._best = problem.bounds.clip(x)
        self._least = problem.violation(self._best)
        self._linear_point: Floats | None = None

    def decide(self, restarts: int) -> Decision:
        if self._offer(self._start):
            return Decision(Verdict.feasible, self._best)
        return self.by_linear_part() or self.by_propagation() or self._search(restarts)

    def by_linear_part(self) -> Decision | None:
        answer = decide_linear(linear_part(self._wide), self._deadline.share(_STEP_SHARE))
        self._linear_point = answer.x
        if answer.multipliers is None:
            return None
        weights = np.zeros(self._problem.m)
        weights[linear_rows(self._problem)] = np.abs(answer.multipliers)
        return Decision(Verdict.infeasible, self._best, "linear", weights)

    def by_propagation(self) -> Decision | None:
        if self._box is None:
            return Decision(Verdict.infeasible, self._best, "propagation")
        return None

    @cached_property
    def _box(self) -> Box | None:
        return tightened(self._wide, self._deadline.share(_STEP_SHARE))

    def _search(self, restarts: int) -> Decision:
        problem, count = self._problem, 0
        clashes: list[Minimum] = []
        for x in islice(self._starts(), restarts + 1 if problem.movable.any() else 0):
            x = project(problem, x, _PROJECTIONS, self._deadline.share(_STEP_SHARE))
            if self._settle(x) or self._deadline.passed:
                break
            count += 1
            if count == 1 and (found := self._shortcut(x, restarts)):
                return found
            if not clashes and self._settle(self._by_ipopt(x)):
                break
            share = _RUN_SHARE if count <= restarts else 1.0
            last = self._run(problem, x, self._deadline.share(share), first=count == 1)
            if self._is_done:
                break
            if count == 1 and (found := self._by_convexity(last)):
                return found
            if last and last.phi > 0 and last.outcome.converged:
                clashes.append(last)
        if self._is_done:
            return Decision(Verdict.feasible, self._best)
        if not clashes:
            return Decision(Verdict.undecided, self._best, starts=count)
        closest = min(clashes, key=lambda each: problem.violation(each.x))
        return Decision(Verdict.locally_infeasible, closest.x, None, closest.weights, count)

    def _shortcut(self, x: Floats, restarts: int) -> Decision | None:
        # HiGHS's point solves a linear problem, but as a vertex it is only the second choice.
        if self._linear_point is not None and self._settle(self._linear_point):
            return Decision(Verdict.feasible, self._best)
        return self._among_suspects(x, restarts)

    def _by_ipopt(self, x: Floats) -> Floats:
        """Phi is ill-conditioned on long chains of constraints, which Ipopt takes well as such."""
        tolerance = self._options.tolerance
        request = LocalRequest(
            x, self._deadline.share(_RUN_SHARE), abandon=lambda now: now.violation <= tolerance / 2
        )
        return self._problem.bounds.clip(Ipopt(_DIRECT).solve(self._problem, request).x)

    def _among_suspects(self, x: Floats, restarts: int) -> Decision | None:
        """Projection leaves violations around a clash. A few constraints are far cheaper to try."""
        problem = self._problem
        if problem.m <= _SUSPECTS:
            return None
        misses = problem.violations(x) / scales_at(problem, x)
        rows = np.argsort(-misses, kind="stable")[: min(_SUSPECTS, np.count_nonzero(misses))]
        part, columns = part_of(problem, rows)
        deadline = self._deadline.share(_RUN_SHARE)
        found = Inquiry(part, x[columns], self._options, deadline).decide(restarts)
        if not found.proof and (found.verdict is not Verdict.locally_infeasible or deadline.passed):
            return None
        weights = np.zeros(problem.m)
        own = misses[rows] if found.weights is None else found.weights
        weights[rows] = own + _WEIGHTLESS * own.max()  # all rank before the other constraints
        return replace(found, x=spliced(x, columns, found.x), weights=weights)

    def _starts(self) -> Iterator[Floats]:
        """The model's own start, and then a sample, after consensus; the least violated first."""
        problem, options, random = self._problem, self._options, self._random
        yield improved(problem, self._start, options, random, self._deadline.share(_STEP_SHARE))
        assert self._box is not None
        # A start far from the origin may be a poor guide to where solutions lie.
        halves = (self._start, options.samples // 2), (0 * self._start, -(-options.samples // 2))
        groups = [self._sample(self._box, centre, count) for centre, count in halves if count]
        for k in range(options.samples):
            points = groups[-1 - k % len(groups)]
            yield enter_domains(problem, points[:, k // len(groups)], random, self._deadline)

    def _sample(self, box: Box, centre: Floats, count: int) -> Floats:
        problem, deadline = self._problem, self._deadline.share(_STEP_SHARE / 2)
        points = sample(box, centre, count, self._random)
        points = concentrate(problem, points, self._options, self._random, deadline)
        return points[:, np.argsort([problem.violation(x) for x in points.T], kind="stable")]

    def _run(self, problem: Problem, x: Floats, deadline: Deadline, first: bool) -> Minimum | None:
        """The algorithm's last minimum, on the problem or on a relaxation of it."""
        tolerance, limits = self._options.tolerance, problem.limits
        # At p = 0 the two sides of a constraint cancel, and all starts tend to merge.
        two_sided = problem.nonlinear[:-1] & (limits.lower > -inf) & (limits.upper < inf)
        p = 0.0 if first and not two_sided.any() else FIRST_P
        last = None
        # If Ipopt cannot meet the linear constraints exactly, they are weighted like the rest.
        for soft in (problem.nonlinear[:-1], np.ones(problem.m, dtype=bool)):
            if not soft.any():
                continue
            wide = problem.with_limits(limits.widened(np.where(soft, tolerance, 0.0)))
            phi = Phi(wide, soft, scales_at(problem, x), WEIGHTINGS[self._options.weighting])
            if not len(phi):
                continue
            for last in minima(phi, x, lambda y: problem.violation(y) <= tolerance, deadline, p):
                if self._settle(last.x) or last.outcome is Outcome.locally_infeasible:
                    break
            if last is None or last.outcome is not Outcome.locally_infeasible or soft.all():
                break
        return last

    def _by_convexity(self, last: Minimum | None) -> Decision | None:
        """Look for a clash among the convex constraints, where a local minimum is global."""
        assert self._box is not None
        problem, tolerance = self._problem, self._options.tolerance
        sides = convex_sides(replace(problem, bounds=self._box))
        rows = np.flatnonzero((sides.lower > -inf) | (sides.upper < inf))
        if not problem.nonlinear[rows].any():
            return None
        convex = problem.with_limits(sides).subproblem(rows)
        limits = problem.limits
        if (
            last is None
            or (sides.lower != limits.lower).any()
            or (sides.upper != limits.upper).any()
        ):
            x = self._best if last is None else last.x
            x = project(convex, x, _PROJECTIONS, self._deadline)
            if convex.violation(x) <= tolerance:
                return None
            last = self._run(convex, x, self._deadline.share(_RUN_SHARE), first=False)
            if last is None or convex.violation(last.x) <= tolerance:
                return None
            found = last.weights
        else:
            found = last.weights[rows]
        heavy = np.flatnonzero(found >= _WEIGHTLESS * found.max())
        part = replace(widened(convex.subproblem(heavy), tolerance), bounds=self._box)
        if not tangents_clash(part, last.x, self._deadline.share(_RUN_SHARE)):
            return None
        weights = np.zeros(problem.m)
        weights[rows] = found
        return Decision(Verdict.infeasible, last.x, "convexity", weights)

    @property
    def _is_done(self) -> bool:
        return self._least <= self._options.tolerance

    def _offer(self, x: Floats) -> bool:
        if (violation := self._problem.violation(x)) < self._least:
            self._best, self._least = x, violation
        return self._is_done

    def _settle(self, x: Floats) -> bool:
        """Newton steps finish what phi reaches only in the limit, such as an equation."""
        problem, deadline, before = self._problem, self._deadline.share(_STEP_SHARE), inf
        self._offer(x)
        while (violation := problem.violation(x)) < before / 2:
            x, before = project(problem, x, _BURST, deadline), violation
            self._offer(x)
        return self._is_done
