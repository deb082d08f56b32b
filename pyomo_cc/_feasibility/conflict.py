"""Narrow a clash down to a few constraints and bounds, by a deletion filter."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from .._options.declared import Options
from .._problem.arrays import Ints, spliced
from .._problem.parts import part_of
from .._problem.problem import Box, Problem
from .._process.clock import Deadline
from .._proofs.deletion import filtered
from .decide import Inquiry
from .decision import Decision, Verdict

_MOST_SEARCHES = 200  # subsets that get the full inquiry
_MOST_PROOFS = 500  # and that get one quick proof
_SUBSET_RESTARTS = 2  # where only a proof would count
_ACTIVE = 1e-3  # relative distance at which a bound holds the point back
_BOUNDS_SHARE = 0.3  # of the time left, kept for the bounds


@dataclass(frozen=True)
class Conflict:
    rows: Ints  # most involved first
    bounds: Ints  # k for the lower bound of variable k, and n + k for its upper bound
    decision: Decision  # about these alone, with a point for the whole problem and no weights
    minimal: bool  # without any one of the rows, a point was found for the others


def find_conflict(
    problem: Problem, decision: Decision, options: Options, deadline: Deadline
) -> Conflict:
    """The conflict is at least as certain as the decision: a proof is never traded for size."""
    judge = _Judge(problem, decision, options, deadline.share(1 - _BOUNDS_SHARE))
    weights = problem.violations(decision.x) if decision.weights is None else decision.weights
    rows = np.argsort(-weights, kind="stable")
    if decision.proof in ("linear", "propagation"):
        if decision.weights is not None and judge.same_proof(rows[weights[rows] > 0]):
            rows = rows[weights[rows] > 0]
        rows = filtered(rows, judge.same_proof, judge.may_prove, len(rows))
        # A proof of another kind may need fewer still.
        rows = filtered(rows, judge.clashes, judge.may_search, int(len(rows) <= _MOST_SEARCHES))
    else:
        rows = _shortest_prefix(rows, judge.clashes, judge.may_search)
        rows = filtered(rows, judge.clashes, judge.may_search, len(rows) // 2)
    minimal = len(rows) == 1 or all(judge.holds(np.delete(rows, k)) for k in range(len(rows)))
    bounds = judge.needed_bounds(rows, deadline)
    return Conflict(rows, bounds, judge.decision, minimal)


def _shortest_prefix(
    rows: Ints, clashes: Callable[[Ints], bool], may_go_on: Callable[[], bool]
) -> Ints:
    size = 2
    while size < len(rows) and may_go_on():
        if clashes(rows[:size]):
            return rows[:size]
        size *= 2
    return rows


class _Judge:
    """Decides subsets, and keeps the decision for the last one that clashed."""

    def __init__(
        self, problem: Problem, decision: Decision, options: Options, deadline: Deadline
    ) -> None:
        self.decision = replace(decision, weights=None)
        self._problem, self._options, self._deadline = problem, options, deadline
        self._searches = self._proofs = 0
        self._feasible: list[set[int]] = []

    def may_prove(self) -> bool:
        return self._proofs < _MOST_PROOFS and not self._deadline.passed

    def may_search(self) -> bool:
        return self._searches < _MOST_SEARCHES and not self._deadline.passed

    def holds(self, rows: Ints) -> bool:
        """Whether a point is known that satisfies these rows."""
        wanted = set(rows.tolist())
        return not wanted or any(wanted <= known for known in self._feasible)

    def same_proof(self, rows: Ints, problem: Problem | None = None) -> bool:
        if not len(rows):
            return False
        self._proofs += 1
        inquiry, _ = self._inquiry(problem or self._problem, rows)
        linear = self.decision.proof == "linear"
        return (inquiry.by_linear_part() if linear else inquiry.by_propagation()) is not None

    def clashes(self, rows: Ints) -> bool:
        if self.holds(rows):
            return False
        found = self._decide(self._problem, rows)
        if found.verdict is Verdict.feasible:
            # The point may well satisfy other rows too, which spares their subsets a search.
            satisfied = self._problem.violations(found.x) <= self._options.tolerance
            self._feasible.append({*rows.tolist(), *np.flatnonzero(satisfied).tolist()})
        return self._accept(found)

    def needed_bounds(self, rows: Ints, deadline: Deadline) -> Ints:
        problem, n = self._problem, self._problem.n
        self._deadline, self._searches, self._proofs = deadline, 0, 0
        ends = np.concatenate([problem.bounds.lower, problem.bounds.upper])
        columns = part_of(problem, rows)[1]
        bounds = np.column_stack([columns, columns + n]).ravel()

        def clashes(kept: Ints) -> bool:
            relaxed = np.repeat([-inf, inf], n)
            relaxed[kept] = ends[kept]
            looser = replace(problem, bounds=Box(relaxed[:n], relaxed[n:]))
            if self.decision.proof == "linear":
                return self.same_proof(rows, looser)
            found = self._decide(looser, rows)
            return self._accept(replace(found, x=self.decision.x))

        bounds = bounds[np.isfinite(ends[bounds])]
        x = self.decision.x[bounds % max(n, 1)]
        active = bounds[np.abs(x - ends[bounds]) <= _ACTIVE * (1 + np.abs(x))]
        if 0 < len(active) < len(bounds) and clashes(active):
            bounds = active
        may_go_on = self.may_prove if self.decision.proof == "linear" else self.may_search
        return filtered(bounds, clashes, may_go_on, len(bounds))

    def _accept(self, found: Decision) -> bool:
        as_thorough = (
            found.verdict is self.decision.verdict and found.starts >= self.decision.starts
        )
        if not (found.proof or as_thorough):
            return False
        self.decision = replace(found, weights=None)
        return True

    def _decide(self, problem: Problem, rows: Ints) -> Decision:
        self._searches += 1
        inquiry, columns = self._inquiry(problem, rows)
        retries = self._options.retries
        found = inquiry.decide(min(retries, _SUBSET_RESTARTS) if self.decision.proof else retries)
        return replace(found, x=spliced(self.decision.x, columns, found.x))

    def _inquiry(self, problem: Problem, rows: Ints) -> tuple[Inquiry, Ints]:
        part, columns = part_of(problem, rows)
        deadline = self._deadline.share(0.5)
        return Inquiry(part, self.decision.x[columns], self._options, deadline), columns
