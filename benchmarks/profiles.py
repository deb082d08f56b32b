"""Performance profiles (Dolan and Moré, 2002)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def draw_profile(axes: Any, costs: Mapping[str, Sequence[float]], measure: str) -> None:
    """Each method's positive costs on the same runs; infinite where it failed."""
    table = np.array(list(costs.values()), dtype=float)
    with np.errstate(invalid="ignore"):
        ratios = np.nan_to_num(table / table.min(axis=0), nan=np.inf, posinf=np.inf)
    widest = 1.2 * ratios[np.isfinite(ratios)].max(initial=2.0)
    for name, row in zip(costs, ratios, strict=True):
        steps = np.unique([1.0, *row[np.isfinite(row)], widest])
        axes.step(steps, (row <= steps[:, None]).mean(axis=1), where="post", label=name)
    axes.set(xscale="log", xlim=(1, widest), ylim=(0, 1.02))
    axes.set(xlabel=f"{measure}, as a ratio to the best", ylabel="share of runs")
    axes.legend(loc="lower right")
