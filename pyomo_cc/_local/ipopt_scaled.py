"""The user's options for Ipopt, in the units of a scaled form."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .protocol import Rescaling

# The form has been built from these, so they would count twice.
_USED_UP = "obj_scaling_factor", "nlp_lower_bound_inf", "nlp_upper_bound_inf"
_DUAL = "dual_inf_tol", "acceptable_dual_inf_tol"
_COMPLEMENTARITY = "compl_inf_tol", "acceptable_compl_inf_tol", "mu_target"
_ROUNDING = 1e-13  # among terms of about 1, no launch could meet less


def rescaled(options: Mapping[str, Any], rescaling: Rescaling) -> dict[str, Any]:
    """An end that meets these tolerances meets the user's own in the user's units."""
    converted = {name: value for name, value in options.items() if name not in _USED_UP}
    for names, factor in ((_DUAL, rescaling.dual), (_COMPLEMENTARITY, rescaling.complementarity)):
        for name in names:
            if options.get(name):
                converted[name] = max(options[name] * factor, min(options[name], _ROUNDING))
    return converted | {"constr_viol_tol": rescaling.violation}
