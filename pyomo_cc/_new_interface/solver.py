"""The classes behind `cc_ipopt` in the new factory, and `cc_ipopt_v2` in the classic one."""

from __future__ import annotations

import logging
import sys
import time
from dataclasses import replace
from datetime import datetime, timezone
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo.common.errors import ApplicationError, InfeasibleConstraintException
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.contrib.solver.solvers.ipopt import Ipopt, IpoptConfig, ipopt_command_line_options
from pyomo.core.staleflag import StaleFlagManager

from .._call.caller import Caller, own_executable
from .._process.loading import load
from .._process.signals import guarded

if TYPE_CHECKING:
    from .._call.setup import CallSetup

logger = logging.getLogger("pyomo_cc")

_AT_ONCE = 1e-9  # seconds; here a time limit of 0 is a limit
_NO_VARIABLES = "No variables appear"


def _config() -> IpoptConfig:
    config = IpoptConfig()
    executable = config.get("executable")
    executable._description = "An Ipopt to run each launch, in place of the one in this process."
    executable.set_default_value(sys.executable)  # Ipopt runs inside the interpreter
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
        from .results import make_results, without_solution, without_variables

        setup = self._setup(config)
        try:
            compiled, result, name, report = self._call(model, setup)
        except InfeasibleConstraintException as error:
            return without_solution(model, TerminationCondition.provenInfeasible, str(error))
        except ValueError as error:
            if not str(error).startswith(_NO_VARIABLES):
                raise
            return without_variables(model, str(error))
        return make_results(compiled, result, name, report, self._log)

    def _setup(self, config: IpoptConfig) -> CallSetup:
        from .._call.setup import read_setup
        from .._pyomo_solvers.other_solver import check_executable

        options, limit = _options(config), config.time_limit
        if config.threads not in (None, 0, 1):
            logger.warning(f"threads={config.threads} is not used. Set cc_workers instead.")
        # Pyomo writes any other option to a file, which Ipopt reads in place of ipopt.opt.
        reads_default_file = all(
            name in ipopt_command_line_options or name.lower().startswith("cc_") for name in options
        )
        executable = _executable(config)
        if executable and options.get("cc_local_solver", "cyipopt") == "cyipopt":
            check_executable(executable)
            options["cc_local_solver"], executable = _pyomos_own(config), None
        keywords = {
            "tee": bool(config.tee),
            "timelimit": None if limit is None else max(limit, _AT_ONCE),
        }
        setup = read_setup(options, keywords, executable, self._without_hsl, reads_default_file)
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

    def __getstate__(self) -> dict[str, Any]:
        self.config.value()  # an entry that has never been read does not pickle
        return super().__getstate__()


class LegacyCCIpoptV2(LegacySolverWrapper, CCIpoptV2):
    """Takes the classic keywords and gives classic results, as `ipopt_v2` does."""

    if hasattr(LegacySolverWrapper, "_all_true"):  # on an instance, Python 3.10 cannot pickle it
        _capabilities = LegacySolverWrapper._all_true()


def _check_keywords(keywords: dict[str, Any]) -> None:
    for name in keywords:
        if name == "options" or name.startswith("cc_"):
            raise ValueError(
                f"solve() got the unknown keyword '{name}'. Options go in solver_options={{...}}."
            )


def _options(config: IpoptConfig) -> dict[str, Any]:
    given = sorted(config.solver_options.items(), key=lambda pair: pair[0].startswith("OF_"))
    options = {name.removeprefix("OF_"): value for name, value in given}
    if config.time_limit is not None:
        options.pop("max_cpu_time", None)
    return options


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
    if (given := config.executable) is None:
        return None
    name = given.path() or given._registered_name
    # The default may be the interpreter of another machine, which pickled us.
    return (
        None if not given.path() and Path(name).name.startswith("python") else own_executable(name)
    )


def _pyomos_own(config: IpoptConfig) -> Ipopt:
    names = "working_dir", "symbolic_solver_labels", "writer_config"
    return Ipopt(executable=_executable(config), **{name: config[name] for name in names})


def _version(config: IpoptConfig) -> tuple[int, ...] | None:
    from .._local.ipopt_library import version

    try:
        return _pyomos_own(config).version() if _executable(config) else version()
    except ApplicationError:
        return None
