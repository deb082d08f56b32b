"""What the solver objects of both interfaces share."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING, Any

from .memory import Memory

if TYPE_CHECKING:
    from .._local.protocol import LocalResult
    from .._model.compiler import CompiledModel
    from .._report.solve import Report
    from .setup import CallSetup


class Caller:
    """NumPy, SciPy and Ipopt load at the first use, not on import."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.report: Report | None = None
        self._memory = Memory()

    def _call(self, model: Any, setup: CallSetup) -> tuple[CompiledModel, LocalResult, str, Report]:
        """Also returns the local solver's name."""
        from .._local.ipopt_library import description
        from .call import run
        from .log import open_log

        with open_log(setup.destinations) as log:
            if not setup.other and setup.ours.local_solver == "cyipopt":
                log(f"cc_ipopt uses {description()}.\n")
            compiled, result, name, report = run(model, setup, log, self._memory)
            if log.is_shown and (len(report.launches) > 1 or report.doubts or not report.solved):
                log(f"\n{report}\n")
        self.report, self._log = report, log.text
        return compiled, result, name, report

    def _without_hsl(self, choice: str) -> bool:
        """Whether to go on without this HSL routine, which does not load."""
        return False

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "report": None}  # a report holds its whole model


def own_executable(given: Any) -> str | None:
    """Programs pass one solver's `executable()` to the next, and ours is the interpreter."""
    if not given or os.path.realpath(given) == os.path.realpath(sys.executable):
        return None
    return str(given)
