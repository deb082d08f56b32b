"""Common ways to get a number wrong, and which of them would balance the rows that it is in."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._problem.arrays import Floats, spliced
from .data import Change, Data, Datum
from .siblings import declared

KELVIN = 273.15
CELSIUS = "It may be in Celsius, where kelvin is meant."
_TEMPERATURE = re.compile(r"temp|^t(_|$|[a-z]{1,3}$|\d)|_t$", re.IGNORECASE)
_COLD = 200.0  # kelvin
_LEAST_GAIN = 0.05  # in the imbalance of the rows, which is at most 1 for each


class Slip(NamedTuple):
    kind: str  # sign, offset or factor
    meant: float
    hint: str


def slips(change: Change) -> Iterator[Slip]:
    value = change.value
    yield Slip("sign", -value, "Check its sign.")
    if not change.is_factor and may_be_temperature(change.first):
        yield Slip("offset", value + KELVIN, CELSIUS)
        yield Slip("offset", value - KELVIN, "It may be in kelvin, where Celsius is meant.")
    for factor, hint in (1000, "units"), (100, "units, or for a percentage"), (1e6, "units"):
        for meant in (value / factor, value * factor):
            yield Slip("factor", meant, f"That is a factor near {factor:,.0f}: check its {hint}.")


def may_be_temperature(datum: Datum) -> bool:
    parent = declared(datum.component)
    units = str(getattr(parent, "get_units", str)())
    return units == "K" or bool(_TEMPERATURE.search(parent.local_name or ""))


class Balance:
    """Undoing a slip tends to bring the terms of a row to one size, even far from a solution.

    No slope shows that where the slip has made a function flat, as in an exponential.
    """

    def __init__(self, data: Data, points: Sequence[Floats]) -> None:
        self._problem = data.lifted.compiled.problem
        self._points = [(point := data.point(x), self._imbalance(point)) for x in points]

    def best_slip(self, datum: Datum) -> tuple[float, float] | None:
        """The value that was meant, and the gain."""
        found = [
            (
                slip.meant,
                before - self._imbalance(spliced(point, np.array(datum.place), slip.meant)),
            )
            for slip in slips(Change.of(datum, 0))
            if slip.meant * datum.value > 0 or slip.meant > 0
            for point, before in self._points
        ]
        best = max(found, key=lambda each: each[1], default=(0.0, 0.0))
        if may_be_temperature(datum) and -KELVIN < datum.value < _COLD:
            return datum.value + KELVIN, max(best[1], 0.0)
        if best[1] > _LEAST_GAIN:
            return best
        return (-datum.value, 0.0) if datum.value < 0 else None

    def _imbalance(self, point: Floats) -> float:
        misses = self._problem.violations(point)
        shares = np.where(misses > 0, misses / self._problem.term_sizes()[:-1], 0.0)
        return float(np.nan_to_num(shares, nan=1.0, posinf=1.0).sum())
