"""The local solver for `executable=...` and `cc_local_solver=<a Pyomo solver>`."""

from __future__ import annotations

import re
import subprocess
from math import inf, nan
from typing import Any, NoReturn

import numpy as np
from pyomo.common.errors import ApplicationError

from .._local.protocol import LocalRequest, LocalResult, Multipliers, Outcome, expired
from .._model.compiler import CompiledModel
from .._model.values import remember, set_values
from .._problem.arrays import Floats
from .._problem.external import External, Python
from .._problem.problem import Problem
from .._process.clock import LONGEST_WAIT
from .endings import COLON, outcome_of
from .other_solver import OtherSolver

_ITERATIONS = re.compile(r"Number of Iterations\.*: *(\d+)")
_EVALUATIONS = re.compile(r"Number of objective function evaluations *= *(\d+)")
_LEAST_SECONDS = 1e-3


class OtherSolverAdapter:
    """Each launch puts its start into the model, solves that, and puts the model back.

    So it always solves the model as it stands, whatever bounds and limits the `problem` has.
    """

    takes_forms = False

    def __init__(self, other: OtherSolver, compiled: CompiledModel, is_shown: bool) -> None:
        self._is_shown = is_shown  # whether anyone reads the log as it comes
        if other.is_executable:
            _refuse_callbacks(compiled.problem, other.name)
        self.name, self.takes_hints = other.name, other.is_ipopt
        self._other, self._compiled = other, compiled
        self._refusal: Outcome | None = None  # one that no other start would change

    def solve(self, problem: Problem, request: LocalRequest) -> LocalResult:
        deadline, variables = request.deadline, self._compiled.variables
        if ending := expired(deadline) or self._refusal:
            return LocalResult(ending, request.x)
        by_wall = deadline.wall_left <= deadline.cpu_left
        timeout = Outcome.time_limit if by_wall else Outcome.cpu_time_limit
        restore = remember(variables)
        try:
            set_values(variables, request.x.tolist())
            return self._read(self._run(request), request.x, timeout)
        except subprocess.TimeoutExpired:
            return LocalResult(timeout, request.x)
        except (ApplicationError, FileNotFoundError, ValueError) as error:
            if not _is_crash(error):
                raise
            message = f"{error}. {self._other.last_words}".strip()
        finally:
            restore()
        self._other.check_that_it_runs()
        return LocalResult(Outcome.error, request.x, message=message)

    def _run(self, request: LocalRequest) -> Any:
        other, deadline = self._other, request.deadline
        options, timelimit = dict(other.options), deadline.left
        if other.is_ipopt:
            given = other.own_options | options
            options = {**request.hints, **given}
            if request.multipliers is None and "warm_start_init_point" in given:
                options["warm_start_init_point"] = "no"  # a retry from elsewhere
            # With its own limits Ipopt returns its last iterate, where Pyomo would kill it.
            timelimit = deadline.wall_left
            if deadline.left < inf:
                options["max_cpu_time"] = max(deadline.left, _LEAST_SECONDS)
            if timelimit < inf and (other.solver.version() or ()) >= (3, 14):
                options["max_wall_time"] = max(timelimit, _LEAST_SECONDS)
        limit = max(timelimit, _LEAST_SECONDS) if timelimit < LONGEST_WAIT else None
        shown = request.log if self._is_shown else None
        results = other.solve(self._compiled.model, options, limit, shown)
        if request.log and not shown:
            request.log(str(getattr(other.solver, "_log", None) or ""))
        return results

    def _read(self, results: Any, start: Floats, timeout: Outcome) -> LocalResult:
        compiled, entries = self._compiled, _entries(results, self._compiled)
        said = results.solver.message
        heading, colon, message = (said if isinstance(said, str) else "").partition(COLON)
        self.name, message = (heading, message) if colon else (self.name, heading)
        outcome = outcome_of(results)
        if outcome is Outcome.too_few_degrees_of_freedom:
            self._refusal = outcome
        if outcome in (Outcome.time_limit, Outcome.iteration_limit):
            outcome, message = timeout if outcome is Outcome.time_limit else outcome, ""

        def column(components: list[Any], key: str) -> Floats:
            return np.array([entries.get(id(each), {}).get(key, nan) for each in components], float)

        x = column(compiled.variables, "Value")
        if not len(results.solution):  # it may have ignored `load_solutions`, and set the Vars
            x = np.array([variable.value for variable in compiled.variables], dtype=float)
        if outcome.converged and np.isnan(x).all():
            outcome, message = Outcome.error, "It reported success, but no values for the Vars."
        multipliers = Multipliers(
            -compiled.sign * column(compiled.constraints, "Dual"),
            compiled.sign * column(compiled.variables, "ipopt_zL_out"),
            -compiled.sign * column(compiled.variables, "ipopt_zU_out"),
        )
        log = str(getattr(self._other.solver, "_log", ""))
        counts = [int([0, *pattern.findall(log)][-1]) for pattern in (_ITERATIONS, _EVALUATIONS)]
        x = np.where(np.isfinite(x), x, start)
        return LocalResult(outcome, x, counts[0], counts[1], multipliers, message)

    def __reduce__(self) -> NoReturn:
        raise ValueError(
            f"The local solver {self._other.name} works on the Pyomo model itself, so it cannot "
            "go to another process. Leave out cc_workers and cc_executor, or leave out "
            "executable= and cc_local_solver."
        )


def _entries(results: Any, compiled: CompiledModel) -> dict[int, dict[str, Any]]:
    """What the solution says of each Var and Constraint, by the component's `id`."""
    if not len(results.solution):
        return {}
    solution = results.solution(0)
    symbols: Any = results._smap or getattr(solution, "symbol_map", None)
    if hasattr(symbols, "bySymbol"):
        components = {**symbols.aliases, **symbols.bySymbol}
    else:
        components = {each.name: each for each in (*compiled.variables, *compiled.constraints)}
    labelled = {**solution.variable, **solution.constraint}
    return {id(components[label]): each for label, each in labelled.items() if label in components}


def _is_crash(error: Exception) -> bool:
    """A program that dies can also leave half a solution file, or none."""
    return not isinstance(error, ValueError) or str(error).startswith("Error reading")


def _refuse_callbacks(problem: Problem, solver: str) -> None:
    for group in problem.graph.groups:
        operator = group.operator
        if isinstance(operator, External) and isinstance(operator.function, Python):
            raise ValueError(
                f"{operator.name} is a Python callback, which the program {solver} cannot call. "
                "Leave out executable= and cc_local_solver, or compile it as an AMPL library."
            )
