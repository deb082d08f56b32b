"""What a local solver is asked, and what it answers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, Protocol

from .._problem.arrays import Floats
from .._problem.problem import Problem
from .._process.budget import work_left
from .._process.clock import NEVER, Deadline


class Outcome(str, Enum):
    """Why a local solve ended."""

    optimal = "optimal"
    acceptable = "acceptable"
    square_solved = "square_solved"
    locally_infeasible = "locally_infeasible"
    diverging = "diverging"
    iteration_limit = "iteration_limit"
    cpu_time_limit = "cpu_time_limit"
    time_limit = "time_limit"
    abandoned = "abandoned"
    tiny_step = "tiny_step"
    restoration_failed = "restoration_failed"
    step_failed = "step_failed"
    invalid_number = "invalid_number"
    too_few_degrees_of_freedom = "too_few_degrees_of_freedom"
    invalid_problem = "invalid_problem"
    invalid_option = "invalid_option"
    feasible_only = "feasible_only"  # a whole search's outcome, never one solve's
    interrupted = "interrupted"  # by the user's callback
    error = "error"

    def __str__(self) -> str:
        return self.value

    @property
    def converged(self) -> bool:
        return self in (Outcome.optimal, Outcome.acceptable, Outcome.square_solved)


BREAKDOWNS = Outcome.tiny_step, Outcome.restoration_failed, Outcome.step_failed, Outcome.error


def expired(deadline: Deadline) -> Outcome | None:
    if deadline.wall_left <= 0:
        return Outcome.time_limit
    if deadline.cpu_left <= 0:
        return Outcome.cpu_time_limit
    return Outcome.iteration_limit if work_left(deadline) <= 0 else None


@dataclass(frozen=True)
class Multipliers:
    """In Ipopt's signs: `gradient + jacobian.T @ constraints - lower + upper = 0`."""

    constraints: Floats
    lower: Floats
    upper: Floats

    def times(self, of_rows: Floats, of_bounds: Floats) -> Multipliers:
        return Multipliers(
            self.constraints * of_rows, self.lower * of_bounds, self.upper * of_bounds
        )


@dataclass(frozen=True)
class Progress:
    """One iterate. `x` is the point last evaluated, which as a rule is the iterate."""

    iteration: int
    x: Floats
    objective: float
    violation: float
    dual_error: float
    restoring: bool
    step: tuple[float, ...] = ()  # Ipopt's mu, d_norm, regularisation, alpha_du, alpha_pr and ls


@dataclass(frozen=True)
class Rescaling:
    """How tolerances in the user's units carry over to a scaled form."""

    violation: float  # there, that is as good as the user asked for
    dual: float  # the least factor by which it has multiplied a dual infeasibility
    complementarity: float  # likewise


@dataclass(frozen=True)
class LocalRequest:
    x: Floats
    deadline: Deadline = NEVER
    multipliers: Multipliers | None = None  # of a warm start
    hints: Mapping[str, Any] = field(default_factory=dict)  # Ipopt options; the user's own win
    # Asked at each iteration. It must leave `problem.evaluator` alone.
    abandon: Callable[[Progress], bool] | None = None
    log: Callable[[str], None] | None = None
    rescaling: Rescaling | None = None  # if the problem is a scaled form
    is_plain: bool = False  # the launch is to go just as it would without us


@dataclass(frozen=True)
class LocalResult:
    outcome: Outcome
    x: Floats
    iterations: int = 0
    evaluations: int = 0  # of the functions' values
    multipliers: Multipliers | None = None
    message: str = ""  # where the outcome does not say it all
    undefined_at: Floats | None = None  # the first point at which an evaluation failed
    regularised: bool = True  # false only if the last step showed no negative curvature


class LocalSolver(Protocol):
    @property
    def name(self) -> str:
        """As it heads the results' message, such as "Ipopt 3.14.11"."""

    @property
    def takes_hints(self) -> bool:
        """Whether `LocalRequest.hints` can change a solve."""

    @property
    def takes_forms(self) -> bool:
        """Whether it solves the problem that it is given, and not the model behind it."""

    def solve(self, problem: Problem, request: LocalRequest) -> LocalResult: ...
