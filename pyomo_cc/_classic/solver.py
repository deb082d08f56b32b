"""The class behind `SolverFactory("cc_ipopt")`."""

from __future__ import annotations

import sys
import time
from typing import Any

from pyomo.common.errors import ApplicationError
from pyomo.opt import SolverResults
from pyomo.repn.plugins.nl_writer import NLWriter
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

from .._call.caller import Caller, own_executable
from .._call.option_sources import from_string
from .._options.parsers import suggestion
from .._process.loading import load
from .._process.signals import guarded

_KEYWORDS = (
    *("tee", "logfile", "timelimit", "load_solutions", "suffixes", "options", "options_string"),
    "report_timing",
    # These concern files, which only another local solver writes.
    *("keepfiles", "solnfile", "select", "available", "use_signal_handling", *NLWriter.CONFIG),
)


class CCIpopt(Caller, IPOPT):
    """A swap-in for `ipopt`."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{"name": "cc_ipopt", **keywords})

    @guarded
    def solve(self, model: Any, **keywords: Any) -> SolverResults:
        """Solve as `ipopt` would, and keep an account of it in `report`."""
        load("._call.call")
        from .._call.setup import read_setup
        from .._call.suffixes import import_suffixes
        from .results import deliver, make_results

        began, self.report = time.perf_counter(), None
        _check_keywords(keywords)
        options = {
            **self.options,
            **(keywords.get("options") or {}),
            **self._options_string_to_dict(keywords.get("options_string") or ""),
        }
        setup = read_setup(options, keywords, self._own_executable, self._without_hsl)
        compiled, result, name, _ = self._call(model, setup)
        suffixes = [*(keywords.get("suffixes") or ()), *import_suffixes(model)]
        results = make_results(compiled, result, name, suffixes)
        results.solver.time = time.perf_counter() - began
        # Scripts read these and `_log`, which Pyomo sets for a solver that is a program.
        self._rc, self._last_solve_time = 0, results.solver.time
        if keywords.get("report_timing"):
            print(f"      {results.solver.time:6.2f} seconds required for solver")
        deliver(compiled, results, keywords.get("load_solutions", True))
        return results

    def available(self, exception_flag: bool = False) -> bool:
        from .._local.ipopt_library import library

        if self._own_executable or self.options.get("cc_local_solver", "cyipopt") != "cyipopt":
            return True  # `solve` says what is wrong with another solver
        try:
            library()
        except ApplicationError:
            if exception_flag:
                raise
            return False
        return True

    def has_linear_solver(self, linear_solver: str) -> bool:
        from .._local.ipopt_options import loads

        if self._own_executable:
            return bool(IPOPT(executable=self._own_executable).has_linear_solver(linear_solver))
        return loads("linear_solver", linear_solver, self.options)

    @property
    def _own_executable(self) -> str | None:
        return own_executable(self._user_executable)

    def _default_executable(self) -> str:
        """Ipopt runs inside the interpreter. Pyomo takes None to mean that it is missing."""
        return sys.executable

    def _get_version(self) -> tuple[int, ...] | None:
        from .._local.ipopt_library import version

        if self._own_executable:
            return super()._get_version()
        try:
            return *version(), 0
        except ApplicationError:
            return None

    _options_string_to_dict = staticmethod(from_string)


def _check_keywords(keywords: dict[str, Any]) -> None:
    for name in keywords:
        if name not in _KEYWORDS:
            hint = " It goes in options={...}." if name.startswith("cc_") else ""
            raise ValueError(
                f"solve() got the unknown keyword '{name}'.{hint or suggestion(name, _KEYWORDS)}"
            )
