"""The questions that a report answers about its solution."""

from __future__ import annotations

from dataclasses import dataclass, field

from .._analysis.solved import Solved
from .points import Loadable


@dataclass(frozen=True, eq=False, repr=False)
class Analysable(Loadable):
    _solved: Solved = field(kw_only=True)
