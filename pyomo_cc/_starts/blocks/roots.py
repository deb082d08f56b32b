"""Which of two roots a user more likely means: the one off the bounds, and near their values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._problem.arrays import Bools, Floats, Ints
from ..._problem.problem import Box

_PRESSED = 1e-5  # the share of its distance from a bound that a variable has left
_FAR = 0.5  # a change, relative to the larger of the two values
_SAME = 1e-2
_NIL = 1e-3  # of the given value, below which all values are alike


@dataclass(frozen=True)
class RootPreference:
    values: Floats
    given: Bools
    bounds: Box

    @np.errstate(invalid="ignore")
    def pressed(self, x: Floats) -> Bools:
        lower, upper, values = self.bounds.lower, self.bounds.upper, self.values
        below = (x - lower < _PRESSED * (values - lower)) & (x < _NIL * values + np.abs(lower) * 2)
        above = (upper - x < _PRESSED * (upper - values)) & (x > _NIL * values - np.abs(upper) * 2)
        return self.given & (self.bounds.residuals(values) == 0) & (below | above)

    def far(self, x: Floats) -> Bools:
        return self.given & (self._distances(x, self.values) > _FAR)

    def differ(self, x: Floats, y: Floats) -> Bools:
        return self._distances(x, y) > _SAME

    def costs(self, x: Floats) -> Floats:
        """For each variable. A root with a lower sum is preferred."""
        with np.errstate(all="ignore"):
            ratios = np.abs(
                np.log((np.abs(x) + self._floors) / (np.abs(self.values) + self._floors))
            )
        near = self._distances(x, self.values) + np.minimum(ratios, 10.0)
        return self.given * near + 100.0 * self.pressed(x)

    def take(self, index: Ints) -> RootPreference:
        return RootPreference(self.values[index], self.given[index], self.bounds.take(index))

    @property
    def _floors(self) -> Floats:
        return _NIL * np.where(self.values != 0, np.abs(self.values), 1.0)

    def _distances(self, x: Floats, y: Floats) -> Floats:
        return np.abs(x - y) / np.maximum(np.maximum(np.abs(x), np.abs(y)), self._floors)
