"""Make the names `ipopt`, `ipopt_v2` and `appsi_ipopt` mean our solvers."""

from __future__ import annotations

import logging
import sys
from contextlib import AbstractContextManager, ExitStack
from copy import copy
from typing import Any

import pyomo.environ  # noqa: F401  (or a later import of it would take the names back)
from pyomo.contrib.appsi.base import SolverFactory as AppsiFactory
from pyomo.opt.base.solvers import LegacySolverFactory

from ._plugin import appsi, stand_ins, watertap
from ._plugin.registration import HAS_NEW_INTERFACE, TOO_OLD, new_factory
from ._plugin.stand_ins import StandIn

logger = logging.getLogger("pyomo_cc")


def replace_ipopt() -> AbstractContextManager[Any]:
    """From now on `ipopt`, `ipopt_v2` and `appsi_ipopt` mean `cc_ipopt`, in Pyomo's factories.

    In a `with` statement, the names get their old meaning back at its end. Solver objects that
    already exist stay what they are. Where HSL is asked for and missing, MUMPS is used.
    """
    names: list[tuple[Any, str, type]] = [
        (LegacySolverFactory, "ipopt", stand_ins.IPOPT),
        (LegacySolverFactory, "appsi_ipopt", appsi.LegacyAppsiIpopt),
        (AppsiFactory, "ipopt", appsi.AppsiIpopt),
    ]
    if HAS_NEW_INTERFACE:
        names.append((LegacySolverFactory, "ipopt_v2", stand_ins.LegacyIpoptV2))
        names.append((new_factory(), "ipopt", stand_ins.IpoptV2))
    else:
        logger.warning(f"ipopt_v2 is not replaced: that {TOO_OLD}.")
    undo = ExitStack()
    for factory, name, solver in names:
        undo.callback(_swap, factory, name, _swap(factory, name, solver))
    StandIn.count += 1
    _forget_probes()
    undo.callback(_leave)
    return undo


def _swap(factory: Any, name: str, solver: Any) -> Any:
    """Returns what the name meant. IDAES's wrapper, which applies its defaults, stays in place."""
    old = factory._cls.get(name)
    if isinstance(old, getattr(sys.modules.get("idaes.core.solvers.config"), "SolverWrapper", ())):
        wrapper: Any = copy(old)
        old, wrapper.solver = wrapper.solver, solver
        solver = solver and wrapper
    if solver is None:
        factory.unregister(name)
    else:
        factory._cls[name] = solver
        factory._doc.setdefault(name, solver.__doc__)
    return old


def _forget_probes() -> None:
    """IDAES remembers which linear solvers the name `ipopt` had."""
    probe = getattr(sys.modules.get("idaes.core.solvers.features"), "ipopt_has_linear_solver", None)
    getattr(probe, "cache_clear", bool)()


def _leave() -> None:
    _forget_probes()
    StandIn.count -= 1
    if not StandIn.count:
        StandIn.has_warned = False
        watertap.take_back_jacobian()
