"""The proofs that need no search, tried from the point where a local solver gave up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._problem.arrays import Floats, Ints
from .._problem.problem import Box, Problem
from .._problem.rank import dependent_rows
from .._process.budget import Budget, charge
from .._process.clock import NEVER, Deadline
from .allowance import widened
from .convexity import convex_sides
from .cuts import tangents_clash
from .deletion import filtered
from .linear import decide_linear, linear_in_nodes, linear_part, linear_rows
from .propagation import tightened

_NARROWING = 40_000_000  # the work, in entries, of finding the constraints that a proof needs
_TRIAL = 50_000  # and of each trial, however small the problem
_CUT_ROUNDS = 2


@dataclass(frozen=True)
class Proof:
    kind: str  # linear, propagation or convexity
    problem: Problem  # with the tolerance in its limits
    rows: Ints  # those that may take part, the likeliest first
    x: Floats

    def conflict(self) -> Ints:
        """Fewer rows, which with the bounds are enough for the same proof."""
        budget = Budget.of(_NARROWING, NEVER)

        def clashes(rows: Ints) -> bool:
            part = self.problem.subproblem(rows)
            charge(_TRIAL + 100 * part.graph.outputs.matrix.nnz)
            if not len(rows) or self.kind == "linear":
                return decide_linear(linear_in_nodes(part), budget).multipliers is not None
            if (box := tightened(part, budget)) is None or self.kind == "propagation":
                return box is None
            return tangents_clash(_convex_part(part, box), self.x, budget)

        return filtered(self.rows, clashes, lambda: not budget.passed, len(self.rows))


def quick_proof(
    problem: Problem, tolerances: Floats, x: Floats, sweeps: int, deadline: Deadline
) -> Proof | None:
    """`x` is where the violation is least, and `sweeps` limits the propagation."""
    wide, violations = widened(problem, tolerances), problem.violations(x)
    order = np.argsort(-violations, kind="stable")
    box, linear = tightened(wide, deadline, sweeps), linear_rows(problem)
    if box is None:
        if len(linear) and tightened(wide.subproblem(linear), deadline, sweeps) is None:
            return Proof("linear", wide, order[~problem.nonlinear[order]], x)
        return Proof("propagation", wide, order, x)
    if (violations > tolerances)[linear].any():  # else `x` itself refutes any such proof
        multipliers = decide_linear(linear_part(wide), deadline).multipliers
        if multipliers is not None:
            return Proof("linear", wide, linear[multipliers != 0], x)
    if deadline.passed or not problem.nonlinear[:-1].any():
        return None
    convex = _convex_part(wide, box)
    if convex.violation(x := box.clip(x)) > 0 and tangents_clash(convex, x, deadline, _CUT_ROUNDS):
        return Proof("convexity", wide, order, x)  # any row may have helped to make the box
    rows = np.flatnonzero(problem.equations)
    if problem.nonlinear[rows].any() and len(dependent_rows(problem.graph.outputs.matrix[rows])):
        multipliers = decide_linear(linear_in_nodes(wide.subproblem(rows)), deadline).multipliers
        return None if multipliers is None else Proof("linear", wide, rows[multipliers != 0], x)
    return None


def _convex_part(problem: Problem, box: Box) -> Problem:
    boxed = problem.with_bounds(box)
    return boxed.with_limits(convex_sides(boxed))
