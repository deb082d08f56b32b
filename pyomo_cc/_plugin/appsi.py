"""Our solver as it answers to `appsi_ipopt`. It needs none of APPSI's compiled code."""

from __future__ import annotations

import logging
import math
import sys
from dataclasses import replace
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.errors import ApplicationError
from pyomo.common.fileutils import Executable
from pyomo.common.log import LogStream
from pyomo.contrib.appsi import base
from pyomo.contrib.appsi.solvers import ipopt
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager

from .._call.caller import Caller, own_executable
from .._process.loading import load
from .._process.signals import guarded, undo_if_interrupted
from .stand_ins import StandIn

_TERMINATIONS = {
    "locally_infeasible": "infeasible",
    "diverging": "unbounded",
    "iteration_limit": "maxIterations",
    "cpu_time_limit": "maxTimeLimit",
    "time_limit": "maxTimeLimit",
    "interrupted": "interrupted",
}
_AT_ONCE = 1e-9  # seconds; here a time limit of 0 is a limit


class AppsiIpopt(StandIn, Caller, base.PersistentSolver):
    """Each solve reads the model as it stands, so there is nothing to tell it of a change."""

    stands_in_for = ipopt.Ipopt
    # Abstract properties there, attributes here.
    config: Any = None
    symbol_map: Any = None
    update_config: Any = None

    def __init__(self, only_child_vars: bool = False) -> None:
        super().__init__()
        self.config = ipopt.IpoptConfig()
        self.config.executable = Executable(sys.executable)
        self.update_config, self.symbol_map = base.UpdateConfig(), SymbolMap()
        self.ipopt_options: dict[str, Any] = {}
        self._loader = base.SolutionLoader(None, None, None, None)

    @guarded
    def solve(self, model: Any, timer: Any = None) -> base.Results:
        load("._call.call")
        from .._call.suffixes import restorer

        self.report, self._loader = None, base.SolutionLoader(None, None, None, None)
        compiled, result, _, report = self._call(model, self._setup())
        results, name = base.Results(), _TERMINATIONS.get(result.outcome.value, "unknown")
        results.termination_condition = base.TerminationCondition[name]
        if compiled.objectives:
            results.best_objective_bound = -math.inf * int(compiled.objectives[0].sense)
        if result.outcome.converged:
            results.termination_condition = base.TerminationCondition.optimal
            results.best_feasible_objective = report.objective
            results.solution_loader = self._loader = _loader(compiled, result)
        elif self.config.load_solution:
            raise RuntimeError(
                f"A feasible solution was not found, so no solution can be loaded. {report.advice} "
                "Pass load_solutions=False, or set config.load_solution, to get the results."
            )
        self.symbol_map = SymbolMap()
        for letter, components in (("v", compiled.variables), ("c", compiled.constraints)):
            self.symbol_map.addSymbols((each, f"{letter}{k}") for k, each in enumerate(components))
        undo_if_interrupted(restorer(compiled, ()))
        StaleFlagManager.mark_all_as_stale()
        if self.config.load_solution:
            self.load_vars()
        return results

    def _setup(self) -> Any:
        from .._call.setup import read_setup

        config, limit = self.config, self.config.time_limit
        streams = [sys.stdout] if config.stream_solver else []
        logger: logging.Logger = config.solver_output_logger
        if logger.isEnabledFor(config.log_level):
            streams.append(LogStream(level=config.log_level, logger=logger))
        keywords = {"tee": streams, "timelimit": None if limit is None else max(limit, _AT_ONCE)}
        setup = read_setup(self.ipopt_options, keywords, self._executable, self._without_hsl, False)
        return replace(setup, destinations=replace(setup.destinations, streams=tuple(streams)))

    @property
    def _executable(self) -> str | None:
        given = self.config.executable
        return own_executable(getattr(given, "_registered_name", given))

    def _classic(self) -> Any:
        from .._classic.solver import CCIpopt

        keywords = {"executable": self._executable} if self._executable else {}
        return CCIpopt(options=self.ipopt_options, **keywords)

    def available(self) -> Any:
        try:
            is_found = self._classic().available()
        except (ApplicationError, ValueError):  # no such executable
            is_found = False
        return self.Availability.FullLicense if is_found else self.Availability.NotFound

    def version(self) -> tuple[int, ...]:
        return self._classic().version()[:3]

    def has_linear_solver(self, linear_solver: str) -> bool:
        return self._classic().has_linear_solver(linear_solver)

    def get_primals(self, vars_to_load: Any = None) -> ComponentMap:
        return self._loader.get_primals(vars_to_load)

    def get_duals(self, cons_to_load: Any = None) -> dict[Any, float]:
        return self._loader.get_duals(cons_to_load)

    def get_reduced_costs(self, vars_to_load: Any = None) -> ComponentMap:
        return self._loader.get_reduced_costs(vars_to_load)

    def _note_change(self, *arguments: Any, **keywords: Any) -> None:
        pass

    set_instance = set_objective = update_variables = update_params = _note_change
    add_variables = add_params = add_constraints = add_block = _note_change
    remove_variables = remove_params = remove_constraints = remove_block = _note_change


class LegacyAppsiIpopt(base.LegacySolverInterface, AppsiIpopt):
    """Takes the classic keywords and gives classic results."""


def _loader(compiled: Any, result: Any) -> base.SolutionLoader:
    import numpy as np

    from .._call.suffixes import bound_suffixes, duals

    def by_id(values: Any) -> dict[int, tuple[Any, float]]:
        return {id(each): (each, value) for each, value in compiled.point(values).items()}

    if (multipliers := result.multipliers) is None:
        return base.SolutionLoader(by_id(result.x), None, None, None)
    of_rows = zip(compiled.constraints, duals(compiled, multipliers).tolist(), strict=True)
    costs = np.nansum(list(bound_suffixes(compiled, multipliers).values()), axis=0)
    return base.SolutionLoader(by_id(result.x), dict(of_rows), None, by_id(costs))
