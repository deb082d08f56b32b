"""One call's options, checked before any work is done."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from math import inf
from typing import Any

from .._local.ipopt_library import library
from .._local.ipopt_options import typed_options, without_missing_hsl
from .._model.compiler import INFINITE
from .._options.declared import PREFIX, Options, parse_options
from .._options.parsers import real, seconds, text
from .._pyomo_solvers.other_solver import OtherSolver, find_other_solver
from .log import Destinations, split_destinations
from .option_sources import Places, canonical, with_environment_and_file

_LIMITS = "max_wall_time", "max_cpu_time"  # they bound the whole call, whatever the local solver
_DEFAULTS = {"tol": 1e-8, "constr_viol_tol": 1e-4, "bound_relax_factor": 1e-8}  # Ipopt's


@dataclass(frozen=True)
class CallSetup:
    ours: Options
    local: dict[str, Any]  # the local solver's, with Ipopt's types if that runs in process
    wall_time: float | None
    cpu_time: float | None
    destinations: Destinations
    other: OtherSolver | None = None  # another Pyomo solver, to run the launches
    names_faults: bool = False  # halt_on_ampl_error
    scales_model: bool = False  # the new interface's scale_model

    @property
    def tolerance(self) -> float:
        return real(self.local.get("constr_viol_tol", _DEFAULTS["constr_viol_tol"]))

    @property
    def looseness(self) -> float:
        """How much looser than Ipopt's defaults the user's tolerances are."""
        if real(self.local.get("mu_target", 0)) > 0:
            return inf
        return max(1.0, *(real(self.local.get(name, 0)) / each for name, each in _DEFAULTS.items()))

    @property
    def acceptable_looseness(self) -> float:
        if any(name.startswith("acceptable_") for name in self.local):
            return inf
        return self.looseness

    @property
    def infinite(self) -> tuple[float, float]:
        lower = self.local.get("nlp_lower_bound_inf", INFINITE[0])
        return real(lower), real(self.local.get("nlp_upper_bound_inf", INFINITE[1]))

    @property
    def scales_by_suffix(self) -> bool:
        """A scaled model has used its factors up."""
        is_asked = text(self.local.get("nlp_scaling_method")).lower() == "user-scaling"
        return is_asked and not self.scales_model

    @property
    def warm_start(self) -> bool:
        return text(self.local.get("warm_start_init_point")).lower() in ("yes", "true")


def read_setup(
    given: Mapping[str, Any],
    keywords: Mapping[str, Any],
    executable: str | None,
    without_hsl: Callable[[str], bool] = lambda choice: False,
    reads_default_file: bool = True,
) -> CallSetup:
    """`keywords` are those of `solve`. `without_hsl` says if a missing routine may go."""
    named = {str(name).strip(): value for name, value in given.items() if name != "solver"}
    ours = parse_options({name: value for name, value in named.items() if _is_ours(name)})
    local = {name: each for name, each in named.items() if not _is_ours(name) and each is not None}
    passed = {name: value for name, value in local.items() if name.lower() not in _LIMITS}
    other = find_other_solver(ours.local_solver, executable, passed, keywords)
    if other:
        local = other.own_options | local
    if not other or other.is_ipopt:
        local, places = with_environment_and_file(local, reads_default_file)
    else:
        local, places = canonical(local), Places()
    names_faults = text(local.pop("halt_on_ampl_error", "no")).lower() in ("yes", "true", "1")
    wall, cpu = (_seconds(name, local.pop(name, None), places) for name in _LIMITS)
    timelimit = _seconds("timelimit", keywords.get("timelimit") or None, places)
    walls = [each for each in (wall, timelimit) if each]
    if other:
        other.check_options()
        destinations = Destinations(bool(keywords.get("tee")), keywords.get("logfile"))
    else:
        if ours.local_solver == "cyipopt":
            library()
        local = without_missing_hsl(local, without_hsl)
        names = [*_LIMITS, *(PREFIX + each.name for each in fields(Options))]
        local = typed_options(local, names, places.located)
        destinations, local = split_destinations(keywords, local)
    return CallSetup(ours, local, min(walls, default=None), cpu, destinations, other, names_faults)


def _is_ours(name: str) -> bool:
    return name.lower().startswith(PREFIX)


def _seconds(name: str, value: Any, places: Places) -> float | None:
    with places.located(name):
        try:
            return seconds(value)
        except ValueError as error:
            raise ValueError(f"Option {name} cannot be {value!r}. {error}") from None
