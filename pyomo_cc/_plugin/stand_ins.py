"""Our solvers as they answer to the names `ipopt` and `ipopt_v2`."""

from __future__ import annotations

import logging
import traceback
from typing import Any, ClassVar

from pyomo.solvers.plugins.solvers import IPOPT as classic

from .._classic.solver import CCIpopt
from . import watertap
from .registration import HAS_NEW_INTERFACE

logger = logging.getLogger("pyomo_cc")


class StandIn:
    """Tools ask for HSL unbidden, since the Ipopt that they ship has it."""

    stands_in_for: ClassVar[type]  # Pyomo's solver of this name
    has_warned: ClassVar[bool] = False
    count: ClassVar[int] = 0  # of the replacements in force

    def _without_hsl(self, choice: str) -> bool:
        if _is_probe():
            return False
        if not StandIn.has_warned:
            StandIn.has_warned = True
            logger.warning(
                f"This Ipopt cannot load {choice}, so solves that ask for HSL use MUMPS without "
                "it. To use HSL, give the path of your library as the option hsllib."
            )
        return True


def _is_probe() -> bool:
    """IDAES learns whether Ipopt has a routine from a solve that is like any other."""
    frames = traceback.walk_stack(None)
    return any(frame.f_code.co_name.endswith("has_linear_solver") for frame, _ in frames)


class IPOPT(StandIn, CCIpopt):
    stands_in_for = classic.IPOPT

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{"name": "ipopt", **keywords})
        if StandIn.count:  # WaterTAP makes one of these as each solve begins
            watertap.lend_jacobian()


if HAS_NEW_INTERFACE:
    from pyomo.contrib.solver.solvers import ipopt

    from .._new_interface.solver import CCIpoptV2, LegacyCCIpoptV2

    class IpoptV2(StandIn, CCIpoptV2):
        stands_in_for, name = ipopt.Ipopt, "ipopt"

    class LegacyIpoptV2(StandIn, LegacyCCIpoptV2):
        stands_in_for, name = ipopt.Ipopt, "ipopt"
