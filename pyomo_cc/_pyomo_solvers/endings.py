"""How each outcome reads in Pyomo's classic results, and back."""

from __future__ import annotations

from typing import Any, NamedTuple

from pyomo.opt import SolutionStatus, SolverStatus, TerminationCondition

from .._local.protocol import LocalResult, Outcome

COLON = "\\x3a "  # as Pyomo's reader of solution files escapes it


class _Kind(NamedTuple):
    status: Any
    termination: Any
    solution: Any  # None where no solution comes back
    description: str = ""


_SOLVED = _Kind(
    SolverStatus.ok, TerminationCondition.optimal, SolutionStatus.optimal, "OPTIMAL SOLUTION FOUND!"
)
_INFEASIBLE = _Kind(
    SolverStatus.warning,
    TerminationCondition.infeasible,
    SolutionStatus.infeasible,
    "INFEASIBLE SOLUTION: constraints cannot be satisfied!",
)
_LIMIT = _Kind(
    SolverStatus.warning,
    TerminationCondition.maxIterations,
    SolutionStatus.stoppedByLimit,
    "EXCEEDED MAXIMUM NUMBER OF ITERATIONS: the solver was stopped by a limit that you set!",
)
_UNBOUNDED = _Kind(SolverStatus.warning, TerminationCondition.unbounded, None)
_FAILED = _Kind(SolverStatus.error, TerminationCondition.internalSolverError, None)
_REFUSED = _Kind(SolverStatus.warning, TerminationCondition.other, None)
_FEASIBLE = _Kind(SolverStatus.warning, TerminationCondition.other, SolutionStatus.feasible)

ENDINGS: dict[Outcome, tuple[_Kind, int | None, str]] = {
    Outcome.optimal: (_SOLVED, 0, "Optimal Solution Found"),
    Outcome.acceptable: (_SOLVED, 1, "Solved To Acceptable Level."),
    Outcome.square_solved: (_SOLVED, 2, "Found feasible point for square problem."),
    Outcome.locally_infeasible: (
        _INFEASIBLE,
        200,
        "Converged to a locally infeasible point. Problem may be infeasible.",
    ),
    Outcome.diverging: (_UNBOUNDED, 300, "Iterates diverging; problem might be unbounded."),
    Outcome.iteration_limit: (_LIMIT, 400, "Maximum Number of Iterations Exceeded."),
    Outcome.cpu_time_limit: (_LIMIT, 401, "Maximum CPU Time Exceeded."),
    Outcome.time_limit: (_LIMIT, 402, "Maximum Wallclock Time Exceeded."),
    Outcome.abandoned: (_LIMIT, 403, "Stopped for lack of progress."),
    Outcome.interrupted: (_LIMIT, 403, "User requested stop."),
    Outcome.tiny_step: (_FAILED, 500, "Search Direction becomes Too Small."),
    Outcome.restoration_failed: (_FAILED, 501, "Restoration Phase Failed."),
    Outcome.step_failed: (_FAILED, 502, "Error in step computation."),
    Outcome.invalid_number: (
        _FAILED,
        550,
        "Invalid number in NLP function or derivative detected.",
    ),
    Outcome.error: (_FAILED, 599, "Unknown Error"),
    Outcome.too_few_degrees_of_freedom: (_REFUSED, None, "Too few degrees of freedom (rethrown)!"),
    Outcome.invalid_problem: (_REFUSED, None, "Invalid problem definition."),
    Outcome.invalid_option: (_REFUSED, None, "Invalid option."),
    Outcome.feasible_only: (_FEASIBLE, None, "Found a feasible point, but no optimum."),
}

_BY_TERMINATION = {
    "optimal": Outcome.optimal,
    "locallyOptimal": Outcome.optimal,
    "globallyOptimal": Outcome.optimal,
    "infeasible": Outcome.locally_infeasible,
    "unbounded": Outcome.diverging,
    "maxIterations": Outcome.iteration_limit,
    "maxEvaluations": Outcome.iteration_limit,
    "maxTimeLimit": Outcome.time_limit,
    "minStepLength": Outcome.tiny_step,
    "invalidProblem": Outcome.invalid_problem,
}


def outcome_of(results: Any) -> Outcome:
    """The outcome that another solver's results stand for. Any time limit is `time_limit`."""
    report, message = results.solver, str(results.solver.message).lower().replace(" ", "")
    outcome = _BY_TERMINATION.get(report.termination_condition.name, Outcome.error)
    if "degreesoffreedom" in message:
        return Outcome.too_few_degrees_of_freedom
    if outcome is Outcome.iteration_limit:  # a solution file has one status for every limit
        return Outcome.time_limit if "time" in message else outcome
    if outcome is Outcome.optimal and report.status != SolverStatus.ok:
        return Outcome.acceptable
    ending = report.termination_condition, getattr(report, "id", -1)
    same = (each for each, (kind, code, _) in ENDINGS.items() if (kind.termination, code) == ending)
    return next(same, outcome)


def message_of(result: LocalResult) -> str:
    return result.message or ENDINGS[result.outcome][2]
