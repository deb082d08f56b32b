"""The classes behind `cc_ipopt` in the new factory, and `cc_ipopt_v2` in the classic one."""

from __future__ import annotations

import time
from dataclasses import replace
from datetime import datetime, timezone
from typing import TYPE_CHECKING, Any

from pyomo.common.errors import ApplicationError, InfeasibleConstraintException
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.contrib.solver.solvers.ipopt import Ipopt, IpoptConfig
from pyomo.core.staleflag import StaleFlagManager

from .._call.caller import Caller, own_executable
from .._process.loading import load
from .._process.signals import guarded

if TYPE_CHECKING:
    from .._call.setup import CallSetup

_AT_ONCE = 1e-9  # seconds; here a time limit of 0 is a limit
_NO_VARIABLES = "No variables appear"


def _config() -> IpoptConfig:
    config = IpoptConfig()
    executable = config.get("executable")
    executable._description = "An Ipopt to run each launch, in place of the one in this process."
    executable.set_default_value(None)
    executable.reset()
    return config


class CCIpoptV2(Caller, SolverBase):
    """A swap-in for the `ipopt` of `pyomo.contrib.solver`, with the same configuration."""

    CONFIG = _config()
    name = "cc_ipopt"

    @guarded
    def solve(self, model: Any, **keywords: Any) -> Results:
        """Solve as `ipopt` would, and keep an account of it in `report`."""
        began, now, self.report = time.perf_counter(), datetime.now(timezone.utc), None
        _check_keywords(keywords)
        config = self.config(value=keywords, preserve_implicit=True)
        timer = config.timer = config.timer or HierarchicalTimer()
        timer.start("solve")
        try:
            results = self._results(model, config)
        finally:
            timer.stop("solve")
        results.solver_name, results.solver_config = self.name, config
        results.solver_version = _version(config)
        _deliver(results, config)
        results.timing_info.start_timestamp, results.timing_info.timer = now, timer
        results.timing_info.wall_time = time.perf_counter() - began
        return results

    def _results(self, model: Any, config: IpoptConfig) -> Results:
        load("._call.call")
        from .results import make_results, without_solution

        setup = self._setup(config)
        try:
            compiled, result, name, report = self._call(model, setup)
        except InfeasibleConstraintException as error:
            return without_solution(model, TerminationCondition.provenInfeasible, str(error))
        except ValueError as error:
            if not str(error).startswith(_NO_VARIABLES):
                raise
            return without_solution(model, TerminationCondition.emptyModel, str(error))
        results = make_results(compiled, result, name, report, config.load_solutions)
        results.solver_log = self._log
        return results

    def _setup(self, config: IpoptConfig) -> CallSetup:
        from .._call.setup import read_setup
        from .._pyomo_solvers.other_solver import check_executable

        options, limit = dict(config.solver_options.items()), config.time_limit
        executable = _executable(config)
        if executable and options.get("cc_local_solver", "cyipopt") == "cyipopt":
            check_executable(executable)
            options["cc_local_solver"], executable = _pyomos_own(config), None
        keywords = {
            "tee": bool(config.tee),
            "timelimit": None if limit is None else max(limit, _AT_ONCE),
        }
        setup = read_setup(options, keywords, executable, self._without_hsl)
        return replace(
            setup,
            destinations=replace(setup.destinations, streams=tuple(config.tee)),
            scales_model=config.writer_config.scale_model,
        )

    def available(self) -> Availability:
        chosen = self.config.solver_options.value().get("cc_local_solver", "cyipopt")
        is_found = chosen != "cyipopt" or self.version() is not None
        return Availability.FullLicense if is_found else Availability.NotFound

    def version(self) -> tuple[int, ...] | None:
        """That of the Ipopt in use."""
        return _version(self.config)

    def has_linear_solver(self, linear_solver: str) -> bool:
        from .._local.ipopt_options import loads

        if _executable(self.config):
            return bool(_pyomos_own(self.config).has_linear_solver(linear_solver))
        return loads("linear_solver", linear_solver, self.config.solver_options.value())


class LegacyCCIpoptV2(LegacySolverWrapper, CCIpoptV2):
    """Takes the classic keywords and gives classic results, as `ipopt_v2` does."""


def _check_keywords(keywords: dict[str, Any]) -> None:
    for name in keywords:
        if name == "options" or name.startswith("cc_"):
            raise ValueError(
                f"solve() got the unknown keyword '{name}'. Options go in solver_options={{...}}."
            )


def _deliver(results: Results, config: IpoptConfig) -> None:
    status, said = results.solution_status, results.extra_info.solver_message
    if config.raise_exception_on_nonoptimal_result and status != SolutionStatus.optimal:
        raise NoOptimalSolutionError(f"{NoOptimalSolutionError.default_message} ({said})")
    if config.load_solutions:
        if status == SolutionStatus.noSolution:
            raise NoSolutionError(f"{NoSolutionError.default_message} ({said})")
        results.solution_loader.load_solution()
    else:
        StaleFlagManager.mark_all_as_stale()


def _executable(config: IpoptConfig) -> str | None:
    given = config.executable
    return None if given is None else own_executable(given.path() or given._registered_name)


def _pyomos_own(config: IpoptConfig) -> Ipopt:
    names = "working_dir", "symbolic_solver_labels", "writer_config"
    return Ipopt(executable=_executable(config), **{name: config[name] for name in names})


def _version(config: IpoptConfig) -> tuple[int, ...] | None:
    from .._local.ipopt_library import version

    try:
        return _pyomos_own(config).version() if _executable(config) else version()
    except ApplicationError:
        return None
