"""Something that is wrong with a point."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._problem.arrays import Floats, Ints
from .tolerances import DOUBT

TOLD = 2 * DOUBT  # the severity of a doubt that has no measure of its own
_NAMED = 10


def no_indices() -> Ints:
    return np.empty(0, dtype=int)


@dataclass(frozen=True)
class Defect:
    """Its severity is an error over its tolerance. Above 1 it is worth another launch."""

    kind: str
    severity: float = TOLD
    rows: Ints = field(default_factory=no_indices)  # the worst first
    columns: Ints = field(default_factory=no_indices)
    error: float = 0.0  # of the worst one
    size: float = 0.0  # that the error is measured against
    better: Floats | None = None  # a point that shows it
    is_degenerate: bool = False  # the multipliers are huge, so they may be what is wrong

    @property
    def is_doubt(self) -> bool:
        return self.severity > DOUBT


def worst(severities: Floats) -> Ints:
    """The few that are worst, of those that are about as bad."""
    bad = np.flatnonzero(severities > min(DOUBT, severities.max(initial=0.0) / 2))
    bad = bad[severities[bad] > 1]
    return bad[np.argsort(-severities[bad], kind="stable")[:_NAMED]]
