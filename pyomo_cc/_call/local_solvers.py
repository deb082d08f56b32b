"""Choose the local solver that the setup asks for."""

from __future__ import annotations

from dataclasses import replace

from .._local.ipopt import Ipopt
from .._local.protocol import LocalSolver
from .._local.tuned_ipopt import LastAnalysis, TunedIpopt
from .._model.compiler import CompiledModel
from .._options.parsers import real
from .scaled_solver import ScaledSolver
from .setup import CallSetup
from .suffixes import model_scaling, user_scaling


def local_solver(
    compiled: CompiledModel, setup: CallSetup, analysis: LastAnalysis | None = None
) -> LocalSolver:
    """Our own always minimise: the problem has the sign of the objective's scaling factors."""
    if setup.other:
        from .._pyomo_solvers.adapter import OtherSolverAdapter

        to = setup.destinations
        return OtherSolverAdapter(setup.other, compiled, bool(to.tee or to.logfile))
    solver = _our_own(compiled, setup, analysis or LastAnalysis())
    scaling = model_scaling(compiled) if setup.scales_model else None
    return ScaledSolver(solver, scaling) if scaling else solver


def _our_own(compiled: CompiledModel, setup: CallSetup, analysis: LastAnalysis) -> LocalSolver:
    options = dict(setup.local)
    if "obj_scaling_factor" in options:
        options["obj_scaling_factor"] = abs(options["obj_scaling_factor"])
    if setup.ours.local_solver == "filter_ir":
        from .._local.filter_ir.solver import FilterIR

        return FilterIR.configured(options, setup.ours.feasibility_phase)
    scaling = user_scaling(compiled) if setup.scales_by_suffix else None
    scaling = scaling and replace(scaling, objective=abs(scaling.objective))
    if setup.ours.is_plain:
        return Ipopt(options, scaling)
    solver = TunedIpopt(options, scaling, analysis)
    solver.linear_solver(compiled.problem)  # loads it here, and not in each forked launch
    return solver


def reverses_objective(compiled: CompiledModel, setup: CallSetup) -> bool:
    factor = real(setup.local.get("obj_scaling_factor", 1))
    if setup.scales_model and compiled.objectives and (scaling := model_scaling(compiled)):
        factor *= scaling.objective
    return factor * (user_scaling(compiled).objective if setup.scales_by_suffix else 1) < 0
