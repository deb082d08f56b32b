"""A finished solve, as the analyses see it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .._local.protocol import Multipliers, Outcome
from .._model.compiler import CompiledModel
from .._problem.arrays import Floats
from .._process.clock import Deadline
from .._proofs.quick import Proof

# Searches as the solve did, in silence, with at most so many retries.
SolveOther = Callable[[CompiledModel, int, Deadline], "Solved"]


@dataclass(frozen=True, eq=False)
class Solved:
    """Its arrays stay as they were, whatever happens to the model afterwards."""

    compiled: CompiledModel
    outcome: Outcome
    x: Floats  # the solution or, failing that, the best point seen
    multipliers: Multipliers | None  # of `compiled.problem`, whichever form was launched
    tolerance: float  # the user's constr_viol_tol
    is_feasible: bool  # at `x`
    proof: Proof | None  # that the constraints cannot hold
    doubts: frozenset[str]  # their kinds
    iterations: int  # of all launches
    solve_other: SolveOther
