"""What is still in doubt about an answer, in terms of the user's components."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import SOSConstraint
from pyomo.core.kernel.base import _convert_ctype
from pyomo.core.kernel.block import IBlock

from .._assessment.defect import Defect
from .._model.checks import some_names
from .._model.compiler import CompiledModel
from .._model.pyomo_check import fixed_variables
from .._problem.arrays import Floats

_WHOLE = 1e-6  # distance from a whole number, or from 0 in an SOS


@dataclass(frozen=True, eq=False, repr=False)
class Doubt:
    kind: str
    components: tuple[Any, ...]  # the Vars and Constraints concerned, the worst first
    advice: str

    def __repr__(self) -> str:
        return f"Doubt ({self.kind}): {self.advice}"


_ADVICE = {
    "residual": "{first} misses by {error:.3g}, where its terms are of size {size:.3g}. The "
    "constraints may not be able to hold: pyomo_cc.check_feasibility(model) tells. If they can, "
    "multiply that one by about {factor:.0e}.",
    "bound": "{first} is {error:.3g} outside its bounds, and its size is {size:.3g}. Set "
    "bound_relax_factor=0, or state it in units that make it about {factor:.0e} times as large.",
    "stationarity": "The objective could still improve by about {error:.3g} through {names}, and "
    "its size is {size:.3g}. Multiply it by about {factor:.0e}, or give values near the optimum.",
    "saddle": "This is no local optimum: moving {names} improves the objective by {error:.3g}. "
    "Start from other values, or allow retries.",
    "double_zero": "Both factors in {first} are 0, where Ipopt can stop short of an optimum: with "
    "a little room there, the objective improved by {error:.3g}. Start one factor above 0.",
    "beaten": "Launch {size:g} passed a point whose objective is better by {error:.3g}, but found "
    "no optimum there. Try other values, or cc_multistart=cluster.",
    "idle": "Nothing depends on {names} here, and the first is left at {size:.3g}. If a flow or a "
    "rate is 0 that should not be, give it a lower bound above 0.",
    "relaxed": "Ipopt relaxes each limit a little, and at {names} that has added up to {error:.3g} "
    "in an objective of size {size:.3g}. Set bound_relax_factor=0.",
    "runaway": "{first} is running away: it is at {size:.3g}, and the objective goes on improving "
    "further out. There may be no optimum. Give {names} a bound.",
    "root": "{first} ends at {size:.6g}, far from its value of {error:.6g} or pressed against a "
    "bound, so this may not be the root that you mean. If not, give {names} other values.",
    "two_roots": "There is a second root, with {first} at {error:.6g} in place of {size:.6g}. This "
    "one is nearer to your values and further from the bounds; report.optima lists both.",
    "undetermined": "The data do not determine {variables}: other values fit as well. Fix one of "
    "them, or add data that tell them apart.",
    "unsolved_block": "The first block of equations for which no solution was found is "
    "{constraints}, in {variables}. Check its data, and the bounds and values of those Vars.",
    "overdetermined": "The equations {constraints} are {size:g} too many for their Vars. "
    "Deactivate that many of them, or unfix as many Vars in them{fixed}.",
    "underdetermined": "The Vars {variables} have {size:g} too few equations. Fix that many of "
    "them, or add as many equations in them.",
}
# As users see them:
_KINDS = {
    "two_roots": "root",
    "double_zero": "stationarity",
    "idle": "undetermined",
    "relaxed": "bound",
}
_NAMED = 6
_SEARCHED = 200  # constraints, for the fixed Vars in them


def doubt_of(compiled: CompiledModel, defect: Defect) -> Doubt:
    variables = [compiled.variables[k] for k in defect.columns]
    constraints = [compiled.constraints[k] for k in defect.rows]
    components = (*variables, *constraints) or tuple(compiled.objectives[:1])
    fixed = fixed_variables(constraints[:_SEARCHED]) if defect.kind == "overdetermined" else []
    advice = _ADVICE[defect.kind].format(
        first=some_names(components[:1]),
        names=some_names(components),
        variables=some_names(variables, _NAMED),
        constraints=some_names(constraints, _NAMED),
        fixed=f", such as {some_names(fixed, _NAMED)}" if fixed else "",
        error=defect.error,
        size=defect.size,
        factor=1 / abs(defect.size or 1.0),
    )
    return Doubt(_KINDS.get(defect.kind, defect.kind), components, advice)


def doubts_of_relaxation(compiled: CompiledModel, x: Floats) -> Iterator[Doubt]:
    """What the local solver never saw: integers, SOS constraints and huge limits."""
    off = np.abs(x - np.round(x))
    fractional = [k for k in compiled.integers if off[k] > _WHOLE]
    if fractional:
        variables = [compiled.variables[k] for k in fractional]
        yield Doubt(
            "fractional",
            tuple(variables),
            f"The integer Vars {some_names(variables)} are left fractional, the first at "
            f"{x[fractional[0]]:.6g}. Fix them, or use a MINLP solver.",
        )
    if compiled.has_sos and (broken := list(_broken_sets(compiled, x))):
        advice = f"The SOS constraints {some_names(broken)} do not hold. Use a MINLP solver."
        yield Doubt("sos", tuple(broken), advice)
    if compiled.written_limits is not None:
        misses = compiled.written_limits.residuals(compiled.problem.evaluate(x)[1])
        ignored = compiled.problem.limits.residuals(compiled.problem.evaluate(x)[1]) != misses
        if rows := [compiled.constraints[k] for k in np.flatnonzero(ignored)]:
            advice = (
                f"{some_names(rows)} does not hold: Ipopt takes so large a limit for none. Scale "
                "the constraint down, or set nlp_upper_bound_inf and nlp_lower_bound_inf."
            )
            yield Doubt("ignored_limit", tuple(rows), advice)


def _broken_sets(compiled: CompiledModel, x: Floats) -> Iterator[Any]:
    point, is_kernel = compiled.point(x), isinstance(compiled.model, IBlock)
    kind = _convert_ctype[SOSConstraint] if is_kernel else SOSConstraint
    for each in compiled.model.component_data_objects(kind, active=True):
        members = sorted(each.items() if is_kernel else each.get_items(), key=lambda item: item[1])
        values = np.abs([point.get(member, member.value or 0.0) for member, _ in members])
        used = np.flatnonzero(values > _WHOLE * values.max(initial=1.0))
        if len(used) and used[-1] - used[0] >= each.level:
            yield each
