"""A swap-in for Pyomo's Ipopt solver that finds its own start point.

Importing this package registers `SolverFactory("cc_ipopt")`, classic and new.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ._plugin.registration import register as _register
from ._process.loading import load as _load

if TYPE_CHECKING:
    from ._check_feasibility import check_feasibility
    from ._find_regions import find_regions
    from ._initialize import initialize
    from ._replace_ipopt import replace_ipopt
    from ._report.feasibility import Feasibility, Verdict
    from ._report.initialization import Initialization
    from ._report.launch import Launch
    from ._report.regions import Region, Regions
    from ._report.solve import Report

__version__ = "1.1.0"

__all__ = [
    "Feasibility",
    "Initialization",
    "Launch",
    "Region",
    "Regions",
    "Report",
    "Verdict",
    "check_feasibility",
    "find_regions",
    "initialize",
    "replace_ipopt",
]

_register()

# These need NumPy, SciPy or all of Pyomo, so they load on first use.
_HOMES = {
    "check_feasibility": "._check_feasibility",
    "Feasibility": "._report.feasibility",
    "Verdict": "._report.feasibility",
    "find_regions": "._find_regions",
    "Region": "._report.regions",
    "Regions": "._report.regions",
    "initialize": "._initialize",
    "Initialization": "._report.initialization",
    "replace_ipopt": "._replace_ipopt",
    "Launch": "._report.launch",
    "Report": "._report.solve",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_load(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
