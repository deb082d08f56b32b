"""What the model says beyond its functions and bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class InitialGuess:
    given: Bools  # the variables that have a value
    typical: Floats  # their sizes, and NaN where unknown
    # For each variable, from 0 to 3, how likely its value is a choice and not a guess.
    chosen: Callable[[], Ints]
    row_sizes: Floats | None = None  # from scaling factors, the objective's last; NaN for none

    @property
    def typical_or_one(self) -> Floats:
        return np.nan_to_num(self.typical, nan=1.0)
