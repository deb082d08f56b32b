"""What counts as small. Each figure is relative, to the size that `Sizes` gives."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np

from .._problem.arrays import Floats

# Ipopt's defaults give about 1e-8 on a well-scaled model, so these two pass what it gets right.
FEASIBILITY = 1e-6  # a residual, beside its terms
STATIONARITY = 1e-5  # what a move would gain to first order, beside the objective's terms
DOUBT = 100.0  # times a tolerance: from there a defect is worth telling the user
CLEAR_GAIN = DOUBT * STATIONARITY  # in the objective: no inexact convergence explains it
SAME_VALUE = 1e-7  # two launches that reach one optimum agree on its objective to about this
ROUNDING = 1e-13  # of a row's terms: no point in double precision need do better
ACTIVE = 1e-3  # a slack that the barrier may have left at an active limit or bound
NEGLIGIBLE = 1e-4  # a curvature or an effect, beside the largest
DEGENERATE = 1e3  # a multiplier's pull, beside the objective: regular ones are of order 1
FAR = 1e6  # times the size of the start: further than any solution that the user can have meant


@dataclass(frozen=True)
class Tolerances:
    """What the user's options make of them."""

    absolute: float = 1e-4  # constr_viol_tol
    looseness: float = 1.0  # how much looser than Ipopt's defaults the user's tolerances are
    acceptable_looseness: float = 1.0  # the same, for an "acceptable" end
    rounding: float = ROUNDING  # none is excused where the user has set `absolute`

    def of_rows(self, sizes: Floats, margin: float = DOUBT) -> Floats:
        """A residual must be small both ways, unless rounding alone accounts for it."""
        absolute = np.maximum(self.absolute, self.rounding * sizes)
        if self.looseness == inf:
            return absolute
        return np.minimum(margin * FEASIBILITY * self.looseness * sizes, absolute)
