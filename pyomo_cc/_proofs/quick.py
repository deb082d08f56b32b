"""The proofs that need no search, tried from the point where a local solver gave up."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np

from .._problem.arrays import Floats, Ints
from .._problem.problem import Problem
from .._process.clock import NEVER, Deadline
from .allowance import widened
from .convexity import convex_sides
from .cuts import tangents_clash
from .deletion import filtered
from .linear import decide_linear, linear_part, linear_rows
from .propagation import tightened

_NARROWING = 2.0  # seconds for finding the constraints that a proof needs
_CUT_ROUNDS = 2


@dataclass(frozen=True)
class Proof:
    kind: str  # linear, propagation or convexity
    problem: Problem  # with the tolerance in its limits
    rows: Ints  # those that may take part, the likeliest first
    x: Floats

    def conflict(self) -> Ints:
        """Fewer rows, for which the same proof holds."""
        deadline = NEVER.within(_NARROWING)

        def clashes(rows: Ints) -> bool:
            part = self.problem.subproblem(rows)
            if not len(rows) or self.kind == "linear":
                return decide_linear(linear_part(part), deadline).multipliers is not None
            if self.kind == "propagation":
                return tightened(part, deadline) is None
            return tangents_clash(part, self.x, deadline)

        return filtered(self.rows, clashes, lambda: not deadline.passed, len(self.rows))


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
    wide = wide.with_bounds(box)
    convex = wide.with_limits(sides := convex_sides(wide))
    if convex.violation(x := box.clip(x)) > 0 and tangents_clash(convex, x, deadline, _CUT_ROUNDS):
        return Proof(
            "convexity", convex, order[((sides.lower > -inf) | (sides.upper < inf))[order]], x
        )
    return None
