"""Spread sample points over the variables' ranges."""

from __future__ import annotations

import numpy as np

from .._problem.arrays import Floats
from .._problem.problem import Box


def latin_hypercube(box: Box, count: int, random: np.random.Generator) -> Floats:
    """One point in each column. The box is finite."""
    from scipy.stats import qmc

    unit = qmc.LatinHypercube(len(box), seed=random).random(count)
    return (box.lower + unit * (box.upper - box.lower)).T
