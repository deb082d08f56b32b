"""Call a solver of Pyomo's new interface as a classic one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.core import Objective
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from .endings import COLON

_PACKAGE = "pyomo.contrib.solver."  # its modules have moved between versions
_TERMINATIONS = {
    "convergenceCriteriaSatisfied": TerminationCondition.optimal,
    "provenInfeasible": TerminationCondition.infeasible,
    "locallyInfeasible": TerminationCondition.infeasible,
    "unbounded": TerminationCondition.unbounded,
    "iterationLimit": TerminationCondition.maxIterations,
    "maxTimeLimit": TerminationCondition.maxTimeLimit,
    "minStepLength": TerminationCondition.minStepLength,
}


def pyomo_base(solver: Any, name: str) -> Any:
    """The new interface's class of this name, if the solver derives from it."""
    bases = (each for each in type(solver).__mro__ if each.__module__.startswith(_PACKAGE))
    return next((each for each in bases if each.__name__ == name), None)


class AsClassic:
    """It never loads a solution, and leaves the solver's configuration as it is."""

    def __init__(self, solver: Any) -> None:
        self.is_ipopt = pyomo_base(solver, "Ipopt") is not None
        self.options = dict(solver.config.solver_options.items())
        self._config, self._log = solver.config, ""
        # The classic wrapper would keep each call's keywords, and gives no point after a failure.
        wrapper = pyomo_base(solver, "LegacySolverWrapper")
        self._solver: Any = super(wrapper, solver) if wrapper else solver

    def available(self, exception_flag: bool = False) -> bool:
        return bool(self._solver.available())

    def version(self) -> Any:
        return self._solver.version()

    def solve(
        self,
        model: Any,
        tee: bool = False,
        options: Mapping[str, Any] | None = None,
        timelimit: float | None = None,
        **for_files: Any,
    ) -> SolverResults:
        keywords: dict[str, Any] = {"solver_options": {**self.options, **(options or {})}}
        if timelimit is not None:
            keywords["time_limit"] = timelimit
        if "writer_config" in self._config:  # its presolve loses the multipliers
            keywords["writer_config"] = self._config.writer_config({"linear_presolve": False})
        results = self._solver.solve(
            model,
            tee=tee,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            **keywords,
        )
        self._log = getattr(results, "solver_log", None) or ""
        if getattr(results.extra_info, "return_code", 0):
            raise ApplicationError(f"Solver ({self._solver.name}) did not exit normally")
        return _classic(results, model)


def _classic(results: Any, model: Any) -> SolverResults:
    classic, symbols = SolverResults(), SymbolMap()
    ending = _TERMINATIONS.get(results.termination_condition.name, TerminationCondition.error)
    classic.solver.status, classic.solver.termination_condition = SolverStatus.ok, ending
    said = getattr(results.extra_info, "solver_message", None) or ""
    classic.solver.message = said.partition("; AMPL(")[0].replace(": ", COLON, 1)
    if "acceptable" in said.lower():
        classic.solver.status = SolverStatus.warning
    classic._smap = symbols
    if results.solution_status.name == "noSolution":
        return classic
    solution, loader = classic.solution.add(), results.solution_loader
    objective = next(model.component_data_objects(Objective, active=True), None)
    sign = 1 if objective is None else int(objective.sense)
    costs = _if_given(loader.get_reduced_costs)
    primals = loader.get_vars() if hasattr(loader, "get_vars") else loader.get_primals()
    for k, (variable, value) in enumerate(primals.items()):
        symbols.addSymbol(variable, f"v{k}")
        entry = solution.variable[f"v{k}"] = {"Value": value}
        if costs and (cost := costs.get(variable)) is not None:
            lower = cost if sign * cost > 0 else 0.0
            entry.update(ipopt_zL_out=lower, ipopt_zU_out=cost - lower)
    for k, (constraint, dual) in enumerate(_if_given(loader.get_duals).items()):
        symbols.addSymbol(constraint, f"c{k}")
        solution.constraint[f"c{k}"] = {"Dual": dual}
    return classic


def _if_given(get: Callable[[], Any]) -> Any:
    try:
        return get()
    except (PyomoException, RuntimeError):
        return {}
