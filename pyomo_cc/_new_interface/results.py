"""Say how a call ended in the new interface's terms, and load its solution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core import Constraint, Suffix, value
from pyomo.core.staleflag import StaleFlagManager

from .._call.suffixes import bound_suffixes, duals, restorer
from .._local.protocol import LocalResult, Outcome
from .._model.compiler import CompiledModel, load_point
from .._problem.arrays import Floats
from .._process.signals import undo_if_interrupted
from .._pyomo_solvers.endings import message_of
from .._report.solve import Report
from .extra_info import fill_from_log

_TERMINATIONS = {
    Outcome.locally_infeasible: TerminationCondition.locallyInfeasible,
    Outcome.diverging: TerminationCondition.unbounded,
    Outcome.iteration_limit: TerminationCondition.iterationLimit,
    Outcome.abandoned: TerminationCondition.iterationLimit,
    Outcome.interrupted: TerminationCondition.iterationLimit,
    Outcome.cpu_time_limit: TerminationCondition.maxTimeLimit,
    Outcome.time_limit: TerminationCondition.maxTimeLimit,
    Outcome.feasible_only: TerminationCondition.unknown,
}
_STATUSES = {
    Outcome.locally_infeasible: SolutionStatus.infeasible,
    Outcome.feasible_only: SolutionStatus.feasible,
    Outcome.too_few_degrees_of_freedom: SolutionStatus.noSolution,
    Outcome.invalid_problem: SolutionStatus.noSolution,
    Outcome.invalid_option: SolutionStatus.noSolution,
}
_WRITERS_TOLERANCE = 1e-8  # the NL writer's, for a constraint that has no free Var


def make_results(
    compiled: CompiledModel, result: LocalResult, solver: str, report: Report, log: str
) -> Results:
    outcome, message = result.outcome, f"{solver}: {message_of(result)}"
    termination = _TERMINATIONS.get(outcome, TerminationCondition.error)
    status = _STATUSES.get(outcome, SolutionStatus.unknown)
    if outcome.converged:
        termination = TerminationCondition.convergenceCriteriaSatisfied
        status = SolutionStatus.optimal
    elif report.proof:
        termination, message = TerminationCondition.provenInfeasible, report.advice
        # Ipopt has a last point, unless the NL writer has already met a false constraint.
        is_refused = _has_false_constant(compiled, result.x)
        status = SolutionStatus.noSolution if is_refused else SolutionStatus.infeasible
    results = without_solution(compiled.model, termination, message)
    results.solver_log = log
    fill_from_log(results, log, report, compiled.sign)
    if status != SolutionStatus.noSolution:
        results.solution_status, results.solution_loader = status, Loader(compiled, result)
    if status in (SolutionStatus.optimal, SolutionStatus.feasible) and compiled.objectives:
        results.incumbent_objective = report.objective
    return results


def without_solution(model: Any, termination: TerminationCondition, message: str) -> Results:
    results = Results()
    results.termination_condition, results.solution_loader = termination, EmptyLoader(model)
    results.solver_log = ""
    results.extra_info.solver_message, results.extra_info.iteration_count = message, 0
    results.extra_info.base_file_name = None  # no file is written
    return results


def without_variables(model: Any, message: str) -> Results:
    for constraint in model.component_data_objects(Constraint, active=True):
        lower, body, upper = constraint.lb, value(constraint.body, exception=False), constraint.ub
        if body is not None and (
            (lower is not None and body < lower - _WRITERS_TOLERANCE)
            or (upper is not None and body > upper + _WRITERS_TOLERANCE)
        ):
            message = f"Constraint {constraint.name} is violated, and each of its Vars is fixed."
            return without_solution(model, TerminationCondition.provenInfeasible, message)
    return without_solution(model, TerminationCondition.emptyModel, message)


def _has_false_constant(compiled: CompiledModel, x: Floats) -> bool:
    problem = compiled.problem
    is_constant = problem.row_lengths == 0
    return bool((problem.violations(x)[is_constant] > _WRITERS_TOLERANCE).any())


class EmptyLoader(SolutionLoader):
    def __init__(self, model: Any) -> None:
        self._pyomo_model = model

    def get_number_of_solutions(self) -> int:
        return 0

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        raise NoSolutionError

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        raise NoDualsError

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        raise NoReducedCostsError


class Loader(SolutionLoader):
    """Everything is in the model's own units, whatever scaling the solve had."""

    def __init__(self, compiled: CompiledModel, result: LocalResult) -> None:
        self._pyomo_model, self._compiled, self._x = compiled.model, compiled, result.x
        # They are worked out now, since the next solve may reuse the compiled model.
        multipliers = result.multipliers
        self._duals = None if multipliers is None else duals(compiled, multipliers)
        self._of_bounds = {} if multipliers is None else bound_suffixes(compiled, multipliers)

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        point = self._compiled.point(self._x)
        if vars_to_load is None:
            return point
        return ComponentMap((each, point.get(each, each.value)) for each in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        """The rate at which the optimal objective changes with each constraint's limit."""
        if self._duals is None or np.isnan(self._duals).any():
            raise NoDualsError
        found = dict(zip(self._compiled.constraints, self._duals.tolist(), strict=True))
        return found if cons_to_load is None else {c: found[c] for c in cons_to_load if c in found}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        """Likewise with each Var's active bound."""
        if not self._of_bounds:
            raise NoReducedCostsError
        costs = np.nansum(list(self._of_bounds.values()), axis=0)
        found = self._compiled.point(costs)
        if vars_to_load is None:
            return found
        return ComponentMap((each, found.get(each, 0.0)) for each in vars_to_load)

    def load_solution(self) -> None:
        suffixes = self._pyomo_model.component_objects(Suffix, active=True)
        undo_if_interrupted(restorer(self._compiled, filter(Suffix.import_enabled, suffixes)))
        StaleFlagManager.mark_all_as_stale()
        super().load_solution()

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        load_point(self.get_vars(vars_to_load))
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def load_import_suffixes(self) -> None:
        """An end with no multipliers leaves the Suffixes empty."""
        suffixes, compiled = self._collect_and_clear_import_suffixes(), self._compiled
        if self._duals is None:
            return
        if "rc" in suffixes:
            suffixes["rc"].update(self.get_reduced_costs())
        for name, values in {"dual": self._duals, **self._of_bounds}.items():
            if name in suffixes:
                components = compiled.constraints if name == "dual" else compiled.variables
                pairs = zip(components, values.tolist(), strict=True)
                suffixes[name].update(pair for pair in pairs if not math.isnan(pair[1]))
