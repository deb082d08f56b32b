"""The weighting functions of Schnabel (1980), section 4, with two derivatives each."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._problem.arrays import Floats

Weighting = Callable[[Floats], tuple[Floats, Floats, Floats]]

# The paper leaves these open.
ALPHA, BETA, SIGMA = 0.5, 1.0, 1.0
_OVERFLOW = 40.0  # w1 goes on as a quadratic from here, where it is already 2e17


def _exponential(y: Floats) -> tuple[Floats, Floats, Floats]:
    slope = np.exp(y)
    return np.expm1(y), slope, slope


def _rational(y: Floats) -> tuple[Floats, Floats, Floats]:
    inverse = 1 / (1 - y)
    return y * inverse, inverse**2, 2 * inverse**3


def _spliced(left: Weighting, joint: float, y: Floats) -> tuple[Floats, Floats, Floats]:
    """`left` up to the joint, and then its Taylor quadratic there."""
    value, slope, bend = left(np.minimum(y, joint))
    beyond = np.maximum(y - joint, 0.0)
    return value + beyond * (slope + beyond * bend / 2), slope + beyond * bend, bend


def _ramp(y: Floats) -> tuple[Floats, Floats, Floats]:
    t = np.clip(y / SIGMA + 1, 0.0, 2.0)
    value = SIGMA * (t**3 / 4 - t**4 / 16 - 3 / 16) + np.maximum(y - SIGMA, 0.0)
    return value, t**2 * (3 - t) / 4, 3 * t * (2 - t) / (4 * SIGMA)


WEIGHTINGS: dict[str, Weighting] = {
    "w1": partial(_spliced, _exponential, _OVERFLOW),
    "w2": partial(_spliced, _rational, ALPHA),
    "w3": partial(_spliced, _exponential, BETA),
    "w4": _ramp,
}
