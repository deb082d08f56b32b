"""Choose the local solver that the settings ask for."""

from __future__ import annotations

from .._local.ipopt import Ipopt
from .._local.protocol import LocalSolver
from .._model.compiler import CompiledModel
from .delegated import Delegated
from .settings import Settings
from .suffixes import user_scaling


def local_solver(compiled: CompiledModel, settings: Settings) -> LocalSolver:
    if settings.delegate:
        return Delegated(settings.delegate, compiled)
    if settings.ours.local_solver == "filter_ir":
        from .._local.filter_ir.solver import FilterIR

        return FilterIR.configured(settings.local, settings.ours.feasibility_phase)
    scaled = settings.local.get("nlp_scaling_method") == "user-scaling"
    return Ipopt(settings.local, user_scaling(compiled) if scaled else None)
