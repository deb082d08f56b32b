"""Give our solvers their names in Pyomo's factories."""

from __future__ import annotations

from typing import Any, NoReturn

from pyomo.common.errors import ApplicationError
from pyomo.opt.base.solvers import LegacySolverFactory  # `SolverFactory` may stand for the new one
from pyomo.version import version, version_info

from .._classic.solver import CCIpopt

HAS_NEW_INTERFACE = version_info[:3] >= (6, 10, 1)  # it took its present form then
TOO_OLD = (
    f"needs Pyomo 6.10.1 or later for the new solver interface, and this is {version}. "
    "Run 'pip install --upgrade pyomo'"
)
_DOC = "Ipopt, started by Constraint Consensus, with retries"


class NeedsNewerPyomo:
    name = "cc_ipopt"

    def __init__(self, **keywords: Any) -> None:
        pass

    def __enter__(self) -> NeedsNewerPyomo:  # as `pyomo help --solvers` uses every solver
        return self

    def __exit__(self, *exception: Any) -> None:
        pass

    def available(self, exception_flag: bool = False) -> bool:
        return self.solve() if exception_flag else False

    def solve(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise ApplicationError(f"cc_ipopt_v2 {TOO_OLD}, or use the classic cc_ipopt.")

    def __getattr__(self, name: str) -> NoReturn:
        if name in ("config", "options", "version"):
            self.solve()
        raise AttributeError(name)


def new_factory() -> Any:
    try:
        from pyomo.contrib.solver.common.factory import SolverFactory
    except ImportError:
        from pyomo.contrib.solver.factory import SolverFactory
    return SolverFactory


def register() -> None:
    LegacySolverFactory.register("cc_ipopt", doc=_DOC)(CCIpopt)
    new: type = NeedsNewerPyomo
    wrapped: type = NeedsNewerPyomo
    if HAS_NEW_INTERFACE:
        from .._new_interface.solver import CCIpoptV2, LegacyCCIpoptV2

        new, wrapped = CCIpoptV2, LegacyCCIpoptV2
    new_factory().register("cc_ipopt", legacy_name="cc_ipopt_v2", doc=_DOC)(new)
    LegacySolverFactory.register("cc_ipopt_v2", doc=f"{_DOC} (new interface)")(wrapped)
