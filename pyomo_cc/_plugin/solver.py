"""The class behind `SolverFactory("cc_ipopt")`."""

from __future__ import annotations

import sys
import time
from typing import TYPE_CHECKING, Any

from pyomo.common.errors import ApplicationError
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import import_suffix_generator
from pyomo.opt import SolverFactory, SolverResults
from pyomo.repn.plugins.nl_writer import NLWriter
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

from .._parsers import suggestion

if TYPE_CHECKING:
    from .._report.solve import Report

_KEYWORDS = (
    *("tee", "logfile", "timelimit", "load_solutions", "suffixes", "options", "options_string"),
    "report_timing",
    # These concern files that are never written, and change nothing.
    *("keepfiles", "solnfile", "select", "available", "use_signal_handling", *NLWriter.CONFIG),
)


@SolverFactory.register("cc_ipopt", doc="Ipopt, started by Constraint Consensus, with retries")
class CCIpopt(IPOPT):
    """A swap-in for `ipopt`. NumPy, SciPy and cyipopt load at the first use, not on import."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{"name": "cc_ipopt", **keywords})
        self.report: Report | None = None

    def solve(self, model: Any, **keywords: Any) -> SolverResults:
        """Solve as `ipopt` would, and keep an account of it in `report`."""
        from .call import run
        from .log import open_log
        from .results import deliver, make_results
        from .settings import read_settings

        began, self.report = time.perf_counter(), None
        _check_keywords(keywords)
        options = {
            **self.options,
            **(keywords.get("options") or {}),
            **self._options_string_to_dict(keywords.get("options_string") or ""),
        }
        settings = read_settings(options, keywords.get("timelimit"), bool(self._user_executable))
        output_file = settings.local.get("output_file") if settings.in_process else None
        with open_log(keywords.get("tee"), keywords.get("logfile"), output_file) as log:
            compiled, result, name, report = run(model, settings, log)
            if log and (len(report.launches) > 1 or not report.solved):
                log(f"\n{report}\n")
        self.report = report
        suffixes = [*(keywords.get("suffixes") or ()), *_import_suffixes(model)]
        results = make_results(compiled, result, name, suffixes)
        results.solver.time = time.perf_counter() - began
        if keywords.get("report_timing"):
            print(f"      {results.solver.time:6.2f} seconds required for solver")
        deliver(compiled, results, keywords.get("load_solutions", True))
        return results

    def available(self, exception_flag: bool = False) -> bool:
        from .._local.ipopt_library import library

        if self._user_executable:
            return bool(super().available(exception_flag))
        try:
            library()
        except ApplicationError:
            if exception_flag:
                raise
            return False
        return True

    def _default_executable(self) -> str:
        """Ipopt runs inside the interpreter. Pyomo takes None to mean that it is missing."""
        return sys.executable

    def _get_version(self) -> tuple[int, ...] | None:
        from .._local.ipopt_library import version

        if self._user_executable:
            return super()._get_version()
        return (*version(), 0) if self.available() else None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "report": None}  # a report holds its whole model


def _check_keywords(keywords: dict[str, Any]) -> None:
    for name in keywords:
        if name not in _KEYWORDS:
            hint = " It goes in options={...}." if name.startswith("cc_") else ""
            raise ValueError(
                f"solve() got the unknown keyword '{name}'.{hint or suggestion(name, _KEYWORDS)}"
            )


def _import_suffixes(model: Any) -> list[str]:
    if isinstance(model, IBlock):
        found = import_suffix_generator(model, active=True, descend_into=False)
        return [suffix.storage_key for suffix in found]
    return [name for name, _ in active_import_suffix_generator(model)]
