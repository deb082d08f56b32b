"""Iterate until a test says to stop."""

from __future__ import annotations

from dataclasses import replace

from ..protocol import LocalRequest, LocalResult, Outcome, Progress, expired
from . import log
from .kkt import Errors
from .linearisation import largest
from .method import Method
from .parameters import Parameters


def run(method: Method, parameters: Parameters, request: LocalRequest) -> LocalResult:
    iteration = acceptable = 0
    while True:
        errors = method.errors()
        abandoned = _report(method, errors, iteration, request)
        acceptable = acceptable + 1 if errors.within(parameters.acceptable_tol, parameters) else 0
        outcome = (
            _verdict(method, errors, acceptable, parameters)
            or (Outcome.iteration_limit if iteration >= parameters.max_iter else None)
            or expired(request.deadline)
            or (Outcome.abandoned if abandoned else None)
        )
        if outcome is None and (outcome := method.advance()):
            errors = method.errors(forgiving=True)
            if errors.within(parameters.acceptable_tol, parameters):
                outcome = Outcome.acceptable
        if outcome:
            evaluations = method.functions.evaluations
            return LocalResult(
                outcome, method.iterate.x, iteration, evaluations, errors.multipliers
            )
        iteration += 1


def _verdict(
    method: Method, errors: Errors, acceptable: int, parameters: Parameters
) -> Outcome | None:
    """`acceptable` counts the acceptable iterates in a row."""
    if errors.within(parameters.tol, parameters):
        return Outcome.optimal
    if 0 < parameters.acceptable_iter <= acceptable:
        return Outcome.acceptable
    if largest(method.iterate.x) > parameters.diverging_iterates_tol:
        # Iterates that run off in search of feasibility are no sign of an unbounded problem.
        is_objective = method.was_feasible and not method.steps.recovering
        return Outcome.diverging if is_objective else Outcome.restoration_failed
    return None


def _report(method: Method, errors: Errors, iteration: int, request: LocalRequest) -> bool:
    """Whether the caller abandons the solve."""
    progress = Progress(
        iteration,
        method.iterate.x,
        float(method.iterate.objective / method.functions.scales[-1]),
        errors.violation,
        max(errors.stationarity, errors.complementarity),
        method.steps.recovering,
    )
    if request.log:
        header = log.HEADER if iteration % 20 == 0 else ""
        shown = replace(progress, objective=progress.objective + method.functions.problem.constant)
        request.log(header + log.line(shown, errors.overall, method.steps))
    return request.abandon is not None and request.abandon(progress)
